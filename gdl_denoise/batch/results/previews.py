"""What is shown of one image: the small pictures of the report, and what was removed."""

from dataclasses import replace

import numpy as np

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
from gdl_denoise.pictures.report import Views, data_uri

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


def views(originals: list[Picture], cleaned: Cleaned, side: int, usage_scale: float) -> Views:
    main = main_picture(originals)
    result, (original, picture) = cleaned.result, _as_seen(originals[main], cleaned.pictures[main])
    height, width = picture.pixels.shape[1:3]
    # Skipping pixels, unlike averaging them, leaves the noise to be seen.
    step = -(-max(height, width) // side)
    whole = (slice(None, None, step), slice(None, None, step))
    has_own_range = (picture.pixels.dtype == bool or picture.white == 255) and not picture.calibration.is_measurement
    limits = (0.0, float(picture.white))
    if not has_own_range and picture.colour not in (Colour.LAB, Colour.CMYK):
        limits = picture.shown_range()
    crop_side = min(_SMALL_SIDE, side * 2 // 5)
    top, left = (max(length - crop_side, 0) // 2 for length in (height, width))
    crop = (slice(top, top + crop_side), slice(left, left + crop_side))
    before, after = (_shown(each, whole, limits) for each in (original, picture))
    turn = original.calibration.orientation

    def encoded(pixels: Array, longest: int, exact: bool = False) -> str:
        return data_uri(exif.upright(pixels, turn), longest, exact=exact)

    sparse = slice(None, None, -(-max(height, width) // _SMALL_SIDE))
    return Views(
        before=encoded(before, side),
        after=encoded(after, side),
        crop_before=encoded(_shown(original, crop, limits), side, exact=True),
        crop_after=encoded(_shown(picture, crop, limits), side, exact=True),
        removed=encoded(_removed(original, picture, (sparse, sparse)), side),
        level=encoded(heat_map(result.noise.sigma_map), _SMALL_SIDE),
        mosaic=data_uri(mosaic(cleaned.dictionary.patterns, result.atom_counts), side // 2),
        usage=encoded(heat_map(result.usage[whole], usage_scale), _SMALL_SIDE),
        usage_scale=usage_scale,
    )
