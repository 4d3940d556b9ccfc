"""The confidence in a verdict. Noise is believed as far as the quietest ground in the picture shows it alone."""

from collections.abc import Sequence

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.noise.confidence import Confidence
from gdl_denoise.noise.estimator.bands import AREAS, BANDS, leakage
from gdl_denoise.noise.estimator.cells import Cells, narrow_ground
from gdl_denoise.noise.estimator.network import Verdict
from gdl_denoise.noise.halftone import HALFTONE_SHARES, periodic_share

# The least deviation to filter at, as a share of the finest grain. See `NoiseModel.to_remove`.
_FAINTEST = 0.75
# Where the noise is surely smooth, and where that was a close call: the log odds of white noise; the power of the
# quietest cells, over the noise's, from which belief falls and at which it is least; and the share that it was best
# to remove from simulated pictures beyond that.
_ODDS, _DOUBTED, _UNSEEN, _LEAST = (-5, -1.8), (2, 0.9), (4, 1.2), (0.6, 0.15)
# In even grain or texture, the narrow ground holds a third of a cell's power, and never under a tenth. Between
# these shares, a cell turns into strokes on a ground.
_STROKES = (0.005, 0.015)
# The narrow ground of white noise holds this share of its variance.
_GROUND_OF_NOISE = 0.55
_IN_CELLS = AREAS * [band.scale == 0 for band in BANDS]


def _is_strokes(cells: Cells) -> float:
    """From 0 to 1: how far the quieter cells are strokes on a ground, as in a page of type."""
    shown = np.exp(cells.powers[cells.usable, : len(BANDS)]) @ _IN_CELLS
    quieter = shown <= median(shown)
    return float(np.interp(median(narrow_ground(cells)[cells.usable][quieter] / shown[quieter]), _STROKES, (1, 0)))


def _belief(cells: Cells, verdict: Verdict, is_strokes: float) -> float:
    """One fit's. It is the less, the nearer smooth noise came to being white."""
    noise = np.exp(verdict.level) * (np.exp(verdict.power[0]) @ leakage() @ _IN_CELLS)
    quietest = np.quantile((np.exp(cells.powers[:, : len(BANDS)]) @ _IN_CELLS / noise)[cells.usable], 0.02)
    start, end, least = (float(np.interp(verdict.white_odds, _ODDS, each)) for each in (_DOUBTED, _UNSEEN, _LEAST))
    belief = float(1 - (1 - verdict.whiteness) * np.interp(quietest, (start, end), (0, 1 - least)))
    # No cell of a page is quiet, but the ground between its strokes is.
    return max(belief, is_strokes)


def confidence_in(
    verdicts: Sequence[Verdict], whiteness: float, cells: Cells, image: Array, over_first_reading: float
) -> Confidence:
    """`over_first_reading` is the estimated deviation over that of the first reading."""
    is_strokes = _is_strokes(cells)
    # On a page, the first reading is of the strokes.
    grain = min(float(median(narrow_ground(cells)[cells.usable])) / _GROUND_OF_NOISE, 1) ** is_strokes
    # As for the level, one fit that errs grossly is outvoted. Doubt counts only as far as the noise is not white.
    of_kind = max(float(median([_belief(cells, each, is_strokes) for each in verdicts])), whiteness)
    if of_kind <= 0.99:
        # A halftone screen fills every cell too, but cannot be what was taken for grain.
        of_kind = float(np.interp(periodic_share(image), HALFTONE_SHARES, (of_kind, 1)))
    return Confidence(min((over_first_reading / _FAINTEST) ** 2 / grain, 1.0), of_kind)
