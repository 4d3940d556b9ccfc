"""Between linear light, as renderers store it, and the encoded values of ordinary pictures."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.conversion.colour import displayable
from gdl_denoise.files.conversion.depth import has_own_white, in_a_held_type, refusal
from gdl_denoise.files.conversion.floats import with_unit_opacity
from gdl_denoise.files.conversion.losses import COLOUR_SPACE
from gdl_denoise.files.format import Format
from gdl_denoise.files.meaning import primaries, profiles
from gdl_denoise.files.meaning.calibration import LINEAR, UNSPECIFIED
from gdl_denoise.files.meaning.transfer import HLG, PQ, SRGB_CURVE, curve_of, to_srgb
from gdl_denoise.files.picture import Colour, Picture, left_out


def encoded(picture: Picture) -> Picture:
    """As sRGB, in floats from 0 to 1. Whatever is brighter than 1 becomes white."""
    # Far beyond white, and yet safe to add up.
    light: Array = np.clip(np.nan_to_num(picture.pixels.astype(np.float32)), -1e30, 1e30)
    if (
        picture.calibration.primaries
        and (matrix := primaries.matrix_to_srgb(picture.calibration.primaries)) is not None
    ):
        light, picture = light @ matrix.T if light.shape[-1] == 3 else light, picture.meaning(primaries=None)
    alpha = None if picture.alpha is None else np.clip(np.nan_to_num(picture.alpha.astype(np.float32)), 0, 1)
    if alpha is not None and picture.premultiplied:
        light = np.minimum(light, alpha) / np.where(alpha > 0, alpha, 1)
    return replace(picture, pixels=to_srgb(np.clip(light, 0, 1)), alpha=alpha, premultiplied=False).meaning(
        transfer=None
    )


def _by_profile(picture: Picture, values: Array) -> Array | None:
    """With sRGB's primaries. A profile ends at white, so where the numbers tell of more light, they count."""
    stated, icc = picture.calibration, picture.metadata.icc
    has_numbers = stated.transfer in (LINEAR, PQ, HLG) and (stated.primaries != UNSPECIFIED or values.shape[-1] == 1)
    if not icc or has_numbers:
        return None
    return profiles.transformed(values, icc, profiles.linear_profile(values.shape[-1]))


def _decoded(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """By its own curve or profile, and premultiplied."""
    values = picture.pixels / np.float32(picture.white)
    alpha = None if picture.alpha is None else picture.alpha / np.float32(picture.white)
    if alpha is not None and picture.premultiplied:
        values = values / np.where(alpha > 0, alpha, 1)
    curve, bare = curve_of(picture.calibration.transfer), replace(picture.metadata, icc=None)
    if (light := _by_profile(picture, values)) is not None:
        source, picture = "its ICC profile", replace(picture, metadata=bare).meaning(primaries=None)
    else:
        notes += left_out([COLOUR_SPACE] * (curve is None), kind.name)
        if picture.calibration.transfer in (LINEAR, PQ, HLG) and picture.calibration.primaries != UNSPECIFIED:
            picture = replace(picture, metadata=bare)
        curve = curve or SRGB_CURVE
        light = np.copysign(curve.to_light(np.abs(values)), values).astype(np.float32)
        source = curve.name if curve is SRGB_CURVE else f"the curve of its colour space, {curve.name}"
    source += f", with {picture.white} as white" * has_own_white(picture)
    notes.append(f"{kind.name} holds linear light: the values were decoded from {source}")
    pixels = light if alpha is None else light * alpha
    picture = replace(picture, pixels=pixels, alpha=alpha, premultiplied=alpha is not None)
    return picture.meaning(white=None, transfer=LINEAR)


def _are_encoded_floats(picture: Picture) -> bool:
    stated = picture.calibration
    if picture.pixels.dtype.kind != "f" or stated.white or stated.is_measurement or picture.is_linear:
        return False
    # A profile says nothing of floats on another scale.
    return bool(stated.transfer or (picture.metadata.icc and not (np.abs(picture.pixels) > 2).any()))


def as_light(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """Measurements, and floats that state no curve, are taken for light as they are."""
    if picture.pixels.dtype.kind in "ub" and not picture.calibration.is_measurement:
        any_integers = replace(kind, dtypes=("uint8", "uint16"), states_white=True)
        return _decoded(displayable(picture, any_integers, notes), kind, notes)
    if picture.colour not in (Colour.GREY, Colour.INVERTED, Colour.RGB):
        raise refusal(kind, f"{picture.colour.value} floats")
    if _are_encoded_floats(picture):
        return _decoded(in_a_held_type(picture, kind, notes), kind, notes)
    picture = in_a_held_type(with_unit_opacity(picture), kind, notes)
    return (
        picture
        if picture.alpha is None or picture.premultiplied
        else replace(picture, pixels=picture.pixels * picture.alpha)
    )
