"""Many channels that are mixtures of a few: spectral cubes and multiplexed stains.

With each band in units of its noise, the principal components above the noise are denoised as images. What lies
outside them is dropped, unless it stands out: that is a rare material. The scheme follows FastHyDe (Zhuang and
Bioucas-Dias), and the noise of the bands HySime (Bioucas-Dias and Nascimento).
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.artefacts.lone.population import are_defects
from gdl_denoise.artefacts.lone.proof import SHARP
from gdl_denoise.artefacts.lone.suspects import LEAST_SIDE, find_suspects
from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS
from gdl_denoise.engine.arrays import Array, in_dtype, median
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.engine.filters import box_mean, halve
from gdl_denoise.frame import Frame
from gdl_denoise.noise.spectrum import opponent_colours
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Split
from gdl_denoise.transforms.rician import RicianFloor

_SAMPLE_VALUES = 8_000_000
# Predicting a band from all others takes this many 2×2 squares for each band.
_SQUARES_A_BAND = 3
# The room left above the largest eigenvalue that noise alone would give.
_EDGE_MARGIN = 1.05
# A band with less noise than this share of its contrast is taken to have that much.
_LEAST_NOISE = 1e-4
# Of the neighbouring values of a band, more than this share must differ.
_LEAST_VARYING = 0.1
# In deviations: a value this far from what the other bands predict is no noise.
_STANDS_OUT = 4.5
# A band with less than this share outside the subspace is not predicted by the others at all.
_LEAST_OUTSIDE = 0.05


def _unknown(frame: Frame) -> Array:
    return ~np.isfinite(frame.pixels) | (False if frame.missing is None else frame.missing)


def _squares(frames: list[Frame]) -> Array:
    """(squares, 4, bands): evenly spread 2×2 squares, with NaN for unknown values."""
    parts = []
    for frame in frames:
        height, width, bands = frame.pixels.shape
        step = 2 * int(np.ceil(np.sqrt(len(frames) * frame.pixels.size / _SAMPLE_VALUES)))
        unknown = _unknown(frame)
        sites = [np.s_[y : height - 1 + y : step, x : width - 1 + x : step] for y in (0, 1) for x in (0, 1)]
        values = [np.where(unknown[site], np.nan, frame.pixels[site].astype(float)) for site in sites]
        parts.append(np.stack(values, axis=2).reshape(-1, 4, bands))
    return np.concatenate(parts)


def _band_noise(squares: Array) -> tuple[Array, Array, Array]:
    """The deviation of what neither a value's neighbours nor the other bands predict.

    Also those errors themselves, and their robust deviation, in units of their own.
    """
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
    return deviations, errors, limits / 3


def _calm(squares: Array, errors: Array, deviations: Array) -> None:
    """Give each square with an outlier among these errors its median, in place. Impulses would pass for components."""
    by_band, has_outlier = squares.swapaxes(1, 2), np.abs(errors) > _STANDS_OUT * deviations
    by_band[has_outlier] = np.median(by_band[has_outlier], axis=1, keepdims=True)


def _impulses(unpredicted: Array, *, needs_proof: bool) -> Array:
    """Given what the other bands do not predict of each value of a cube, in units of its noise."""
    found = np.zeros(unpredicted.shape, bool)
    if min(unpredicted.shape[:2]) >= LEAST_SIDE:
        suspects = find_suspects(unpredicted, 1.0)
        # A rare material stands out in many bands.
        rows, columns, _ = np.unravel_index(suspects.places, found.shape)
        usual = median(np.abs(unpredicted[rows, columns]), axis=1) / 0.6745
        suspects = suspects.where(np.abs(suspects.heights) > _STANDS_OUT * np.maximum(usual, 1))
        proved = are_defects(suspects, np.ones(len(suspects.places), bool), found.size)
        found.put(suspects.places[proved | (not needs_proof and suspects.lifts < SHARP)], True)
    return found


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


def _floor(squares: Array, deviations: Array, settings: Settings) -> RicianFloor | None:
    """Magnitudes near the floor vary less than the noise, so its deviation is the one that explains all of them."""
    if not settings.rician or settings.sigma is not None:
        return RicianFloor(0.0, settings.sigma) if settings.rician and settings.sigma else None
    return RicianFloor.explaining(squares.mean(axis=1), float(np.sqrt(np.square(deviations).mean())))


@dataclass(frozen=True)
class Subspace(Split):
    hold_light: ClassVar[bool] = False
    live: Array  # the bands that vary; the others pass through
    means: Array
    deviations: Array
    axes: Array  # (live bands, components)
    width: int  # the components of one part
    strength: float  # the share of what lies outside the subspace that is removed
    impulses: str  # see `Settings`
    floor: RicianFloor | None = None  # of magnitudes, in stored units

    @classmethod
    def find(cls, sample: list[Frame], width: int, settings: Settings) -> Self | None:
        """None unless the bands share enough for half of the components to be dropped."""
        if sample[0].channels <= MOST_JOINT_CHANNELS or not settings.joins_planes:
            return None
        squares = _squares(sample)
        known = np.isfinite(squares)
        # A band of a few lone photons has no noise that could be measured, only what would pass for impulses.
        differs = known & (squares != np.roll(squares, 1, axis=1)) & np.roll(known, 1, axis=1)
        live = np.flatnonzero(differs.sum(axis=(0, 1)) > _LEAST_VARYING * known.sum(axis=(0, 1)))
        squares = squares[..., live][known[..., live].all(axis=(1, 2))]
        if len(live) < 2 * width or len(squares) < _SQUARES_A_BAND * len(live) or np.abs(squares).max() > 1e30:
            return None
        if not squares.std(axis=(0, 1)).all():
            return None
        _calm(squares, *_band_noise(squares)[1:])
        means, deviations = squares.mean(axis=(0, 1)), _band_noise(squares)[0]
        if settings.sigma is not None:
            deviations *= settings.sigma / np.sqrt(np.square(deviations).mean())
        # Pictures are smooth and noise is not, so the means of squares show weak components best.
        axes, rank = _above_noise(2 * (squares.mean(axis=1) - means) / deviations)
        if 2 * rank > len(live):
            return None
        count = -(-(rank + 1) // width) * width
        return cls(
            live,
            means,
            deviations,
            axes[:, :count].astype(np.float32),
            width,
            min(settings.strength, 1) * (1 - settings.keep_grain),
            settings.impulses,
            _floor(squares, deviations, settings),
        )

    def __len__(self) -> int:
        return self.axes.shape[1] // self.width

    def settings(self, given: Settings) -> Settings:
        # Single components may be too faint and small to show their level, but it is known to be one.
        sigma = 1.0 if self.width == 1 and not given.is_told else given.sigma and 1.0
        return replace(given, sigma=sigma, chroma_strength=1.0, rician=False)

    @property
    def _mixing(self) -> Array:
        """Makes each part's components its opponent colours, of which the first is taken to be the strongest."""
        return self.axes @ np.kron(np.eye(len(self)), opponent_colours(self.width).T).astype(np.float32)

    def _outside(self, bands: Array) -> Array:
        return bands - bands @ self.axes @ self.axes.T

    def _whitened(self, frame: Frame) -> tuple[Array, Array]:
        """In units of the noise, and which values are impulses. The other bands foretell those and unknown ones."""
        unknown = _unknown(frame)[..., self.live]
        bands = np.where(unknown, 0, (frame.pixels[..., self.live] - self.means) / self.deviations).astype(np.float32)
        if unknown.any():
            fill_missing(bands, unknown)
        # The more of a band lies within the subspace, the less of its noise is left outside.
        left = np.sqrt(np.maximum(1 - np.square(self.axes).sum(axis=1), np.float32(_LEAST_OUTSIDE)))
        impulses = _impulses(self._outside(bands) / left, needs_proof=self.impulses != "remove") & ~unknown
        unknown = unknown | impulses
        places = unknown.any(axis=2)
        spectra = bands[places]
        for _ in range(8):
            spectra -= unknown[places] * self._outside(spectra)
        bands[places] = spectra
        return bands, impulses

    def split(self, frame: Frame) -> list[Frame]:
        return [Frame(part) for part in np.split(self._whitened(frame)[0] @ self._mixing, len(self), axis=2)]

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

    def join(self, frame: Frame, images: list[Array]) -> Array:
        pixels, mask = frame.pixels, frame.missing
        (bands, impulses), estimate = self._whitened(frame), np.concatenate(images, axis=2) @ self._mixing.T
        kept = self._rare(bands, estimate) * self.strength + self._outside(bands) * (1 - self.strength)
        values = (estimate + kept) * self.deviations + self.means
        original, known = pixels[..., self.live], ~_unknown(frame)[..., self.live]
        if known.any():
            np.clip(values, original[known].min(), original[known].max(), out=values)
        values = self.floor.inverse(values, ()).astype(float) if self.floor else values
        stays = ~np.isfinite(original) & (True if mask is None else ~mask[..., self.live])
        stays |= impulses & (self.impulses == "keep")
        joined = pixels.copy()
        joined[..., self.live] = np.where(stays, original, in_dtype(values, pixels.dtype))
        return joined

    def stored_sigma(self, channels: int) -> float:
        return float(np.sqrt(np.square(self.deviations).sum() / channels))
