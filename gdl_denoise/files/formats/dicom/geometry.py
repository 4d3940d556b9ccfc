"""Where the frames of a DICOM file lie, and where the file lies in its series."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from gdl_denoise.files import axes
from gdl_denoise.files.format import Place

_MALFORMED = (AttributeError, LookupError, TypeError, ValueError)


def frame_axes(dataset: Any, frames: int) -> axes.Axes:
    """An enhanced image that goes through its positions several times has both depth and time."""
    with contextlib.suppress(*_MALFORMED):
        groups = dataset.PerFrameFunctionalGroupsSequence
        positions = [tuple(group.PlanePositionSequence[0].ImagePositionPatient) for group in groups]
        distinct = list(dict.fromkeys(positions))
        times = frames // len(distinct)
        if positions == distinct * times:
            return axes.named("TZ", (times, len(distinct)))
        if positions == [each for each in distinct for _ in range(times)]:
            return axes.named("ZT", (len(distinct), times))
    return axes.named(axes.TIME if "FrameTime" in dataset else axes.UNKNOWN, [frames])


def place(path: Path) -> Place:
    """By the distance along the slices' normal, and then by number. A scout view across them is set apart."""
    header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    facing, distance, number = -1, 0.0, 0
    with contextlib.suppress(*_MALFORMED):
        normal = np.cross(*np.array(header.ImageOrientationPatient, float).reshape(2, 3))
        # To a micrometre, so that the last digits do not shuffle repeats of one slice.
        distance = round(float(np.nan_to_num(normal @ np.array(header.ImagePositionPatient, float))), 3)
        facing = int(np.abs(normal).argmax())
    with contextlib.suppress(*_MALFORMED):
        number = int(header.InstanceNumber)
    return Place(f"DICOM {header.get('SeriesInstanceUID', '')}", (facing, distance, number))
