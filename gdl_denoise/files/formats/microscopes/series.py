"""From the arrays that a microscope's library reads to pictures with the axes that OME has."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import axes
from gdl_denoise.files.axes import CHANNELS, DEPTH, TIME
from gdl_denoise.files.formats.dimensions import COLUMNS, ROWS, SAMPLES, Dimension, spacing
from gdl_denoise.files.formats.volumes import in_our_order
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import UNSCALED, Calibration
from gdl_denoise.files.picture import Colour, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

_OME_AXES = (DEPTH, TIME, CHANNELS)


class Series(NamedTuple):
    """One array of a file, which has not been decoded yet."""

    name: str
    dimensions: list[Dimension]
    dtype: np.dtype[Any]
    load: Callable[[], Array]  # in that order of dimensions; those of length one may be left out
    has_gaps: bool = False  # where nothing was recorded, it has zeros
    apart: tuple[str, ...] = ()  # names of dimensions along which planes are no neighbours, such as views


class Contents(NamedTuple):
    """What an adapter's `opened` gives."""

    series: Iterable[Series]
    lost: list[str]  # it may grow while the series are listed


@contextlib.contextmanager
def parsing(part: str) -> Iterator[None]:
    """What a parser raises on damage holds little but the bytes that it stopped at."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"its {part} is broken, or the file is cut short") from error


class _Layout(NamedTuple):
    """Which of a series' dimensions, by number, play each part."""

    apart: list[int]  # each step along these is a picture of its own
    leading: list[int]
    plane: list[int]
    samples: list[int]

    @classmethod
    def of(cls, series: Series) -> "_Layout | None":
        """None if it has no plane."""
        names = {index: each.name for index, each in enumerate(series.dimensions) if each.length != 1}
        last = {name: index for index, name in names.items()}
        free = [index for index, name in names.items() if name not in (CHANNELS, SAMPLES, *series.apart)]
        plane = sorted((last[ROWS], last[COLUMNS])) if ROWS in last and COLUMNS in last else free[-2:]
        if len(plane) < 2 or series.dtype.kind not in "buif":
            return None
        samples = [last[SAMPLES]] if SAMPLES in last else []
        others = [index for index in names if index not in plane + samples]
        # OME has each of its three axes once. One of another meaning can stand in for any that is not there.
        own = [index for index in others if names[index] in _OME_AXES and last[names[index]] == index]
        strangers = [index for index in others if names[index] not in (*_OME_AXES, *series.apart)]
        leading = sorted([*own, *reversed(strangers)][: len(_OME_AXES)])
        return cls([index for index in others if index not in leading], leading, plane, samples)


def _sizes(series: Series, layout: _Layout) -> tuple[int, int, int, int, int]:
    """How many pictures it makes, and the shape of each."""
    pictures, planes, (height, width), samples = ([series.dimensions[at].length for at in part] for part in layout)
    return math.prod(pictures), math.prod(planes), height, width, math.prod(samples)


def _losses(series: Series, layout: _Layout) -> Iterator[str]:
    parts = dict(zip(layout.plane, (ROWS, COLUMNS), strict=True))
    for index in sorted(layout.apart + layout.leading + layout.plane):
        each = series.dimensions[index]
        part = parts.get(index, each.name if index in layout.leading else "")
        if each.has_step and not each.spacing_as(part):
            yield f"the step of {abs(each.step):.6g} {each.unit}".strip()
        if index == layout.plane[0] and each.name in (COLUMNS, DEPTH, TIME):
            yield f"that its first axis is {each.name} and not Y"
        if index in layout.leading and each.name and each.name not in _OME_AXES:
            yield f"the meaning of the axis {each.name}"


def _pictures(series: Series, layout: _Layout) -> Iterator[Picture]:
    dimensions, order = series.dimensions, [index for part in layout for index in part]
    values = in_our_order(series.load()).reshape([each.length for each in dimensions])
    values = np.moveaxis(values, order, range(len(order)))
    # OME has no half floats.
    values = values.astype(np.float32) if values.dtype == np.float16 else values
    apart, leading, (rows, columns), _ = ([dimensions[index] for index in part] for part in layout)
    channels = [each.labels for at, each in enumerate(dimensions) if each.name == CHANNELS and at not in layout.apart]
    for place in np.ndindex(*(each.length for each in apart)):
        steps = (f"{each.name or 'part'} {at + 1}" for each, at in zip(apart, place, strict=True))
        yield Picture(
            values[place].reshape(_sizes(series, layout)[1:]),
            Colour.RGB if layout.samples else Colour.GREY,
            calibration=Calibration(scales=UNSCALED, fill=0 if series.has_gaps else None),
            metadata=Metadata(spacing=spacing(leading, rows, columns), channels=max(channels, key=len, default=())),
            axes=axes.named((each.name for each in leading), (each.length for each in leading)),
            name=", ".join(filter(None, (series.name, *steps))),
        )


def pictures_in(contents: Contents, limits: Limits) -> tuple[list[Picture], tuple[str, ...]]:
    """With the names of what is lost. Nothing is decoded until all is admitted."""
    chosen, lost = [], ["the microscope's settings and other metadata"]
    for series in contents.series:
        if (layout := _Layout.of(series)) is None:
            kind = "a spectrum or a line" if series.dtype.kind in "buif" else "not real numbers"
            lost.append(f"{series.name or 'a series'} ({kind})")
            continue
        count, planes, height, width, samples = _sizes(series, layout)
        limits.admit(count * planes, height, width, samples, series.dtype.itemsize)
        chosen.append((series, layout))
        lost += _losses(series, layout)
    if not chosen:
        rest = ", ".join(dict.fromkeys(lost[1:] or contents.lost))
        raise FileProblem("it holds no picture" + (f", only {rest}" if rest else ""))
    return [picture for each in chosen for picture in _pictures(*each)], (*lost, *contents.lost)
