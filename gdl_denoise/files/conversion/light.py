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
from gdl_denoise.files.meaning.calibration import LINEAR, UNSPECIFIED, Gamma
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
    if (matrix := profiles.linear_matrix(icc, values.shape[-1])) is not None:
        return np.asarray(values @ matrix.T)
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
    notes += [f"{kind.name} holds linear light: the values were decoded from {source}"] * kind.is_linear
    pixels = light if alpha is None else light * alpha
    picture = replace(picture, pixels=pixels, alpha=alpha, premultiplied=alpha is not None)
    return picture.meaning(white=None, transfer=LINEAR)


def _is_stated_linear(picture: Picture) -> bool:
    if picture.colour not in (Colour.GREY, Colour.RGB):
        return False
    if picture.metadata.icc:
        return profiles.linear_matrix(picture.metadata.icc, picture.pixels.shape[-1]) is not None
    return picture.calibration.transfer in (LINEAR, Gamma(1))


def _has_another_scale(floats: Array) -> bool:
    """Such as 0 to 255, where a profile has 1 for white. Highlights do not make one."""
    return bool(2 * np.count_nonzero(floats > 2) > np.count_nonzero(floats > 0))


def _are_encoded_floats(picture: Picture) -> bool:
    stated = picture.calibration
    if picture.pixels.dtype.kind != "f" or stated.white or stated.is_measurement or picture.is_linear:
        return False
    if stated.transfer or _is_stated_linear(picture):
        return True
    return bool(picture.metadata.icc) and not _has_another_scale(picture.pixels)


def would_band(picture: Picture, kind: Format) -> bool:
    """Whether it is linear light, of which a format of plain pictures would lose the shadows or the meaning."""
    if picture.is_linear:
        return True
    pixels, held = picture.pixels, kind.dtypes or ()
    if pixels.itemsize == 1 or pixels.dtype.kind not in "uf" or picture.calibration.is_measurement:
        return False
    is_deep = "uint16" in held and max(kind.depths, default=16) >= (picture.bits if pixels.dtype.kind == "u" else 16)
    is_kept = is_deep and (not picture.metadata.icc or "icc" in kind.keeps)
    if is_kept or not _is_stated_linear(picture):
        return False
    return pixels.dtype.kind == "u" or not _has_another_scale(pixels / picture.white)


def _in_16_bits(values: Array) -> Array:
    return np.asarray(np.rint(values * np.iinfo(np.uint16).max), np.uint16)


def shown(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """For a picture that `would_band`. Integers stay integers, so that no message speaks of floats."""
    notes.append(f"{kind.name} does not hold linear light: it was encoded as sRGB, and clipped at 1")
    result = encoded(picture if picture.is_linear else _decoded(picture, kind, notes))
    if picture.pixels.dtype.kind == "f":
        return result
    alpha = None if result.alpha is None else _in_16_bits(result.alpha)
    return replace(result, pixels=_in_16_bits(result.pixels), alpha=alpha)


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
