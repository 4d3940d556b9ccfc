"""The noise model that every later stage takes."""

from dataclasses import dataclass, replace

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.filters import resample
from gdl_denoise.engine.grid import cosine_basis
from gdl_denoise.engine.jit import kernel
from gdl_denoise.noise.clipping import Clipping

# Noise is measured on square blocks of this side, whatever the patch size.
BLOCK = 8
# Images have a range of about one, so this deviation of 1e-6 is near float32's rounding error.
LEAST_VARIANCE = 1e-12
_PHOTON_MARGIN, _CHROMA_MARGIN = 0.25, 2.0


@kernel
def _apply_curves(brightness: Array, curves: Array, starts: Array, steps: Array, field: Array, out: Array) -> None:
    last = curves.shape[1] - 1.001
    for i in range(len(out)):
        for channel in range(len(curves)):
            x = (brightness[i, channel] - starts[channel]) / steps[channel]
            x = last if x > last else x if x > 0 else 0.0
            knot = int(x)
            value = curves[channel, knot] + (x - knot) * (curves[channel, knot + 1] - curves[channel, knot])
            out[i, channel] = value * field[i] + LEAST_VARIANCE


def across_channels(variances: Array) -> Array:
    """The mean of the last axis in every place along it.

    Processed colour noise has one level for all channels. Scaling each by an estimate of its own would tilt
    the strong luma noise into chroma, where it would pass for detail.
    """
    channels = variances.shape[-1]
    return variances @ np.full((channels, channels), 1 / channels, np.float32) if channels > 1 else variances


@dataclass(frozen=True)
class Level:
    """A pixel's variance before clipping: a curve of its brightness, times a field over the frame."""

    curves: Array  # (channels, knots)
    starts: Array  # (channels,): the brightness at each curve's first knot
    steps: Array  # (channels,): and from knot to knot
    gains: Array  # (channels,): the variance added per unit of brightness, which is the worth of one photon
    field: Array  # (len(rows), len(columns))
    rows: Array  # where the field was measured, in pixels
    columns: Array

    @classmethod
    def even(cls, variances: Array) -> "Level":
        """One variance for each channel."""
        curves, ones = dense(np.column_stack([variances, variances])), np.ones(len(variances))
        return cls(curves, ones, ones, 0 * ones, np.ones((1, 1), np.float32), np.zeros(1), np.zeros(1))

    def at(self, brightness: Array, rows: Array, columns: Array) -> Array:
        """The variances for a (len(rows), len(columns), channels) array of brightness."""
        down = np.interp(rows, self.rows, np.arange(len(self.rows)))
        across = np.interp(columns, self.columns, np.arange(len(self.columns)))
        field = resample(self.field[:, :, None], down, across).ravel()
        out = np.empty((len(field), len(self.curves)), np.float32)
        _apply_curves(dense(brightness).reshape(out.shape), self.curves, self.starts, self.steps, field, out)
        return out.reshape(brightness.shape)


@dataclass(frozen=True)
class Spectrum:
    """How noise of unit variance is correlated.

    It is a mix of independent components, such as luma and chroma, each with a variance per DCT frequency.
    """

    mixing: Array  # (channels, components)
    variances: Array  # (components, BLOCK, BLOCK)

    @classmethod
    def white(cls, channels: int) -> "Spectrum":
        # Any rotation would do for white noise. This one, a mean and differences, suits pictures too.
        waves = cosine_basis(channels)[:channels, :channels] * np.sqrt(channels)
        return cls(waves.T.astype(float), np.ones((channels, BLOCK, BLOCK)))

    @property
    def is_white(self) -> bool:
        """Whether neighbouring pixels are independent."""
        return not np.ptp(self.variances, axis=(1, 2)).any()

    @property
    def by_channel(self) -> Array:
        """Each channel's variance per frequency, (channels, BLOCK²)."""
        return np.square(self.mixing) @ self.variances.reshape(len(self.variances), -1)

    def _deviations(self, size: int) -> Array:
        frequencies = np.arange(size) * BLOCK / size
        logs = resample(np.log(self.variances).transpose(1, 2, 0), frequencies, frequencies)
        return np.exp(0.5 * logs).ravel()

    def colouring(self, size: int) -> Array:
        """The matrix that turns a row of white noise into a flattened (size, size, channels) patch of this noise.

        Its rows are frequencies, components within each; the first `channels` of them make the patch's mean.
        """
        return self._deviations(size)[:, None] * np.kron(cosine_basis(size), self.mixing.T)

    def whitening(self, size: int) -> Array:
        """The inverse of `colouring`."""
        return np.kron(cosine_basis(size).T, np.linalg.inv(self.mixing.T)) / self._deviations(size)

    def neighbour_correlation(self) -> float:
        """Between a pixel and the next one along a row or column."""
        waves = np.cos(np.pi * np.arange(BLOCK) / BLOCK)
        spectrum = self.by_channel.mean(axis=0).reshape(BLOCK, BLOCK) - self.by_channel.mean()
        return float(np.mean(spectrum * (waves[:, None] + waves) / 2))


@dataclass(frozen=True)
class NoiseModel:
    """The noise of one image, apart from its impulses."""

    level: Level
    spectrum: Spectrum
    clipping: Clipping
    sigma: float  # root mean square over the image

    def variance(self, brightness: Array, rows: Array, columns: Array) -> Array:
        """The variance that the pixels show, clipping included. Arguments as for `Level.at`."""
        variances = self.clipping.observed_variance(brightness, self.level.at(brightness, rows, columns))
        return variances if self.spectrum.is_white else across_channels(variances)

    def unclipped(self, estimate: Array, rows: Array, columns: Array) -> Array:
        """A denoised image, rid of the bias of clipping."""
        if not self.clipping:
            return estimate
        return self.clipping.true_means(estimate, self.level.at(estimate, rows, columns))

    def to_remove(self, strength: float) -> "NoiseModel":
        """The model to denoise with: its deviation times `strength`, with room for noise that is not Gaussian."""
        # One photon more is far likelier than a Gaussian of the same variance has it, and would stay as a speck.
        deviations = np.sqrt(self.level.curves) + _PHOTON_MARGIN * self.level.gains[:, None]
        variances = self.spectrum.variances.copy()
        if not self.spectrum.is_white:
            # Cameras clean flat areas, where we measure, of more colour noise than the rest.
            variances[1:] *= _CHROMA_MARGIN
        level = replace(self.level, curves=dense(np.square(strength * deviations)))
        return NoiseModel(level, Spectrum(self.spectrum.mixing, variances), self.clipping, self.sigma * strength)
