"""Read the pages of a TIFF as pictures."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.tiff import tags
from gdl_denoise.files.formats.tiff.float24 import values_of
from gdl_denoise.files.formats.tiff.hyperstacks import with_axes
from gdl_denoise.files.formats.tiff.writing import PHOTOMETRICS, Native, swap_sign
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import Calibration, Scale
from gdl_denoise.files.metadata.directories import Layout, Reader, Tag
from gdl_denoise.files.picture import Colour, Picture, is_grey_palette
from gdl_denoise.files.problems import FileProblem

# Kept as found. Any other compression, lossy or rare, becomes Deflate.
_LOSSLESS = {COMPRESSION[name] for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")}
# These modes would reorder pages, or open other files.
_PLAIN = dict.fromkeys(("is_lsm", "is_ndpi", "is_scanimage", "is_mmstack", "is_ndtiff", "is_ome"), False)
_GDAL_SCALE = re.compile(rb'<Item [^<>]*role="(scale|offset)"[^<>]*>([^<]*)')


def _expand_palette(indices: Array, colormap: Array) -> Array:
    if not (colormap % 257).any() or not (colormap % 256).any():
        colormap = (colormap >> 8).astype(np.uint8)
    elif colormap.max() < 256:
        colormap = colormap.astype(np.uint8)
    return colormap.T[indices.view(np.uint8) if indices.dtype == bool else indices]


def _is_plain_ramp(colormap: Array, bits: int) -> bool:
    """Whether a grey palette gives each index its own value, and so says nothing."""
    indices = np.arange(colormap.shape[1])
    return bits in (8, 16) and np.array_equal(_expand_palette(indices, colormap)[:, 0], indices)


def _no_data(says: tags.Carried, dtype: np.dtype[Any]) -> float | None:
    """GDAL's no-data value, if this type can hold it. NaN and the infinities are left alone anyway."""
    text = (says.value(Tag.GDAL_NO_DATA) or b"").strip(b"\0 ").replace(b",", b".")
    try:
        value = int(text) if text.lstrip(b"-").isdigit() else float(text)
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                return float(value) if math.isfinite(dtype.type(value)) else None
        return int(value) if value == int(value) and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None
    except (ValueError, OverflowError):
        return None


def _scales(tiff: Any, says: tags.Carried) -> tuple[Scale, ...]:
    """ImageJ's straight line, by which it also stores signed values, or GDAL's scale if all bands have the same."""
    scale, items = Scale(), _GDAL_SCALE.findall(says.value(Tag.GDAL_METADATA) or b"")
    with contextlib.suppress(ValueError, TypeError):
        if tiff.is_imagej and (said := tiff.imagej_metadata or {}).get("cf") == 0:
            scale = Scale.stated(float(said.get("c1", 1)), float(said.get("c0", 0)))
        elif items:
            roles = {role: [float(text) for each, text in items if each == role] for role in (b"scale", b"offset")}
            if all(len(values) in (0, tiff.pages.first.samplesperpixel) for values in roles.values()):
                (slope,), (intercept,) = set(roles[b"scale"] or [1]), set(roles[b"offset"] or [0])
                scale = Scale.stated(slope, intercept)
    return () if scale == Scale() else (scale,)


def _check(page: Any, file_size: int) -> None:
    if page.photometric not in tuple(PHOTOMETRIC):
        raise FileProblem(f"damaged TIFF: there is no colour model {page.photometric}")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise FileProblem(f"TIFF with {page.bitspersample}-bit samples of this kind ({page.dtype}) is not supported")
    if not page.dataoffsets or max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > file_size:
        raise FileProblem("damaged TIFF: the file is cut short")


def _picture(tiff: Any, page: Any, data: Array, says: tags.Carried, layout: Layout) -> Picture:
    """From the data of a run of pages that are all like `page`."""
    separate, depth, height, width, contiguous = page.shaped
    samples = np.moveaxis(data.reshape(-1, separate, depth, height, width, contiguous), 1, -1)
    samples = samples.reshape(-1, height, width, separate * contiguous)
    photometric = page.photometric if Tag.PHOTOMETRIC in page.tags else PHOTOMETRIC.MINISBLACK
    bits, extras = page.bitspersample, list(page.extrasamples)
    options: dict[str, Any] = {}
    peak, no_data, stored = None, _no_data(says, samples.dtype), samples
    is_grey = photometric == PHOTOMETRIC.PALETTE and is_grey_palette(page.colormap.T, says.value(Tag.ICC))
    if photometric == PHOTOMETRIC.PALETTE and (tiff.is_imagej or tiff.pages.first.is_ome):
        # In microscopy the indices are the measurements, and the palette only tints them.
        options["colormap"] = page.colormap
    elif is_grey and _is_plain_ramp(page.colormap, bits):
        photometric = PHOTOMETRIC.MINISBLACK
    elif photometric == PHOTOMETRIC.PALETTE:
        colours = _expand_palette(samples[..., 0], page.colormap[: 1 if is_grey else 3])
        rest = samples[..., 1:] * (np.iinfo(colours.dtype).max / (2**bits - 1))
        samples = np.concatenate([colours, rest.astype(colours.dtype)], axis=-1)
        photometric = PHOTOMETRIC.MINISBLACK if is_grey else PHOTOMETRIC.RGB
    elif samples.dtype.kind == "u" and isinstance(bits, int) and bits < 8:
        samples = np.rint(samples * (255 / (2**bits - 1))).astype(np.uint8)
    elif samples.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * samples.itemsize:
        peak = 2**bits - 1
    if samples is not stored:
        if no_data is not None:
            # The value is gone with the old samples, so alpha takes over its job.
            opacity = np.where(stored[..., :1] == no_data, 0, np.iinfo(samples.dtype).max).astype(samples.dtype)
            samples, extras = np.concatenate([samples, opacity], axis=-1), [*extras, EXTRASAMPLE.UNASSALPHA]
        says, no_data = tags.for_widened(says, page), None
    if photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        photometric = PHOTOMETRIC.RGB
    if photometric == PHOTOMETRIC.CIELAB:
        samples = swap_sign(samples)

    alphas = [i for i, kind in enumerate(extras) if kind in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)]
    alpha_index = samples.shape[-1] - len(extras) + alphas[0] if alphas else None
    pixels = samples if alpha_index is None else np.delete(samples, alpha_index, axis=-1)
    model = (PHOTOMETRIC.MINISBLACK if "colormap" in options else photometric, pixels.shape[-1])
    colour = next((colour for colour, known in PHOTOMETRICS.items() if known == model), Colour.CHANNELS)

    compression = page.compression if page.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE
    if peak:
        # tifffile packs odd depths only without compression.
        options["bitspersample"], compression = bits, COMPRESSION.NONE
    options |= {
        "photometric": photometric,
        "planarconfig": "separate" if separate > 1 else "contig" if samples.shape[-1] > 1 else None,
        "extrasamples": extras or None,
        "compression": compression,
        "predictor": (page.predictor > 1 and compression != COMPRESSION.NONE and samples.dtype != bool) or None,
        "tile": (page.tilelength, page.tilewidth)
        if page.is_tiled and not page.tilelength % 16 + page.tilewidth % 16
        else None,
        "subfiletype": page.subfiletype & 7 or None,
        "volumetric": depth > 1,
        **tags.resolution(page),
    }
    return Picture(
        pixels,
        colour,
        alpha=None if alpha_index is None else samples[..., alpha_index : alpha_index + 1],
        premultiplied=bool(alphas) and extras[alphas[0]] == EXTRASAMPLE.ASSOCALPHA,
        calibration=Calibration(scales=_scales(tiff, says) if samples is stored else (), white=peak, no_data=no_data),
        metadata=tags.metadata(page, says, layout),
        is_preview=page.is_reduced,
        native=Native(layout, options, says, alpha_index, pixels.dtype),
    )


def _pages(tiff: Any, stream: BinaryIO, layout: Layout) -> Iterator[tuple[Any, tags.Carried]]:
    """With what each says. A thumbnail that has its picture below it gives way to that."""
    seen, reader = set(), None
    for page in tiff.pages:
        if page.offset in seen:
            break
        seen.add(page.offset)
        below = list(page.pages or ())
        for each in (page, *below):
            if each.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW) or Tag.DNG_VERSION in each.tags:
                raise FileProblem("camera raw below the first page is not supported; develop it first")
        says = tags.carried(page, reader := Reader(stream, layout))
        full = next((each for each in below if page.is_reduced and not each.is_reduced), None)
        yield (page, says) if full is None else (full, tags.carried(full, Reader(stream, layout)).over(says))
    # tifffile logs a broken chain of pages and carries on, which would lose pages silently.
    if reader is None or reader.next != 0:
        raise FileProblem("damaged TIFF: the file is cut short, or its list of pages is broken")


def _admit(limits: Limits, page: Any, planes: int) -> None:
    limits.admit(planes, page.imagelength, page.imagewidth, page.samplesperpixel, getattr(page.dtype, "itemsize", 1))


def _data(tiff: Any, runs: list[list[Any]], limits: Limits) -> list[Array]:
    first = runs[0][0]
    if len(tiff.pages) == 1 and (tiff.is_imagej or tiff.is_shaped or tiff.is_stk) and tiff.series[0].size > first.size:
        # Large stacks have one page entry for all their planes.
        _admit(limits, first, tiff.series[0].size // first.size - 1)
        data = [tiff.series[0].asarray()]
    else:
        data = [np.stack(list(map(values_of, pages))) if pages[1:] else values_of(pages[0]) for pages in runs]
    stated = (tiff.imagej_metadata or {}).get("images", 1) if tiff.is_imagej else 0
    if stated * first.size > sum(each.size for each in data) * first.samplesperpixel:
        raise FileProblem("damaged TIFF: it has fewer planes than its ImageJ description states")
    return data


def read(path: Path, limits: Limits) -> tuple[list[Picture], tuple[str, ...], bool]:
    """The fields of an `ImageFile`."""
    with tifffile.TiffFile(path, **_PLAIN) as tiff, path.open("rb") as stream:
        layout, dropped = Layout(tiff.byteorder, tiff.is_bigtiff), []
        runs: list[list[Any]] = []
        sayings: list[tags.Carried] = []
        for page, says in _pages(tiff, stream, layout):
            _admit(limits, page, page.imagedepth)
            _check(page, tiff.filehandle.size)
            dropped += says.dropped
            if runs and page.hash == runs[-1][0].hash and tags.continues(page, says, runs[-1][0], sayings[-1]):
                runs[-1].append(page)
            else:
                runs.append([page])
                sayings.append(says)
        if all(pages[0].is_reduced for pages in runs):
            raise FileProblem("it holds only a reduced-size copy of a picture; if it is camera raw, develop it first")
        parts = zip(runs, _data(tiff, runs, limits), sayings, strict=True)
        pictures = [_picture(tiff, pages[0], data, says, layout) for pages, data, says in parts]
        pictures = with_axes(tiff, pictures, [pages[0] for pages in runs])
    dropped += [name for picture in pictures for name in picture.native.says.dropped]
    return pictures, tuple(dropped), tags.OME_OF_A_SET not in dropped
