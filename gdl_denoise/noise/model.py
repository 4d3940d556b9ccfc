"""The noise model that every later stage takes."""

from dataclasses import dataclass, field, replace

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.filters import halve, resample
from gdl_denoise.engine.jit import kernel
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.confidence import Confidence
from gdl_denoise.noise.spectrum import Spectrum

# Noise is measured on square blocks of this side, whatever the patch size.
BLOCK = 8
# Images have a range of about one, so this deviation of 1e-6 is near float32's rounding error.
LEAST_VARIANCE = 1e-12
# Corrections by brightness are given at these points of the image's range; shadows change fastest.
KNOTS = np.array([0, 0.04, 0.1, 0.2, 0.35, 0.55, 0.8, 1], np.float32)
_SHIFT_POINTS = 101
# The constants below were chosen on simulated noise.
# A share of one photon, added to the deviation.
_PHOTON_MARGIN = 0.1
# No frequency counts as cleaner than this share of its colour's mean: whitening would blow up rounding errors.
_LEAST_POWER = 0.03
# Beyond these, colour is left as it is or wiped, and the covariance would be too uneven for float32.
_CHROMA_STRENGTHS = (0.02, 30)
# A band is vacant where the picture has less than this share of the noise's power, and is then raised so many times.
_VACANT, _VACANCY_MARGIN = 0.1, 6.0


@kernel
def _apply_curves(brightness: Array, curves: Array, starts: Array, steps: Array, field: Array, out: Array) -> None:
    last, zero = np.float32(curves.shape[1] - 1.001), np.float32(0)
    for channel in range(len(curves)):
        start, gain = np.float32(starts[channel]), np.float32(1 / steps[channel])
        for i in range(len(out)):
            x = (brightness[i, channel] - start) * gain
            x = last if x > last else x if x > zero else zero
            knot = np.uint32(x)
            low, high = curves[channel, knot], curves[channel, knot + 1]
            out[i, channel] = (low + (x - np.float32(knot)) * (high - low)) * field[i] + np.float32(LEAST_VARIANCE)


def _read_curves(brightness: Array, curves: Array, starts: Array, steps: Array, factors: Array | None = None) -> Array:
    """Each channel's curve at (..., channels) of brightness, times a factor for each pixel."""
    out = np.empty((brightness.size // len(curves), len(curves)), np.float32)
    factors = np.ones(len(out), np.float32) if factors is None else factors.ravel()
    _apply_curves(dense(brightness).reshape(out.shape), curves, starts, steps, factors, out)
    return out.reshape(brightness.shape)


def drawn_together(variances: Array, independence: float) -> Array:
    """The channels' variances, (..., channels), drawn toward their mean: wholly at 0, and not at all at 1."""
    channels = variances.shape[-1]
    if channels == 1 or independence == 1:
        return variances
    common = variances @ np.full((channels, channels), 1 / channels, np.float32)
    # NumPy has vector code for exp and log on more processors than for powers.
    return common * np.exp(np.float32(independence) * np.log(variances / common))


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

    def without_field(self) -> "Level":
        """The same everywhere, at the field's mean."""
        return replace(self, field=self.field.mean(keepdims=True), rows=np.zeros(1), columns=np.zeros(1))

    def times(self, factors: Array) -> "Level":
        """With a factor on the variance of each pixel, (height, width, 1)."""
        factors = halve(halve(factors))
        rows, columns = (4 * np.arange(side) + 1.5 for side in factors.shape[:2])
        return replace(self, field=dense((self.field_at(rows, columns) * factors)[..., 0]), rows=rows, columns=columns)

    def field_at(self, rows: Array, columns: Array) -> Array:
        """(len(rows), len(columns), 1)."""
        down = np.interp(rows, self.rows, np.arange(len(self.rows)))
        across = np.interp(columns, self.columns, np.arange(len(self.columns)))
        return resample(self.field[:, :, None], down, across)

    def curve_at(self, brightness: Array, field: Array | None = None) -> Array:
        """The variances for (..., channels) of brightness, where the field is one or as given."""
        return _read_curves(brightness, self.curves, self.starts, self.steps, field)

    def at(self, brightness: Array, rows: Array, columns: Array) -> Array:
        """The variances for a (len(rows), len(columns), channels) array of brightness."""
        return self.curve_at(brightness, self.field_at(rows, columns))


@dataclass(frozen=True)
class NoiseModel:
    """The noise of one image, apart from its impulses."""

    level: Level
    spectrum: Spectrum  # of variance one
    clipping: Clipping
    sigma: float  # root mean square over the image
    # From 0 to 1: how far each channel has a level of its own. Scaling processed colour by three separate
    # estimates would tilt its strong luma noise into chroma, where it would pass for detail.
    independence: float = 1.0
    # From 1 to 0: how far the noise is white, and so was cut off, if at all, just as it is seen.
    whiteness: float = 1.0
    # By channel and at KNOTS of brightness: what to add to a mean of noisy values, for a tone curve has bent them.
    shift: Array | None = None
    # In the shape of the spectrum: the picture's power over the noise's.
    prominence: Array | None = None
    confidence: Confidence = field(default_factory=Confidence)
    # By frequency, as in one colour of the spectrum: the power of a compression's errors. It is no part of `sigma`.
    ringing: Array | None = None

    @property
    def is_none(self) -> bool:
        return self.sigma == 0 and self.ringing is None

    @property
    def photon_worth(self) -> float:
        """In deviations: 0 for Gaussian noise, and 1 at one photon a pixel."""
        return float(self.level.gains.mean() / (self.sigma + LEAST_VARIANCE))

    @property
    def sparseness(self) -> float:
        """From 0 at two photons a pixel or more, to 1 at a third of one."""
        return float(np.clip(self.photon_worth - 0.7, 0, 1))

    def scaled(self, factor: float) -> "NoiseModel":
        """With so many times the variance."""
        level = replace(self.level, curves=self.level.curves * np.float32(factor), gains=self.level.gains * factor)
        return replace(self, level=level, sigma=self.sigma * factor**0.5)

    def variance(self, brightness: Array, rows: Array, columns: Array) -> Array:
        """The variance that the pixels show, clipping included. Arguments as for `Level.at`."""
        variances = self.clipping.observed_variance(brightness, self.level.at(brightness, rows, columns))
        return drawn_together(variances, self.independence)

    def unbiased(self, estimate: Array, rows: Array, columns: Array, share: float = 1.0) -> Array:
        """A denoised image, rid of that share of the bias that clipping and tone curves give to a mean."""
        if self.clipping and self.whiteness:
            unclipped = self.clipping.true_means(estimate, self.level.at(estimate, rows, columns))
            estimate = estimate + np.float32(share * self.whiteness) * (unclipped - estimate)
        if self.shift is not None:
            points = np.linspace(0, 1, _SHIFT_POINTS)
            curves = dense(share * np.array([np.interp(points, KNOTS, each) for each in self.shift]))
            estimate = estimate + _read_curves(estimate, curves, np.zeros(len(curves)), np.full(len(curves), points[1]))
        return estimate

    def spectrum_to_code(self) -> Spectrum:
        """Raised wherever the picture has next to nothing.

        Processed noise has patterns of its own, such as those of demosaicing, and so have lone photons. Given only
        noise to learn from, a dictionary would learn those, and then find them everywhere.
        """
        if self.prominence is None:
            return self.spectrum
        vacancy = 1 / (1 + self.prominence / _VACANT)
        return Spectrum(
            self.spectrum.power * (1 + _VACANCY_MARGIN * max(self.spectrum.smoothness**2, self.sparseness) * vacancy)
        )

    def _with_ringing(self, ringing: Array) -> "NoiseModel":
        """As one noise, of which all is believed."""
        share, added = np.float32(self.confidence.share), np.float32(ringing.mean())
        own = share * self.sigma**2
        level = replace(
            self.level,
            curves=self.level.curves * share + added,
            field=dense((self.level.field * own + added) / (own + added)),
        )
        spectrum, sigma = Spectrum(self.spectrum.power * own + ringing).normalised(), float(np.sqrt(own + added))
        return replace(self, level=level, spectrum=spectrum, sigma=sigma, confidence=Confidence(), ringing=None)

    def to_remove(self, strength: float, chroma_strength: float = 1.0) -> "NoiseModel":
        """The model to denoise with: its deviation times `strength`, with room for noise that is not Gaussian.

        Noise that is fainter than the picture's own grain is raised to that, and the confidence says how much of
        what is then removed is noise. Rebuilding all of the grain from atoms would cost many times more.
        """
        if self.ringing is not None:
            return self._with_ringing(self.ringing).to_remove(strength, chroma_strength)
        # One photon more is far likelier than a Gaussian of the same variance has it, and would stay as a speck.
        deviations = np.sqrt(self.level.curves) + _PHOTON_MARGIN * self.level.gains[:, None]
        power = self.spectrum.power + _LEAST_POWER * self.spectrum.power.mean(axis=(1, 2), keepdims=True)
        unscaled = power.mean()
        power[1:] *= np.clip(chroma_strength, *_CHROMA_STRENGTHS) ** 2
        confidence = self.confidence.raised_by(strength)
        factor = strength * np.sqrt(power.mean() / unscaled / confidence.of_level)
        return replace(
            self,
            level=replace(self.level, curves=dense(np.square(factor * deviations))),
            spectrum=Spectrum(power).normalised(),
            sigma=self.sigma * strength,
            confidence=confidence,
        )
