"""Deal a frame's channels into the parts that are denoised, and join the parts' results."""

from dataclasses import replace

import numpy as np

from gdl_denoise.coding.dictionary import joint_channels
from gdl_denoise.frame import Frame
from gdl_denoise.restore.output import Restored
from gdl_denoise.restore.result import Noise, Result
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Split
from gdl_denoise.transforms.channels import ChannelRuns
from gdl_denoise.transforms.subspace import Subspace


def find_split(sample: list[Frame], settings: Settings, planar: bool) -> Split:
    """For frames like those of the sample. `planar` channels are separate exposures, and take a grey dictionary."""
    width = 1 if planar else joint_channels(sample[0].channels)
    return Subspace.find(sample, width, settings) or ChannelRuns.find(sample, width, settings)


def joined(split: Split, frame: Frame, parts: tuple[Restored, ...], settings: Settings) -> Result:
    noise = parts[0].noise if len(parts) == 1 else Noise.pooled([part.noise for part in parts])
    if (sigma := split.stored_sigma(frame.channels)) is not None:
        sigma_map = noise.sigma_map * (sigma / noise.sigma) if noise.sigma else noise.sigma_map + sigma
        noise = replace(noise, sigma=sigma, estimated_sigma=sigma, sigma_map=sigma_map)
    main = next((part for part in parts if part.budget.spent), parts[0])
    return Result(
        image=split.join(frame, [part.image for part in parts]),
        dictionary=main.dictionary.atoms.copy(),
        usage=parts[0].usage if len(parts) == 1 else np.mean([part.usage for part in parts], axis=0),
        K=main.budget.spent if settings.budget is None else settings.budget,
        noise=noise if settings.sigma is None else replace(noise, sigma=settings.sigma),
        suggested_K=main.budget.suggested,
        atom_counts=np.sum([part.atom_counts for part in parts], axis=0),
        _steps=frozenset().union(*(part.steps for part in parts)),
    )
