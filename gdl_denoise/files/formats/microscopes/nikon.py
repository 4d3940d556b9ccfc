"""Nikon's ND2, through nd2. Each position of the stage is a series."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.axes import CHANNELS, DEPTH, TIME
from gdl_denoise.files.formats.dimensions import COLUMNS, ROWS, SAMPLES, Dimension
from gdl_denoise.files.formats.microscopes.series import Contents, Series, parsing
from gdl_denoise.files.limits import Limits

_POSITION = "position"


def _milliseconds(loop: Any) -> float:
    """Between frames: as planned, or else as measured. A loop of several phases may have no one interval."""
    phases = getattr(loop.parameters, "periods", [loop.parameters])
    intervals = {phase.periodMs or phase.periodDiff.avg for phase in phases}
    return float(intervals.pop() or 0) if len(intervals) == 1 else 0


def _of_loop(loop: Any, depth: float) -> Dimension:
    if loop.type.endswith("TimeLoop"):
        return Dimension(TIME, loop.count, _milliseconds(loop) / 1000, "s")
    if loop.type == "ZStackLoop":
        return Dimension(DEPTH, loop.count, depth, "µm")
    return Dimension(_POSITION if loop.type == "XYPosLoop" else "loop", loop.count)


def _frames(file: Any, loops: list[Dimension], frame: list[Dimension], position: int) -> Array:
    """Frame by frame, since the library's whole array has its channels interleaved, and would be copied again."""
    numbers = np.arange(math.prod(each.length for each in loops)).reshape([each.length for each in loops])
    numbers = numbers[tuple(position if each.name == _POSITION else slice(None) for each in loops)]
    values = np.empty((numbers.size, *(each.length for each in frame)), file.dtype)
    for target, number in zip(values, numbers.flat, strict=True):
        target[...] = file.read_frame(number).reshape(target.shape)
    # Colour cameras' pictures are stored with blue first, unless they are JPEG 2000, and the library leaves them so.
    return values[..., ::-1] if frame[-1].name == SAMPLES and not file.is_legacy else values


def _series(file: Any, sizes: Any) -> Iterator[Series]:
    channels, samples = file.metadata.channels or [], file.components_per_channel
    is_calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    x, y, z = (step * is_known for step, is_known in zip(file.voxel_size(), is_calibrated, strict=True))
    loops = [_of_loop(loop, z) for loop in file.experiment]
    frame = [
        Dimension(CHANNELS, sizes.channelCount or 1, labels=tuple(each.channel.name for each in channels)),
        Dimension(ROWS, sizes.heightPx, y, "µm"),
        Dimension(COLUMNS, sizes.widthPx, x, "µm"),
        Dimension(SAMPLES if samples == 3 else CHANNELS, samples),
    ]
    stage = next((loop for loop in file.experiment if loop.type == "XYPosLoop"), None)
    names = dict(enumerate(point.name for point in stage.parameters.points)) if stage else {}
    # The library gives zeros for the frames that an experiment was stopped short of.
    was_stopped = sizes.sequenceCount < math.prod(each.length for each in loops)
    dimensions = [each for each in loops if each.name != _POSITION] + frame
    for position in range(stage.count if stage else 1):
        name = (names.get(position) or f"{_POSITION} {position + 1}") if stage else ""
        yield Series(name, dimensions, file.dtype, partial(_frames, file, loops, frame, position), was_stopped)


@contextlib.contextmanager
def opened(path: Path, limits: Limits) -> Iterator[Contents]:
    with nd2.ND2File(path.absolute()) as file:
        with parsing("index"):
            sizes = file.attributes
        yield Contents(_series(file, sizes), ["any regions and binary layers"])
