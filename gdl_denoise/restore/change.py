"""How much a result differs from its input."""

import math
import sys
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import spans
from gdl_denoise.frame import Frame
from gdl_denoise.restore.analyse import Finder
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.no_data import Holes, NoDataMarks, NotFinite
from gdl_denoise.transforms.normalisation import Normalisation

_BAND_VALUES = 1 << 18


class Change(NamedTuple):
    removed: float  # the root mean square
    values: int  # how many it is taken over

    @classmethod
    def pooled(cls, parts: "Iterable[Change]") -> "Change":
        parts = [each for each in parts if each.values]
        total = sum(each.values for each in parts)
        # Unlike a sum of squares, hypot cannot overflow.
        return cls(math.hypot(*(each.removed * math.sqrt(each.values / total) for each in parts)), total)


def _of_values(before: Array, after: Array) -> Change:
    # Halved, so that the difference of the largest floats is finite.
    halves = np.abs(after.astype(float) / 2 - before.astype(float) / 2)
    if not (most := float(halves.max(initial=0))):
        return Change(0.0, before.size)
    return Change(min(2 * (most * math.sqrt(np.square(halves / most).mean())), sys.float_info.max), before.size)


def change_between(
    before: Array, after: Array, unknown: Array | None, settings: Settings, steps: Collection[str]
) -> Change:
    """Over those values of (..., height, width, channels) that are data. `steps` are the result's."""
    parts = []
    for index in np.ndindex(before.shape[:-3]):
        old, new = before[index], after[index]
        missing = None if unknown is None else np.broadcast_to(unknown, before.shape)[index]
        if Holes.__name__ in steps or NoDataMarks.__name__ in steps:
            missing = Finder(settings).take((NotFinite, Holes, Normalisation, NoDataMarks), Frame(old, missing)).missing
        for rows in spans(len(old), max(_BAND_VALUES // old[0].size, 1)):
            is_data = np.isfinite(old[rows]) & np.isfinite(new[rows]) & (missing is None or ~missing[rows])
            parts.append(_of_values(old[rows][is_data], new[rows][is_data]))
    return Change.pooled(parts)
