"""Which stored values of a picture are marks for no data."""

from dataclasses import replace

from gdl_denoise.batch.cleaning.units import TrueUnits
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.picture import Picture
from gdl_denoise.transforms.flags import find_flags
from gdl_denoise.transforms.marks import as_marks, either, marked, values_at


def marks_of(picture: Picture, named: tuple[float, ...]) -> Array:
    """The one that its header states, and those that the user has named."""
    calibration = picture.calibration
    stated = () if calibration.no_data is None else (calibration.no_data,)
    return as_marks((*stated, *map(calibration.as_stored, named)), picture.pixels.dtype)


def no_data_in(picture: Picture, named: tuple[float, ...]) -> Array | None:
    """Where it holds a mark or a detector's flag."""
    found = marked(picture.pixels, marks_of(picture, named))
    flags = find_flags(TrueUnits.of(picture).forward(picture.pixels), found)
    return either(found, flags)


def with_marks(result: Picture, source: Picture, named: tuple[float, ...]) -> Picture:
    """Flags are told by their noise, so it is the source that is asked. Raw values are developed, which leaves none."""
    if source.sensor:
        return result
    marks = (*marks_of(source, named).tolist(), *values_at(source.pixels, no_data_in(source, named)))
    return replace(result, marks=tuple(dict.fromkeys(marks)))
