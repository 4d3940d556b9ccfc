"""A first reading of the noise level, at the finest frequencies and as if the noise were white."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, sample_rows
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.level.dct_blocks import Blocks, sample_blocks
from gdl_denoise.noise.level.fit import fit_white_level
from gdl_denoise.noise.model import Level

# With fewer usable blocks than this, the picture is drawn, and the rest are its curves and gradients.
_LEAST_USABLE = 0.04
# Steps wider than this share of the range are coarser than 8 bits, and more likely photons than grey levels.
_FEW_LEVELS_STEP = 0.007


class Reading(NamedTuple):
    level: Level
    blocks: Blocks
    clipping: Clipping


def first_reading(image: Array, missing: Array | None, step: float, clipping: Clipping) -> Reading | None:
    """None for a drawing, which has no noise. `step` is the gap between the values that the image can hold."""
    blocks = sample_blocks(image, missing, clipping, step)
    if blocks.usable.mean() <= _LEAST_USABLE * (1 if missing is None else 1 - sample_rows(missing).mean()):
        return None
    level = fit_white_level(blocks, clipping.high)
    if clipping.at_low:
        darkest = np.full((*blocks.grid.shape, image.shape[2]), clipping.low, np.float32)
        # Counts of photons pile up at zero without having been cut off: their noise there is a few steps at most.
        steps = 4 if step > _FEW_LEVELS_STEP else 2
        if np.median(level.at(darkest[::4, ::4], *(each[::4] for each in blocks.centres))) < (steps * step) ** 2:
            return first_reading(image, missing, step, replace(clipping, at_low=False))
    return Reading(level, blocks, clipping)
