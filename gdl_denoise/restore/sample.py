"""One noise model and one dictionary for all the blocks of a volume that is too large to hold."""

from dataclasses import replace

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.restore.cutting import windows
from gdl_denoise.restore.filtering import scales as pipeline
from gdl_denoise.restore.frames import contrast, lanes_for, spread
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.restore.survey import KnownNoise, survey
from gdl_denoise.settings import Known, Settings
from gdl_denoise.transforms.channels import Frame

# The context that a block needs on each side, in planes and in pixels.
MARGINS = (windows.MARGIN, pipeline.MARGIN)


def calibrated(
    sample: Array, mask: Array | None, settings: Settings, dictionary: PatchDictionary | None, *, planar: bool = False
) -> tuple[Settings, PatchDictionary]:
    """What to give `denoise_stack` for each block. `sample` is (planes, height, width, channels)."""
    frames: list[Frame] = [(plane, None if mask is None else mask[i]) for i, plane in enumerate(sample)]
    lanes = lanes_for([frames[i] for i in spread(len(frames))], settings, planar)
    noises = []
    for parts in zip(*map(lanes.split, frames), strict=True):
        values, missing = max(parts, key=lambda part: contrast(part[0]))
        found = survey(values, missing, lanes.settings(settings))
        # Where a block lies within the sample's frame means nothing.
        noise = replace(found.noise, level=found.noise.level.without_field())
        # A sample without noise, such as an empty corner, must not speak for the rest.
        noises.append(KnownNoise(found.units, noise, found.estimated_sigma, found.kinds) if noise.sigma else None)
    settings = replace(settings, known=Known(lanes, noises))
    if dictionary is None:
        richest = int(np.argmax([contrast(plane) for plane in sample]))
        atoms = denoise_stack(*frames[richest], settings, None, lambda done: None, planar=planar).dictionary
        dictionary = PatchDictionary(atoms, settings.patch_size, atoms.shape[1] // settings.patch_size**2)
    return settings, dictionary
