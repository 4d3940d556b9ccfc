"""TIFF in all its kinds, through tifffile.

Pages are written back in their order with their tags. ImageJ, OME and tifffile describe axes and calibration
in those tags and by page number, so their descriptions stay true without being parsed.
"""

import logging
import threading
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import tiff_tags
from gdl_denoise.files.formats import CAMERA_RAW
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Colour, ImageFile, Picture
from gdl_denoise.files.problems import FileProblem

# Kept as found. Any other compression, lossy or rare, becomes Deflate.
_LOSSLESS = {COMPRESSION[name] for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")}
_PHOTOMETRICS = {
    Colour.GREY: (PHOTOMETRIC.MINISBLACK, 1),
    Colour.INVERTED: (PHOTOMETRIC.MINISWHITE, 1),
    Colour.RGB: (PHOTOMETRIC.RGB, 3),
    Colour.CMYK: (PHOTOMETRIC.SEPARATED, 4),
    Colour.LAB: (PHOTOMETRIC.CIELAB, 3),
}
_DNG_VERSION = 50706
_LARGEST_CLASSIC = 2**32 - 2**26


class _Errors(logging.Handler):
    """tifffile logs a broken chain of pages and carries on, which would lose pages silently."""

    local = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR and "TiffPages" in record.getMessage():
            self.local.broken_chain = True


logging.getLogger("tifffile").addHandler(_Errors())


class _Native(NamedTuple):
    file: dict[str, Any]  # for `TiffWriter`
    pages: dict[str, Any]  # for its `write`
    alpha_index: int | None


def _swap_sign(samples: Array) -> Array:
    """Between signed a and b, stored as if unsigned, and the shifted ones of `Colour.LAB`."""
    if samples.dtype.kind != "u":
        return samples
    samples = samples.copy()
    samples[..., 1:3] ^= 1 << 8 * samples.itemsize - 1
    return samples


def _expand_palette(indices: Array, colormap: Array) -> Array:
    if not (colormap % 257).any() or not (colormap % 256).any():
        colormap = (colormap >> 8).astype(np.uint8)
    elif colormap.max() < 256:
        colormap = colormap.astype(np.uint8)
    return colormap.T[indices.view(np.uint8) if indices.dtype == bool else indices]


def _check(page: Any, file_size: int) -> None:
    if page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW) or _DNG_VERSION in page.tags:
        raise FileProblem(CAMERA_RAW)
    if page.dtype is None or page.dtype.kind not in "buif":
        raise FileProblem(f"TIFF with {page.bitspersample}-bit samples of this kind ({page.dtype}) is not supported")
    if not page.dataoffsets or max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > file_size:
        raise FileProblem("damaged TIFF: the file is cut short")


def _picture(tiff: Any, page: Any, data: Array, tags: list[tiff_tags.Tag]) -> Picture:
    """From the data of a run of pages that are all like `page`."""
    separate, depth, height, width, contiguous = page.shaped
    samples = np.moveaxis(data.reshape(-1, separate, depth, height, width, contiguous), 1, -1)
    samples = samples.reshape(-1, height, width, separate * contiguous)
    photometric = page.photometric if 262 in page.tags else PHOTOMETRIC.MINISBLACK
    bits, extras = page.bitspersample, list(page.extrasamples)
    options: dict[str, Any] = {}
    peak = None
    if photometric == PHOTOMETRIC.PALETTE and (tiff.is_imagej or tiff.is_ome):
        # In microscopy the indices are the measurements, and the palette only tints them.
        options["colormap"] = page.colormap
    elif photometric == PHOTOMETRIC.PALETTE:
        colours = _expand_palette(samples[..., 0], page.colormap)
        rest = samples[..., 1:] * (np.iinfo(colours.dtype).max / (2**bits - 1))
        samples, photometric = np.concatenate([colours, rest.astype(colours.dtype)], axis=-1), PHOTOMETRIC.RGB
        tags = tiff_tags.for_widened(tags, page)
    elif samples.dtype.kind == "u" and isinstance(bits, int) and bits < 8:
        samples, tags = (
            np.rint(samples * (255 / (2**bits - 1))).astype(np.uint8),
            tiff_tags.for_widened(tags, page),
        )
    elif samples.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * samples.itemsize:
        peak = 2**bits - 1
    if photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        photometric = PHOTOMETRIC.RGB
    if photometric == PHOTOMETRIC.CIELAB:
        samples = _swap_sign(samples)

    alphas = [i for i, kind in enumerate(extras) if kind in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)]
    alpha_index = samples.shape[-1] - len(extras) + alphas[0] if alphas else None
    pixels = samples if alpha_index is None else np.delete(samples, alpha_index, axis=-1)
    layout = (PHOTOMETRIC.MINISBLACK if "colormap" in options else photometric, pixels.shape[-1])
    colour = next((colour for colour, known in _PHOTOMETRICS.items() if known == layout), Colour.CHANNELS)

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
        "extratags": tags,
        **tiff_tags.resolution(page),
    }
    return Picture(
        pixels,
        colour,
        alpha=None if alpha_index is None else samples[..., alpha_index : alpha_index + 1],
        premultiplied=bool(alphas) and extras[alphas[0]] == EXTRASAMPLE.ASSOCALPHA,
        peak=peak,
        metadata=tiff_tags.metadata(tiff, page),
        native=_Native({"byteorder": tiff.byteorder, "bigtiff": tiff.is_bigtiff}, options, alpha_index),
    )


def read(path: Path, limits: Limits) -> ImageFile:
    _Errors.local.broken_chain = False
    # Vendor modes would reorder pages, or open other files.
    plain = {
        "is_lsm": False,
        "is_ndpi": False,
        "is_scanimage": False,
        "is_mmstack": False,
        "is_ndtiff": False,
    }
    with tifffile.TiffFile(path, **plain) as tiff:
        runs: list[tuple[list[Any], list[tiff_tags.Tag]]] = []
        for page in tiff.pages:
            limits.admit(
                page.imagedepth,
                page.imagelength,
                page.imagewidth,
                page.samplesperpixel,
                getattr(page.dtype, "itemsize", 1),
            )
            _check(page, tiff.filehandle.size)
            tags = tiff_tags.copied(page)
            if (
                runs
                and page.hash == runs[-1][0][0].hash
                and tiff_tags.continues(page, tags, runs[-1][0][0], runs[-1][1])
            ):
                runs[-1][0].append(page)
            else:
                runs.append(([page], tags))
        if not runs or _Errors.local.broken_chain:
            raise FileProblem("damaged TIFF: the file is cut short, or its list of pages is broken")
        first = runs[0][0][0]
        if (
            len(tiff.pages) == 1
            and (tiff.is_imagej or tiff.is_shaped or tiff.is_stk)
            and tiff.series[0].size > first.size
        ):
            # Large stacks have one page entry for all their planes.
            limits.admit(
                tiff.series[0].size // first.size - 1,
                first.imagelength,
                first.imagewidth,
                first.samplesperpixel,
                first.dtype.itemsize,
            )
            data = [tiff.series[0].asarray()]
        else:
            data = [
                np.stack([page.asarray() for page in pages]) if pages[1:] else pages[0].asarray() for pages, _ in runs
            ]
        if (
            tiff.is_imagej
            and (tiff.imagej_metadata or {}).get("images", 1) * first.size
            > sum(each.size for each in data) * first.samplesperpixel
        ):
            raise FileProblem("damaged TIFF: it has fewer planes than its ImageJ description states")
        pictures = [_picture(tiff, pages[0], each, tags) for (pages, tags), each in zip(runs, data, strict=True)]
        return ImageFile("TIFF", pictures, tiff_tags.losses(tiff, [pages[0] for pages, _ in runs]))


def _fresh(picture: Picture) -> _Native:
    """For a picture from another format."""
    photometric, channels = _PHOTOMETRICS.get(picture.colour, _PHOTOMETRICS[Colour.GREY])
    extras = [EXTRASAMPLE.UNSPECIFIED] * (picture.pixels.shape[-1] - channels)
    extras += [] if picture.alpha is None else [EXTRASAMPLE.UNASSALPHA]
    options = {
        "photometric": photometric,
        "planarconfig": "contig" if channels + len(extras) > 1 else None,
        "extrasamples": extras or None,
        "compression": COMPRESSION.ADOBE_DEFLATE,
        **tiff_tags.from_metadata(picture.metadata),
    }
    return _Native({}, options, None if picture.alpha is None else picture.pixels.shape[-1])


def write(stream: BinaryIO, pictures: list[Picture]) -> None:
    natives = [picture.native or _fresh(picture) for picture in pictures]
    too_large = (
        sum(picture.pixels.nbytes + getattr(picture.alpha, "nbytes", 0) for picture in pictures) > _LARGEST_CLASSIC
    )
    with tifffile.TiffWriter(stream, ome=False, **natives[0].file | ({"bigtiff": True} if too_large else {})) as writer:
        for picture, native in zip(pictures, natives, strict=True):
            samples = picture.pixels
            if picture.alpha is not None and native.alpha_index is not None:
                samples = np.insert(samples, native.alpha_index, picture.alpha[..., 0], axis=-1)
            if native.pages["photometric"] == PHOTOMETRIC.CIELAB:
                samples = _swap_sign(samples)
            if native.pages["planarconfig"] != "contig":
                samples = np.moveaxis(samples, -1, 1) if native.pages["planarconfig"] else samples[..., 0]
            writer.write(samples, metadata=None, software=False, **native.pages)
