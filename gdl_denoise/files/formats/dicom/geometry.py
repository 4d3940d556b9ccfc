"""Where the frames of a DICOM file lie, and where the file lies in its series."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from gdl_denoise.files import axes
from gdl_denoise.files.format import Place

_MALFORMED = (AttributeError, LookupError, TypeError, ValueError)
# The numbers are where Siemens, GE and Philips put the b-value.
_OF_CONTRAST = (
    *("ImageType", "EchoNumbers", "EchoTime", "InversionTime", "DiffusionBValue", "DiffusionGradientOrientation"),
    *(0x0019100C, 0x00431039, 0x20011003),
)


def frame_axes(dataset: Any, frames: int) -> axes.Axes:
    """An enhanced image that goes through its positions several times has both depth and time."""
    with contextlib.suppress(*_MALFORMED):
        groups = dataset.PerFrameFunctionalGroupsSequence
        positions = [tuple(group.PlanePositionSequence[0].ImagePositionPatient) for group in groups]
        distinct = list(dict.fromkeys(positions))
        # Echoes may alternate at each position, while the whole is repeated in time.
        inner = next((index for index, each in enumerate(positions) if each != positions[0]), frames)
        outer = frames // (len(distinct) * inner)
        if positions == [each for each in distinct for _ in range(inner)] * outer:
            if inner == 1 or outer == 1:
                return axes.named(*(("TZ", (outer, len(distinct))) if inner == 1 else ("ZT", (len(distinct), inner))))
            return axes.named("TZQ", (outer, len(distinct), inner))
    return axes.named(axes.TIME if "FrameTime" in dataset else axes.UNKNOWN, [frames])


def _contrast(header: Any) -> tuple[str, ...]:
    found = []
    for key in _OF_CONTRAST:
        with contextlib.suppress(*_MALFORMED):
            found.append(str(header[key].value))
    return tuple(found)


def place(path: Path) -> Place:
    """By the distance along the slices' normal. A scout view across them is set apart."""
    header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    facing, distance, number = -1, 0.0, 0
    with contextlib.suppress(*_MALFORMED):
        normal = np.cross(*np.array(header.ImageOrientationPatient, float).reshape(2, 3))
        # To a micrometre, so that the last digits do not shuffle repeats of one slice.
        distance = round(float(np.nan_to_num(normal @ np.array(header.ImagePositionPatient, float))), 3)
        facing = int(np.abs(normal).argmax())
    with contextlib.suppress(*_MALFORMED):
        number = int(header.InstanceNumber)
    return Place(f"DICOM {header.get('SeriesInstanceUID', '')}", (facing, distance), _contrast(header), number)
