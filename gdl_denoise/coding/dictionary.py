"""The shape of a dictionary of image patches."""

from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array, unit_rows
from gdl_denoise.engine.grid import frequency_radii
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.options import ATOM_BOUNDS, PATCH_SIZE_BOUNDS

# More channels than this are denoised in runs: 256 atoms could not span a longer patch.
MOST_JOINT_CHANNELS = 4


def joint_channels(channels: int) -> int:
    """How many of an image's channels are denoised together, and so how many its dictionary has."""
    runs = -(-channels // MOST_JOINT_CHANNELS)
    return -(-channels // runs)


@dataclass(frozen=True)
class PatchDictionary:
    """Each row of `atoms` is a (size, size, channels) pattern of length one, flattened."""

    atoms: Array
    size: int
    channels: int

    @classmethod
    def checked(cls, atoms: object, size: int, channels: int) -> "PatchDictionary":
        """From untrusted values; raises ValueError."""
        array = np.asarray(atoms)
        if not PATCH_SIZE_BOUNDS[0] <= size <= PATCH_SIZE_BOUNDS[1] or not 1 <= channels <= MOST_JOINT_CHANNELS:
            raise ValueError(f"the dictionary has an unsupported layout: {size}×{size} pixels, {channels} channels")
        if array.dtype.kind != "f" or array.ndim != 2 or array.shape[1] != size * size * channels:
            raise ValueError(
                f"the dictionary must be floats of shape (atoms, {size * size * channels}) to fit {size}×{size} "
                f"patches with {channels} channel(s), not {array.dtype} {array.shape}"
            )
        if not ATOM_BOUNDS[0] <= len(array) <= ATOM_BOUNDS[1]:
            raise ValueError(f"the dictionary must have {ATOM_BOUNDS[0]} to {ATOM_BOUNDS[1]} atoms, not {len(array)}")
        if not np.isfinite(array).all() or not array.any(axis=1).all():
            raise ValueError("the dictionary has atoms that are zero or not finite")
        # Scaling rows that already have length one would change their last bits, and the pixels with them.
        is_unit = array.dtype == np.float32 and np.allclose(np.linalg.norm(array.astype(float), axis=1), 1, atol=1e-5)
        return cls(array if is_unit else unit_rows(array / np.abs(array).max(axis=1, keepdims=True)), size, channels)

    @classmethod
    def of_cosines(cls, n_atoms: int, size: int, channels: int) -> "PatchDictionary":
        """The DCT without the mean, low frequencies first, repeated as needed: for when nothing is learned."""
        colouring = Spectrum.white(channels).transforms(size)[1][channels:]
        radius = np.repeat(frequency_radii(size)[1:], channels)
        return cls(unit_rows(colouring[np.resize(np.argsort(radius, kind="stable"), n_atoms)]), size, channels)

    @property
    def patterns(self) -> Array:
        """(atoms, size, size, channels)."""
        return self.atoms.reshape(len(self.atoms), self.size, self.size, self.channels)
