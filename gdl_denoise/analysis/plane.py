"""An image as the analyses take it."""

import numpy as np
from numpy.typing import ArrayLike

from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.frame import Frame, Units
from gdl_denoise.options import PATCH_SIZE
from gdl_denoise.restore.api import channels_last, check_image
from gdl_denoise.transforms.normalisation import Normalisation


def working_plane(image: ArrayLike, channel_axis: int | None) -> tuple[Array, Units]:
    """(height, width, channels) float32 of moderate scale, with values that were not finite filled in."""
    array = np.asarray(image)
    check_image(array, channel_axis)
    plane = channels_last(array, channel_axis)
    if plane.ndim != 3 or min(plane.shape[:2]) < PATCH_SIZE:
        raise ValueError(f"the image must be one plane of at least {PATCH_SIZE}×{PATCH_SIZE} pixels, not {array.shape}")
    missing = ~np.isfinite(plane)
    frame = Normalisation.find(Frame(plane, missing)).forward(Frame(plane, missing))
    pixels, units = frame.pixels, frame.units
    fill_missing(pixels, missing)
    return pixels if pixels.shape[2] <= MOST_JOINT_CHANNELS else pixels.mean(axis=2, keepdims=True), units
