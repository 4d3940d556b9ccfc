"""Deal a frame into the parts that are denoised, and join the parts' results."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary, joint_channels
from gdl_denoise.coding.training import Budget
from gdl_denoise.doubts import Doubt, phrases
from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.region import Shape
from gdl_denoise.restore.output import Restored
from gdl_denoise.restore.result import Noise, Result
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Split
from gdl_denoise.transforms.channels import ChannelRuns
from gdl_denoise.transforms.panels import Panels
from gdl_denoise.transforms.subspace import Subspace
from gdl_denoise.transforms.unrelated_channels import UnrelatedChannels

# The first that is found is taken. Where none is, neighbouring channels go together.
SPLITS: tuple[type[Split], ...] = (Subspace, UnrelatedChannels, Panels)


def find_split(sample: list[Frame], settings: Settings, planar: bool, without: Collection[type[Split]] = ()) -> Split:
    """For frames like those of the sample. `planar` channels are separate exposures, and take a grey dictionary."""
    width = 1 if planar else joint_channels(sample[0].channels)
    found = (kind.find(sample, width, settings) for kind in SPLITS if kind not in without)
    return next(filter(None, found), None) or ChannelRuns.find(sample, width, settings)


def settings_for(split: Split, part: int, settings: Settings) -> Settings:
    budget = None if settings.budget is None else int(settings.budget * split.budget_shares()[part])
    return replace(split.settings(settings), budget=budget)


def main_lesson(split: Split, lessons: Sequence[tuple[PatchDictionary, Budget]]) -> tuple[PatchDictionary, Budget]:
    """The dictionary and the budget that stand for all the parts, given each one's."""
    budgets = [budget for _, budget in lessons]
    if not split.are_apart:
        return next((each for each in lessons if each[1].spent), lessons[0])
    main = max(range(len(budgets)), key=lambda part: budgets[part].spent)
    suggestions = [each.suggested for each in budgets if each.suggested is not None]
    total = budgets[main]._replace(
        spent=sum(each.spent for each in budgets), suggested=sum(suggestions) if suggestions else None
    )
    return split.unpack_atoms(lessons[main][0], main), total


def _usage(split: Split, parts: Sequence[Restored], size: Shape) -> Array:
    """Parts that are apart add up, as they do in the budget."""
    if len(parts) == 1 or not split.are_apart:
        return parts[0].usage if len(parts) == 1 else np.mean([part.usage for part in parts], axis=0)
    usage = np.zeros(size, np.float32)
    for place, part in zip(split.places(size), parts, strict=True):
        usage[place] += part.usage
    return usage


def _noise(split: Split, parts: Sequence[Restored], frame: Frame) -> Noise:
    noises, size = [part.noise for part in parts], frame.pixels.shape[:2]
    if len(parts) > 1:
        noises = [each.placed(place, size) for each, place in zip(noises, split.places(size), strict=True)]
        weights = [part.image.size for part in parts]
        noise = Noise.pooled(noises, weights if split.are_apart else None)
    else:
        (noise,) = noises
    if (sigma := split.stored_sigma(frame.channels)) is None:
        return noise
    sigma_map = noise.sigma_map * (sigma / noise.sigma) if noise.sigma else noise.sigma_map + sigma
    return replace(noise, sigma=sigma, estimated_sigma=sigma, sigma_map=sigma_map)


def joined(split: Split, frame: Frame, parts: Sequence[Restored], settings: Settings) -> Result:
    dictionary, budget = main_lesson(split, [(part.dictionary, part.budget) for part in parts])
    noise = _noise(split, parts, frame)
    doubts = frozenset(fault.doubt for part in parts for fault in part.faults)
    return Result(
        image=split.join(frame, [part.image for part in parts]),
        dictionary=dictionary.atoms.copy(),
        usage=_usage(split, parts, frame.pixels.shape[:2]),
        K=budget.spent if settings.budget is None else settings.budget,
        noise=noise if settings.sigma is None else replace(noise, sigma=settings.sigma),
        suggested_K=budget.suggested,
        atom_counts=np.sum([part.atom_counts for part in parts], axis=0),
        doubts=phrases(doubts if split.hold_light else doubts - {Doubt.LIGHT_CHANGED}),
        _steps=frozenset(step.__name__ for part in parts for step in part.steps),
    )
