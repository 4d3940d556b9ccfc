"""Which values of a picture are impulses. Standing out is not enough: a star, a spot or a particle does that too."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.artefacts.lone.dense import are_dense, find_dense_impulses
from gdl_denoise.artefacts.lone.marks import spare_marks
from gdl_denoise.artefacts.lone.population import are_defects
from gdl_denoise.artefacts.lone.stuck import mark_stuck, stuck_values
from gdl_denoise.artefacts.lone.suspects import CLEAR, SUSPECT, Suspects, find_suspects, rough_deviation
from gdl_denoise.engine.arrays import Array, sample_rows
from gdl_denoise.engine.neighbours import offsets
from gdl_denoise.noise.halftone import are_halftone_dots

# Where more than this share of the values are clear suspects, all suspects are judged. Otherwise the tail of the
# noise would outnumber the defects, and only those beyond so many deviations are.
_COMMON, _CERTAIN = 1e-3, 12
# Where more neighbours than this share are equal, the picture is drawn, and its lone pixels are meant.
_TIES_IN_GRAPHICS = 0.4
# A lone pixel lifts those beside it by less than this share. A star that is 1.4 pixels wide lifts them by as much.
SHARP = 0.3
# Demosaicing spreads a hot pixel evenly over its own colour, lifting by a quarter or a half, with some leak.
_SPREAD, _MOST_TILT, _MOST_LEAK, _LEAK = (0.12, 0.62), 0.3, 0.55, 0.15
# A picture has coloured specks of its own, among its detail. So several crosses must be even, on ground that is this
# many times smoother than they are high, and a good share of them all.
_PLAIN, _FEWEST_PLAIN, _LEAST_PLAIN_SHARE = 14.0, 4, 0.3
# In deviations of the colour around it.
_LEAST_TINT = 5.6


class Survey(NamedTuple):
    """The suspects of a picture."""

    suspects: Suspects
    scores: Array  # each one's height, in deviations
    step: float  # the least deviation that the rounding of the values allows

    @classmethod
    def of(cls, image: Array, value_step: float) -> "Survey":
        # Photon counts in the dark are a step or two above a floor of zeros.
        step = max(min(0.75 * value_step, 0.1), 2e-3)
        # A lone photon towers over a dark floor, but not over the noise of the lit parts.
        least = max(step, 0.8 * rough_deviation(image))
        suspects = find_suspects(image, least)
        scores = np.abs(suspects.heights) / np.maximum(suspects.deviations, least)
        return cls(
            suspects._replace(deviations=np.maximum(suspects.deviations, min(step, value_step / 2))), scores, step
        )

    @property
    def lone(self) -> Suspects:
        """Those that stand out clearly, and by themselves."""
        return self.suspects.where((self.scores >= CLEAR) & (self.suspects.lifts < SHARP))


def _mark_demosaiced(suspects: Suspects, found: Array) -> bool:
    """Defects that were spread into crosses. Stars shine in all colours, and lie anywhere within their pixel."""
    is_cross = (_SPREAD[0] < suspects.lifts) & (suspects.lifts < _SPREAD[1]) & (suspects.tilts < _MOST_TILT)
    crosses = suspects.where(is_cross & (suspects.tints > _LEAST_TINT) & (suspects.leaks < _MOST_LEAK))
    colours = crosses.places[(crosses.heights > _PLAIN * crosses.deviations) & (crosses.tilts < _MOST_TILT / 2)] % 3
    if len(colours) < max(_FEWEST_PLAIN, _LEAST_PLAIN_SHARE * len(crosses.places)) or len(set(colours)) < 2:
        return False
    rows, columns, channels = np.unravel_index(crosses.places, found.shape)
    struck = (channels[:, None] == np.arange(3)) | (crosses.leaks > _LEAK)[:, None]
    for down, across in offsets(0, 1):
        found[(rows + down).clip(0, len(found) - 1), (columns + across).clip(0, found.shape[1] - 1)] |= struck
    return True


def find_impulses(image: Array, value_step: float, *, needs_proof: bool = True) -> tuple[Array, str]:
    """Which values of a (height, width, channels) image are impulses, and the words for the kind that prevails."""
    survey, sample, found = Survey.of(image, value_step), sample_rows(image), np.zeros(image.shape, bool)
    (suspects, scores, step), lone = survey, survey.lone.places
    is_drawn = bool(np.mean(sample[:, 1:] == sample[:, :-1]) > _TIES_IN_GRAPHICS)
    stuck = stuck_values(image, image.take(lone), step, is_drawn)
    mark_stuck(image, stuck, found)
    words = "salt and pepper" if len(stuck) > 1 else "hot or dead pixels"
    if not is_drawn:
        bar = SUSPECT if len(lone) > _COMMON * image.size else _CERTAIN
        # Stuck values say nothing of the others, and one that stands out needs no further proof.
        is_stuck = np.isin(image.take(suspects.places), list(stuck))
        proved = are_defects(suspects, (scores >= CLEAR) & ~is_stuck, image.size) | is_stuck & (suspects.lifts < SHARP)
        found.put(suspects.places[proved & (scores >= bar)], True)
        if are_dense(image, list(stuck), step):
            found, words = found | find_dense_impulses(image, step), "impulses of any value"
    spare_marks(image, found)
    if found.any() and are_halftone_dots(image, found):
        found[:] = False
    if not (is_drawn or stuck) and words == "hot or dead pixels" and _mark_demosaiced(suspects, found):
        words = "hot pixels spread by demosaicing"
    if not needs_proof:
        found.put(lone, True)
    return found, words
