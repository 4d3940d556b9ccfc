"""What each preset does, as data."""

from enum import Enum
from typing import NamedTuple

from gdl_denoise import options
from gdl_denoise.engine.grid import TRAINING_PATCHES


class Effort(Enum):
    """What group filtering may cost."""

    BRIEF = 0
    LIGHT = 1
    THOROUGH = 2


class Preset(NamedTuple):
    # GDL as in the paper: no noise model, and nothing after it.
    as_published: bool
    # Whether every patch of a small picture is coded, rather than every second row and column.
    is_dense: bool
    # The dictionary is learned from so many patches, in so many rounds. Groups make up for a rougher one.
    most_signals: int
    iterations: int
    # What group filtering may cost, if there is any.
    effort: Effort | None
    # The time for a pixel relative to `fast`, for the progress bar.
    cost: float
    # What serves a small picture better in the same time, unless a budget is given.
    when_small: "Preset | None" = None


_BRIEF = Preset(False, is_dense=False, most_signals=5_000, iterations=3, effort=Effort.BRIEF, cost=2)

PRESETS = {
    "paper": Preset(True, False, TRAINING_PATCHES, options.ITERATIONS, effort=None, cost=0.2),
    "fast": Preset(False, is_dense=True, most_signals=24_000, iterations=6, effort=None, cost=1, when_small=_BRIEF),
    "balanced": Preset(False, is_dense=False, most_signals=10_000, iterations=3, effort=Effort.LIGHT, cost=2),
    "best": Preset(False, is_dense=True, most_signals=24_000, iterations=6, effort=Effort.THOROUGH, cost=60),
}
