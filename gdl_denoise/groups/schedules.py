"""Which passes of group filtering `balanced` and `best` make, by the kind of noise."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from gdl_denoise.noise.model import NoiseModel

# A field whose log varies by more than this makes noise uneven.
_UNEVEN = 0.3


class Effort(Enum):
    LIGHT = 1
    THOROUGH = 2


class Schedule(NamedTuple):
    sizes: tuple[int, ...]  # of a patch, for each pass
    step: int  # between reference patches
    radius: int  # of the search
    members: int  # of a group
    boost: float  # on the noise variance; above one because the pilot holds noise of its own
    first_left: float = 0.9  # the share of noise handed on falls evenly from this to zero


# Results to average, with their shares.
Blend = dict[Schedule, float]
_PILOT = Schedule((), 1, 16, 1, 1)


def _for_correlated_noise(thorough: bool, channels: int) -> Blend:
    """It has fewer independent values a patch, so it takes larger patches and groups."""
    if channels == 1:
        # With no other channel to tell them apart, grain matches grain. The pilot has less of that fault.
        passes = Schedule((9,) * 4, 4, 32, 128, 1, 0) if thorough else Schedule((9,) * 2, 5, 16, 96, 1.2, 0)
        return {passes: 0.65, _PILOT: 0.35}
    size = 5 if channels <= 3 else 4
    return {
        Schedule((size + 1,) * 5, 5, 32, 128, 2.2, 0.5) if thorough else Schedule((size,) * 2, 5, 32, 128, 2, 0.5): 1
    }


def schedules(effort: Effort, noise: NoiseModel, detail: float) -> Blend:
    """`detail` is the number of atoms that the noise leaves worth spending on a patch."""
    thorough, channels = effort is Effort.THOROUGH, len(noise.spectrum.mixing)
    if not noise.spectrum.is_white:
        return _for_correlated_noise(thorough, channels)
    # The less detail stands out from the noise, the larger a patch must be to find its like.
    larger = sum(detail < bound for bound in (1.0, 0.7, 0.55))
    counts_photons = noise.level.gains.any()
    if channels > 1:
        size = 4 + (larger > 0)
        light, heavy = Schedule((size,) * 3, 4, 16, 48, 1), Schedule((size,) * 8, 3, 16, 40, 1)
    else:
        light, heavy = Schedule((6 + larger,) * 3, 5, 16, 48, 1.1), Schedule((6,) * 8, 4, 32, 64, 1.2)
        if counts_photons:
            # Every pass that hands on photon noise also hands on its spikes. Few passes and wide patches resist them.
            heavy = Schedule((9, 7) * 2 if larger else (8, 7, 7, 6), 4, 32, 64, 1.15, 0.7)
        elif larger:
            # With little detail, many passes at one size would come to match the noise itself.
            heavy = Schedule((7 + larger, 5 + larger) * 3, 4, 32, 64, 1.2, 0.75)
    if not thorough:
        return {light: 1}
    # Where the level varies, no one schedule suits the whole frame.
    is_uneven = counts_photons or np.log(noise.level.field + 1e-3).std() > _UNEVEN
    return {heavy: 0.7, light: 0.3} if is_uneven else {heavy: 1}
