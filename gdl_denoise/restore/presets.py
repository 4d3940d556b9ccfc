"""What each preset does, as data."""

from typing import NamedTuple

from gdl_denoise.engine.grid import TRAINING_PATCHES
from gdl_denoise.groups.schedules import Effort


class Preset(NamedTuple):
    # GDL as in the paper: no noise model, and nothing after it.
    as_published: bool
    # Images up to this size have every patch coded, and larger ones every second row and column.
    dense_pixels: int
    # The training patches that the dictionary is learned from. Groups make up for a rougher one.
    most_signals: int
    # What group filtering may cost, if there is any.
    effort: Effort | None
    # The time for a pixel relative to `fast`, for the progress bar.
    cost: float


PRESETS = {
    "paper": Preset(as_published=True, dense_pixels=0, most_signals=TRAINING_PATCHES, effort=None, cost=0.2),
    "fast": Preset(as_published=False, dense_pixels=2_000_000, most_signals=24_000, effort=None, cost=1),
    "balanced": Preset(as_published=False, dense_pixels=0, most_signals=10_000, effort=Effort.LIGHT, cost=2),
    "best": Preset(as_published=False, dense_pixels=2_000_000, most_signals=24_000, effort=Effort.THOROUGH, cost=40),
}
