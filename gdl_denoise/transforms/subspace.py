"""Many channels that are mixtures of a few: spectral cubes and multiplexed stains.

With each band in units of its noise, the principal components above the noise are denoised as images. What lies
outside them is dropped, unless it stands out: that is a rare material. The scheme follows FastHyDe (Zhuang and
Bioucas-Dias), and the noise of the bands HySime (Bioucas-Dias and Nascimento).
"""

from dataclasses import dataclass, replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.engine.filters import box_mean, halve
from gdl_denoise.noise.spectrum import opponent_colours
from gdl_denoise.restore.result import Noise
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.channels import Frame
from gdl_denoise.transforms.normalisation import in_dtype

_SAMPLE_VALUES = 8_000_000
# Predicting a band from all others takes this many 2×2 squares for each band.
_SQUARES_A_BAND = 3
# The room left above the largest eigenvalue that noise alone would give.
_EDGE_MARGIN = 1.05
# In deviations: a value or a spectrum this far from the subspace is no noise.
_STANDS_OUT = 4.5
# A band with less noise than this share of its contrast is taken to have that much.
_LEAST_NOISE = 1e-4


def _unknown(frame: Frame) -> Array:
    pixels, mask = frame
    return ~np.isfinite(pixels) | (False if mask is None else mask)


def _squares(frames: list[Frame]) -> Array:
    """(squares, 4, bands): evenly spread 2×2 squares, with NaN for unknown values."""
    parts = []
    for frame in frames:
        height, width, bands = frame[0].shape
        step = 2 * int(np.ceil(np.sqrt(len(frames) * frame[0].size / _SAMPLE_VALUES)))
        unknown = _unknown(frame)
        sites = [np.s_[y : height - 1 + y : step, x : width - 1 + x : step] for y in (0, 1) for x in (0, 1)]
        values = [np.where(unknown[site], np.nan, frame[0][site].astype(float)) for site in sites]
        parts.append(np.stack(values, axis=2).reshape(-1, 4, bands))
    return np.concatenate(parts)


def _band_noise(squares: Array) -> tuple[Array, Array]:
    """The deviation of what neither a value's neighbours nor the other bands predict, and the outliers of that."""
    twists = np.einsum("nsb,s->nb", squares, [0.5, -0.5, -0.5, 0.5])
    scales = twists.std(axis=0) + _LEAST_NOISE * squares.std(axis=(0, 1))
    twists /= scales
    count, bands = twists.shape
    precision = np.linalg.inv(twists.T @ twists / count + _LEAST_NOISE**2 * np.eye(bands))
    errors = twists @ precision / np.diagonal(precision)
    # Outliers count as little as if they were three deviations away.
    limits = 3 * 1.4826 * np.quantile(np.abs(errors), 0.9, axis=0) / 2.44
    variances = np.square(np.clip(errors, -limits, limits)).mean(axis=0) * count / (count - bands)
    deviations = np.maximum(np.sqrt(variances) * scales, _LEAST_NOISE * squares.std(axis=(0, 1)))
    return deviations, np.abs(errors) > _STANDS_OUT / 3 * limits


def _above_noise(samples: Array) -> tuple[Array, int]:
    """The principal axes of rows with unit noise, as columns, and how many pass Marchenko and Pastur's edge."""
    count, bands = samples.shape
    values, axes = np.linalg.eigh(samples.T.astype(float) @ samples)
    return axes[:, ::-1], int(np.count_nonzero(values > _EDGE_MARGIN * (np.sqrt(count) + np.sqrt(bands)) ** 2))


def _expected_power(power: Array, brightness: Array) -> Array:
    """Of the noise at each pixel, which may follow the light and the place."""
    held = np.minimum(power, np.quantile(power, 0.99))
    centred = brightness - brightness.mean()
    slope = (centred * held).sum() / (np.square(centred).sum() + 1e-9)
    trend = np.maximum(held.mean() + slope * centred, 0.2 * held.mean() + 1e-9)
    return trend * np.maximum(box_mean(np.minimum(power / trend, 2), 8), 0.2)


@dataclass(frozen=True)
class Subspace:
    """See `Lanes`."""

    live: Array  # the bands that vary; the others pass through
    means: Array
    deviations: Array
    axes: Array  # (live bands, components)
    width: int  # the components of one lane
    strength: float

    @classmethod
    def find(cls, frames: list[Frame], width: int, settings: Settings) -> "Subspace | None":
        """None unless the bands share enough for half of the components to be dropped."""
        squares = _squares(frames)
        known = np.isfinite(squares)
        first = np.take_along_axis(squares[:, 0], known[:, 0].argmax(axis=0)[None], 0) if len(squares) else 0
        live = np.flatnonzero((known & (squares != first)).any(axis=(0, 1)))
        squares = squares[..., live][known[..., live].all(axis=(1, 2))]
        if len(live) < 2 * width or len(squares) < _SQUARES_A_BAND * len(live) or np.abs(squares).max() > 1e30:
            return None
        if not squares.std(axis=(0, 1)).all():
            return None
        # Impulses would pass for components.
        has_impulse = _band_noise(squares)[1]
        squares.swapaxes(1, 2)[has_impulse] = np.median(squares.swapaxes(1, 2)[has_impulse], axis=1, keepdims=True)
        means, (deviations, _) = squares.mean(axis=(0, 1)), _band_noise(squares)
        if settings.sigma is not None:
            deviations *= settings.sigma / np.sqrt(np.square(deviations).mean())
        # Pictures are smooth and noise is not, so the means of squares show weak components best.
        axes, rank = _above_noise(2 * (squares.mean(axis=1) - means) / deviations)
        if 2 * rank > len(live):
            return None
        count = -(-(rank + 1) // width) * width
        return cls(live, means, deviations, axes[:, :count].astype(np.float32), width, min(settings.strength, 1))

    def __len__(self) -> int:
        return self.axes.shape[1] // self.width

    def settings(self, given: Settings) -> Settings:
        return replace(given, sigma=given.sigma and 1.0, chroma_strength=1.0)

    @property
    def _mixing(self) -> Array:
        """Makes each lane's components its opponent colours, of which the first is taken to be the strongest."""
        return self.axes @ np.kron(np.eye(len(self)), opponent_colours(self.width).T).astype(np.float32)

    def _outside(self, bands: Array) -> Array:
        return bands - bands @ self.axes @ self.axes.T

    def _whitened(self, frame: Frame) -> Array:
        """In units of the noise. Unknown values and impulses are foretold from the other bands."""
        unknown = _unknown(frame)[..., self.live]
        bands = np.where(unknown, 0, (frame[0][..., self.live] - self.means) / self.deviations).astype(np.float32)
        if unknown.any():
            fill_missing(bands, unknown)
        outside = np.abs(self._outside(bands))
        limit = np.maximum(_STANDS_OUT * 1.25 * outside.mean(axis=2, keepdims=True), _STANDS_OUT)
        far = outside > limit
        if far.any():
            # A material is more than one pixel wide.
            unknown = unknown | (far & (box_mean(outside, 1) < outside / _STANDS_OUT + 1))
        places = unknown.any(axis=2)
        spectra = bands[places]
        for _ in range(8):
            spectra -= unknown[places] * self._outside(spectra)
        bands[places] = spectra
        return bands

    def split(self, frame: Frame) -> list[Frame]:
        return [(part, None) for part in np.split(self._whitened(frame) @ self._mixing, len(self), axis=2)]

    def _rare(self, bands: Array, estimate: Array) -> Array:
        """The part of what the estimate lacks that is no noise."""
        outside, freedom = bands - estimate, bands.shape[2]
        power = np.square(outside).sum(axis=2, keepdims=True) / freedom
        deviation = np.sqrt(_expected_power(power, bands @ self.axes[:, :1]))
        outside /= deviation

        def stands_out(values: Array) -> Array:
            # The cube root of a χ² is nearly normal (Wilson and Hilferty).
            spread = np.sqrt(2 / (9 * freedom))
            return np.cbrt(np.square(values).sum(axis=2) / freedom) > 1 - spread**2 + _STANDS_OUT * spread

        rare = np.zeros_like(outside)
        places = stands_out(outside)
        for y, x in np.ndindex(2, 2):
            squares = stands_out(2 * halve(outside[y:, x:])[: (len(rare) - y) // 2, : (rare.shape[1] - x) // 2])
            places[y : y + 2 * len(squares), x : x + 2 * squares.shape[1]] |= squares.repeat(2, 0).repeat(2, 1)
        if places.any():
            axes, rank = _above_noise(outside[places])
            rare[places] = outside[places] @ axes[:, :rank] @ axes[:, :rank].T
        return rare * deviation

    def join(self, frame: Frame, images: list[Array], noises: list[Noise]) -> tuple[Array, Noise]:
        pixels, mask = frame
        bands, estimate = self._whitened(frame), np.concatenate(images, axis=2) @ self._mixing.T
        kept = self._rare(bands, estimate) * self.strength + self._outside(bands) * (1 - self.strength)
        values = (estimate + kept) * self.deviations + self.means
        original, known = pixels[..., self.live], ~_unknown(frame)[..., self.live]
        if known.any():
            np.clip(values, original[known].min(), original[known].max(), out=values)
        stays = ~np.isfinite(original) & (True if mask is None else ~mask[..., self.live])
        joined = pixels.copy()
        joined[..., self.live] = np.where(stays, original, in_dtype(values, pixels.dtype))
        noise, sigma = Noise.pooled(noises), float(np.sqrt(np.square(self.deviations).sum() / pixels.shape[2]))
        sigma_map = noise.sigma_map * (sigma / noise.sigma) if noise.sigma else noise.sigma_map + sigma
        return joined, replace(noise, sigma=sigma, estimated_sigma=sigma, sigma_map=sigma_map)
