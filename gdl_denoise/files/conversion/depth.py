"""Fit values to the types and depths that a format has."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array, in_dtype
from gdl_denoise.files.format import Format
from gdl_denoise.files.picture import Colour, Picture, peak_of
from gdl_denoise.files.problems import FileProblem

# A picture squeezed into fewer levels than this, from many more, is no longer that picture.
_FEWEST_LEVELS = 16


def refusal(kind: Format, what: str) -> FileProblem:
    return FileProblem(f"{kind.name} cannot hold {what}; write TIFF instead")


def has_own_white(picture: Picture) -> bool:
    return picture.pixels.dtype.kind == "u" and picture.white < np.iinfo(picture.pixels.dtype).max


def rescaled(picture: Picture, white: float, bits: int) -> Picture:
    top, dtype = 2**bits - 1, np.dtype(np.uint8 if bits <= 8 else np.uint16)

    def rescale(values: Array, full: float) -> Array:
        return np.clip(np.rint(values * np.float32(top / full)), 0, top).astype(dtype)

    return replace(
        picture,
        pixels=rescale(picture.pixels, white),
        alpha=None if picture.alpha is None else rescale(picture.alpha, picture.white),
    ).meaning(white=peak_of(bits, dtype))


def fit_depth(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    pixels, white, held = picture.pixels, picture.white, kind.dtypes or ("uint8", "uint16")
    # Inks and Lab are converted at 8 bits.
    is_deep_ink = picture.colour in (Colour.CMYK, Colour.LAB) and pixels.itemsize > 1
    depths = (8,) if is_deep_ink or "uint16" not in held or pixels.itemsize == 1 else kind.depths or (16,)
    bits = next((each for each in depths if pixels.dtype.kind == "u" and picture.bits <= each), depths[-1])
    top = 2**bits - 1
    is_held = pixels.dtype.name in held and not is_deep_ink
    if is_held and (pixels.dtype.kind != "u" or kind.states_white or white == top):
        return picture
    low, high = float(pixels.min()), float(pixels.max())
    if pixels.dtype.kind == "f":
        # Noise may overshoot black and white a little.
        inside = np.isfinite([low, high]).all() and np.mean((pixels < -0.25) | (pixels > 1.25)) < 0.01
        if not inside:
            raise refusal(kind, f"floats from {low:.4g} to {high:.4g}, only those from 0 to 1")
        notes.append(f"{kind.name} cannot hold floats: 0 to 1 became 0 to {top}")
    elif pixels.dtype.kind == "i" or pixels.itemsize > 2:
        if low < 0 or high > 65535:
            raise refusal(kind, f"{pixels.dtype} values from {low:.0f} to {high:.0f}")
        white = top if high <= top else 65535
        notes.append(f"{kind.name} cannot hold {pixels.dtype}: written as uint{bits}")
        notes += [f"{kind.name} cannot hold this depth: 16 bits were reduced to {bits}"] * (white > top)
    elif white > top:
        notes.append(f"{kind.name} cannot hold this depth: {picture.bits} bits were reduced to {bits}")
    elif pixels.dtype != bool:
        notes.append(f"values were scaled from 0 to {white} up to 0 to {top}")
    levels = (high - low) * top / white
    if 0 < levels < _FEWEST_LEVELS and (pixels.dtype.kind == "f" or high - low > 4 * _FEWEST_LEVELS):
        raise refusal(
            kind,
            f"values that only run from {low:.6g} to {high:.6g}, which would leave {levels + 1:.0f} levels",
        )
    return rescaled(picture, white, bits)


def in_a_held_type(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """The narrowest of the format's types that holds all values."""
    dtype = next((each for each in kind.dtypes or () if np.can_cast(picture.pixels.dtype, each)), None)
    if dtype is None:
        notes.append(f"{kind.name} cannot hold {picture.pixels.dtype}: written as float32")
    pixels = picture.pixels.astype(dtype or np.float32, copy=False)
    return replace(picture, pixels=pixels, alpha=None if picture.alpha is None else picture.alpha.astype(pixels.dtype))


def from_black(picture: Picture, notes: list[str]) -> Picture:
    """Only raw files can say that black is not zero."""
    if not (black := picture.calibration.black):
        return picture
    notes.append(f"the black level of {black:g} was subtracted")
    white, dtype = picture.white, picture.pixels.dtype
    return replace(
        picture, pixels=in_dtype((picture.pixels - float(black)) * (white / (white - black)), dtype)
    ).meaning(black=0)
