"""A volume of any size, and a way to run the command with smaller blocks."""

import numpy as np

from gdl_denoise.engine.arrays import Array

WITH_BLOCKS = (
    "import gdl_denoise.batch.store.stores as s; s.BLOCK_VOXELS = {}; from gdl_denoise.cli.denoise import main; main()"
)


def clean_plane(z: int, side: int) -> Array:
    """Winding walls over a slow swell. Nothing in it lines up with a block, and the truth never has to be stored."""
    y, x = np.ogrid[:side, :side]
    walls = np.sin(x / 9.1 + 2 * np.sin(y / 23.7 + z / 17.3)) + np.sin(y / 11.3 + 2 * np.sin(x / 29.9 - z / 13.1))
    return (300 + 60 * np.tanh(3 * walls) + 40 * np.sin((x + y + 3 * z) / 157)).astype(np.float32)
