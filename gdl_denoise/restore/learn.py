"""Learn a dictionary from a frame, and settle what its nonzeros may cost. Nothing is denoised here."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.restore.filtering.strength import noise_to_remove, noisy_image
from gdl_denoise.restore.plan import Plan
from gdl_denoise.settings import Settings
from gdl_denoise.sparse.codes import Codes

Progress = Callable[[float], None]


def silent(done: float) -> None:
    """The progress of work that nobody watches."""


class Learned(NamedTuple):
    dictionary: PatchDictionary  # for the pixels as the plan's layouts arrange them
    coder: PatchCoder
    budget: training.Budget
    codes: Codes | None = None  # of the training patches, which the paper makes its picture from


def learning_for(settings: Settings) -> training.Learning:
    preset = settings.preset
    return training.Learning(
        settings.n_atoms, settings.iterations or preset.iterations, preset.most_signals, settings.seed
    )


def training_grid(frame: Frame, settings: Settings) -> Grid:
    return Grid.spread(frame.pixels.shape, settings.patch_size)


def settle_budget(frame: Frame, settings: Settings, coder: PatchCoder) -> training.Budget:
    patches = (coder, noisy_image(frame, settings), training_grid(frame, settings))
    if settings.budget is None:
        return training.automatic_budget(*patches)
    return training.settle_budget(*patches, settings.budget, training.NOISE_PRICE)


def _coder(
    frame: Frame, settings: Settings, given: PatchDictionary | None, with_missing: bool, progress: Progress
) -> tuple[PatchDictionary, PatchCoder]:
    whitener = Whitener(noise_to_remove(frame, settings).spectrum_to_code(), settings.patch_size)
    if given is None:
        patches = (noisy_image(frame, settings), training_grid(frame, settings), whitener)
        atoms = training.learn_whitened(*patches, learning_for(settings), settings.budget, progress)
        given = PatchDictionary(atoms, settings.patch_size, frame.channels)
    return given, PatchCoder(given.atoms, whitener, with_missing=with_missing)


def learn(frames: list[Frame], plan: Plan, given: PatchDictionary | None, progress: Progress) -> Learned:
    """From the middle one of the frames, unless a dictionary is `given`. The coder serves them all."""
    frame, settings = frames[len(frames) // 2], plan.settings
    with_missing = any(each.missing is not None for each in frames)
    dictionary, coder = _coder(frame, settings, given, with_missing, progress)
    budget = settle_budget(frame, settings, coder)
    if settings.keeps_pixels:
        budget = budget._replace(suggested=None)
    elif settings.budget is not None:
        # A given budget shapes the dictionary, so the automatic one takes a dictionary of its own.
        automatic = replace(plan, asked=replace(plan.asked, budget=None)).settings
        _, other = _coder(frame, automatic, given, with_missing, silent)
        budget = budget._replace(suggested=settle_budget(frame, automatic, other).spent)
    return Learned(dictionary, coder, budget)
