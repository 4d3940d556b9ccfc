"""How noise is correlated between neighbours and between channels, at every scale."""

import functools
from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import cosine_basis, cosine_waves

# Power is kept at these frequencies along each axis, in cycles a pixel.
BINS = 32
FREQUENCIES = (np.arange(BINS) + 0.5) / (2 * BINS)


def opponent_colours(channels: int) -> Array:
    """Orthonormal columns: the mean of the channels, then differences between them."""
    return cosine_waves(channels).T


@functools.cache
def _lag_cosines(size: int) -> Array:
    """(size², BINS): what each frequency adds to the covariance of two of `size` pixels in a line."""
    lags = np.subtract.outer(np.arange(size), np.arange(size)).reshape(-1, 1)
    return np.cos(2 * np.pi * lags * FREQUENCIES) / BINS


@dataclass(frozen=True)
class Spectrum:
    """The power of each opponent colour by vertical and horizontal frequency. Its mean is the variance."""

    power: Array  # (channels, BINS, BINS)

    @classmethod
    def white(cls, channels: int) -> "Spectrum":
        return cls(np.ones((channels, BINS, BINS)))

    @classmethod
    def of_colours(cls, powers: Array, channels: int) -> "Spectrum":
        """From up to three opponent colours, (colours, BINS²). The third stands for any further ones."""
        return cls(powers[np.minimum(np.arange(channels), 2)].reshape(channels, BINS, BINS).astype(float))

    @property
    def channels(self) -> int:
        return len(self.power)

    @property
    def variance(self) -> float:
        return float(self.power.mean())

    @property
    def is_white(self) -> bool:
        """Whether all values are independent, to rounding."""
        return bool(np.ptp(self.power) < 1e-4 * self.variance)

    @property
    def smoothness(self) -> float:
        """From 0 for white noise to 1 where a patch has only half as many independent values, or fewer."""
        independent = self.variance**2 / np.square(self.power).mean()
        return float(np.clip(2 * (1 - independent), 0, 1))

    @property
    def has_smeared_colour(self) -> bool:
        """Whether under a tenth of the noise is colour noise too fine for a half-size copy. Of white noise, half is."""
        colour = self.power[1:]
        return self.channels > 1 and bool(
            colour.sum() - colour[:, : BINS // 2, : BINS // 2].sum() < self.power.sum() / 10
        )

    def neighbour_correlation(self) -> float:
        """Between a pixel and the next one along a row or column."""
        waves = np.cos(2 * np.pi * FREQUENCIES)
        return float(np.mean((self.power / self.variance - 1) * (waves[:, None] + waves) / 2))

    def normalised(self) -> "Spectrum":
        """With a variance of one."""
        return Spectrum(self.power / self.variance)

    def halved(self) -> "Spectrum":
        """Of the means of 2×2 squares, onto which the upper frequencies fold."""
        passed = np.square(np.cos(np.pi * FREQUENCIES))
        power = self.power * passed * passed[:, None]
        for axis in (1, 2):
            folded = (power + np.flip(power, axis)) / 2
            power = folded.take(np.arange(BINS) // 2, axis)
        return Spectrum(power)

    def _covariances(self, size: int) -> Array:
        """Of a square of each opponent colour: (channels, size², size²)."""
        cosines = _lag_cosines(size)
        by_axis = (cosines @ self.power @ cosines.T).reshape(-1, size, size, size, size)
        return by_axis.transpose(0, 1, 3, 2, 4).reshape(-1, size * size, size * size)

    def cosine_variances(self, size: int) -> Array:
        """Of a square's DCT coefficients: (opponent colours, frequencies down, frequencies across)."""
        waves = cosine_waves(size)
        passed = (waves[:, :, None] * waves[:, None]).reshape(size, -1) @ _lag_cosines(size)
        return passed @ self.power @ passed.T

    def covariance(self, size: int) -> Array:
        """Of a flattened (size, size, channels) patch."""
        colours = opponent_colours(self.channels)
        joint = np.einsum("kij,ak,bk->iajb", self._covariances(size), colours, colours, optimize=True)
        return joint.reshape(size * size * self.channels, -1)

    def transforms(self, size: int) -> tuple[Array, Array]:
        """The matrix that whitens a flattened patch of this noise, on its right, and its inverse.

        The white values are as near to DCT coefficients as they can be: frequencies, with the opponent colours
        within each. The first `channels` are the patch's mean, which is kept apart from the rest.
        """
        basis, colours = cosine_basis(size).astype(float), opponent_colours(self.channels)
        if self.is_white:
            rotation, deviation = np.kron(basis, colours.T), np.sqrt(self.variance)
            return rotation.T / deviation, rotation * deviation
        covariances = basis @ self._covariances(size) @ basis.T
        covariances[:, 0, 1:] = covariances[:, 1:, 0] = 0
        deviations = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, None]
        values, vectors = np.linalg.eigh(covariances / (deviations * deviations.mT))
        root, inverse_root = ((vectors * values[:, None] ** power) @ vectors.mT for power in (0.5, -0.5))
        forward = np.einsum("kif,ak->iafk", (basis.T / deviations) @ inverse_root, colours)
        backward = np.einsum("kfi,ak->fkia", (root * deviations) @ basis, colours)
        return forward.reshape(size * size * self.channels, -1), backward.reshape(size * size * self.channels, -1)
