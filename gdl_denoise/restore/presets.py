"""What each preset does, as data."""

from typing import NamedTuple

from gdl_denoise.coding.training import Practice
from gdl_denoise.groups.schedules import Effort


class Preset(NamedTuple):
    # GDL as in the paper: no noise model, and nothing after it.
    as_published: bool
    # Whether every patch of a small picture is coded, rather than every second row and column.
    is_dense: bool
    # How long the dictionary is learned. Groups make up for a rougher one.
    practice: Practice
    # What group filtering may cost, if there is any.
    effort: Effort | None
    # The time for a pixel relative to `fast`, for the progress bar.
    cost: float
    # What serves a small picture better in the same time, unless a budget is given.
    when_small: "Preset | None" = None


_FULL_PRACTICE = Practice(most_signals=24_000, rounds=6)
_BRIEF = Preset(as_published=False, is_dense=False, practice=Practice(5_000, 3), effort=Effort.BRIEF, cost=2)

PRESETS = {
    "paper": Preset(as_published=True, is_dense=False, practice=_FULL_PRACTICE, effort=None, cost=0.2),
    "fast": Preset(as_published=False, is_dense=True, practice=_FULL_PRACTICE, effort=None, cost=1, when_small=_BRIEF),
    "balanced": Preset(as_published=False, is_dense=False, practice=Practice(10_000, 4), effort=Effort.LIGHT, cost=2),
    "best": Preset(as_published=False, is_dense=True, practice=_FULL_PRACTICE, effort=Effort.THOROUGH, cost=60),
}
