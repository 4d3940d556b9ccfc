"""The colour space of an OpenEXR part: by the Color Interop Forum's ID, or else by its chromaticities."""

from typing import Any

import numpy as np

from gdl_denoise.files.meaning.calibration import LINEAR, SRGB_TRANSFER, Calibration, Chromaticities, Data, Gamma
from gdl_denoise.files.meaning.primaries import SRGB, by_number
from gdl_denoise.files.meaning.transfer import HLG, PQ

_ID = "colorInteropID"
# An ID is a curve, primaries, and "scene" or "display", with underscores between them.
_CURVES: dict[str, int | Gamma] = {
    "lin": LINEAR,
    **dict.fromkeys(("srgb", "srgbe"), SRGB_TRANSFER),
    **{f"g{tenths}": Gamma(tenths / 10) for tenths in (18, 22, 24, 26)},
    "pq": PQ,
    "hlg": HLG,
}


def _named(name: str) -> tuple[int | Gamma, tuple[float, ...]] | None:
    import OpenEXR

    curve, _, rest = name.partition("_")
    points = OpenEXR.colorInteropIDToChromaticities(f"lin_{rest.partition('_')[0]}_scene")
    return (_CURVES[curve], points) if points and curve in _CURVES else None


def _id(header: dict[str, Any], first: dict[str, Any]) -> str:
    """That of the first part holds for all, but any may say that it is data."""
    shared = str(first.get(_ID, ""))
    return str(header.get(_ID, "" if shared == "data" else shared))


def calibration_of(header: dict[str, Any], first: dict[str, Any]) -> Calibration:
    """`first` is the header of the file's first part."""
    name = _id(header, first)
    transfer, stated = _named(name) or (LINEAR, header.get("chromaticities", SRGB))
    # They are stored as float32.
    points = np.array(stated, float).round(6).reshape(4, 2)
    return Calibration(
        transfer=transfer,
        primaries=by_number(Chromaticities(*map(tuple, points.tolist()))),
        data=Data("its colour space says so", is_stated=True) if name == "data" else None,
    )


def is_unknown(header: dict[str, Any], first: dict[str, Any]) -> bool:
    """Whether it names a colour space that we cannot apply."""
    name = _id(header, first)
    return name not in ("", "unknown", "data") and not _named(name) and "chromaticities" not in header
