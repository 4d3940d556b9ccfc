"""What is shown of one image: the small pictures of the report, and what was removed."""

from dataclasses import replace

import numpy as np

from gdl_denoise.batch.cleaning.no_data import with_marks
from gdl_denoise.batch.cleaning.pictures import Cleaned
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.conversion import light
from gdl_denoise.files.conversion.colour import displayable
from gdl_denoise.files.formats.pnm import PNM
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.picture import Colour, Picture, main_picture
from gdl_denoise.pictures.heat import heat_map
from gdl_denoise.pictures.mosaic import mosaic
from gdl_denoise.pictures.removed import removed_picture
from gdl_denoise.pictures.report import Views, Workings, data_uri
from gdl_denoise.region import centre

_SMALL_SIDE = 200
_MID_GREY = 0.18


def _shown(picture: Picture, window: tuple[slice, slice], limits: tuple[float, float]) -> Array:
    """Part of the first plane in 8 bits, with `limits` as black and white."""
    pixels = np.nan_to_num((picture.pixels[:1, *window].astype(float) - limits[0]) / (limits[1] - limits[0]))
    colour = picture.colour
    if colour is Colour.CHANNELS:
        pixels, colour = (pixels[..., :3], Colour.RGB) if pixels.shape[-1] > 2 else (pixels[..., :1], Colour.GREY)
    levels = np.rint(255 * np.clip(pixels, 0, 1)).astype(np.uint8)
    alpha = (
        None
        if picture.alpha is None
        else np.clip(255.0 * picture.alpha[:1, *window] / picture.white, 0, 255).astype(np.uint8)
    )
    return displayable(replace(picture, pixels=levels, colour=colour, alpha=alpha).meaning(white=None), PNM, []).pixels[
        0
    ]


def _one_plane(picture: Picture) -> Picture:
    """The first; or of an instrument's volume, whose ends are often empty, the middle one."""
    return picture.plane(len(picture.pixels) // 2 if picture.calibration.is_measurement else 0)


def _as_seen(original: Picture, cleaned: Picture) -> tuple[Picture, Picture]:
    before, after = (_one_plane(each.developed()) for each in (original, cleaned))
    if not cleaned.is_linear:
        return before, after
    lit = cleaned.pixels[np.isfinite(cleaned.pixels) & (cleaned.pixels > 0)]
    exposure = np.float32(_MID_GREY / float(np.median(lit.astype(np.float32))) if lit.size else 1)
    before, after = (
        light.encoded(replace(each, pixels=each.pixels * exposure, alpha=None)) for each in (before, after)
    )
    return before, after


def _removed(original: Picture, cleaned: Picture, window: tuple[slice, slice]) -> Array:
    """Grey or RGB, and lighter where light was taken out."""
    colour, pair = cleaned.colour, [each.pixels[0, *window] for each in (original, cleaned)]
    shown = 3 if pair[0].shape[-1] > 2 and colour is not Colour.LAB else 1
    before, after = reversed(pair) if colour in (Colour.INVERTED, Colour.CMYK) else pair
    return removed_picture(before[..., :shown], after[..., :shown])


def removed(originals: list[Picture], cleaned: Cleaned) -> Array:
    """At full size, of the plane that the report shows."""
    main = main_picture(originals)
    return _removed(*_as_seen(originals[main], cleaned.pictures[main]), (slice(None), slice(None)))


def _thinned(shape: tuple[int, ...], side: int) -> tuple[slice, slice]:
    """Skipping pixels, unlike averaging them, leaves the noise to be seen."""
    step = -(-max(shape) // side)
    return slice(None, None, step), slice(None, None, step)


def _encoded(pixels: Array, like: Picture, side: int, exact: bool = False) -> str:
    return data_uri(exif.upright(pixels, like.calibration.orientation), side, exact=exact)


def _compared(original: Picture, picture: Picture, side: int, no_data: tuple[float, ...]) -> Views:
    shape = picture.pixels.shape[1:3]
    has_own_range = (picture.pixels.dtype == bool or picture.white == 255) and not picture.calibration.is_measurement
    limits = (0.0, float(picture.white))
    if not has_own_range and picture.colour not in (Colour.LAB, Colour.CMYK):
        limits = with_marks(picture, original, no_data).shown_range()
    rows, columns = centre(shape, min(_SMALL_SIDE, side * 2 // 5))
    pair = original, picture
    before, after = (_encoded(_shown(each, _thinned(shape, side), limits), original, side) for each in pair)
    crop_before, crop_after = (_encoded(_shown(each, (rows, columns), limits), original, side, True) for each in pair)
    removed = _encoded(_removed(original, picture, _thinned(shape, _SMALL_SIDE)), original, side)
    return Views(before, after, crop_before, crop_after, removed)


def views(
    originals: list[Picture], cleaned: Cleaned, side: int, usage_scale: float, no_data: tuple[float, ...]
) -> Views:
    main = main_picture(originals)
    result, (original, picture) = cleaned.result, _as_seen(originals[main], cleaned.pictures[main])
    usage = result.usage[_thinned(picture.pixels.shape[1:3], side)]
    workings = Workings(
        level=_encoded(heat_map(result.noise.sigma_map), original, _SMALL_SIDE),
        mosaic=data_uri(mosaic(cleaned.dictionary.patterns, result.atom_counts), side // 2),
        usage=_encoded(heat_map(usage, usage_scale), original, _SMALL_SIDE),
        usage_scale=usage_scale,
    )
    return _compared(original, picture, side, no_data)._replace(workings=workings)


def earlier_views(original: Picture, written: Picture, side: int, no_data: tuple[float, ...]) -> Views | None:
    """Of a result that an earlier run wrote. None if a conversion has made it unlike its input."""
    kinds = {(each.pixels.shape, each.pixels.dtype, each.colour, each.white) for each in (original, written)}
    return _compared(*_as_seen(original, written), side, no_data) if len(kinds) == 1 else None
