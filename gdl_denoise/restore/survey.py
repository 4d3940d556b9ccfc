"""Get a plane ready: working units, missing values, and what its noise is."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.artefacts.impulses import find_impulses
from gdl_denoise.artefacts.stripes import remove_stripes
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.noise.estimate import estimate_noise, even_noise, sample_rows, value_step
from gdl_denoise.noise.halftone import are_halftone_dots
from gdl_denoise.noise.kinds import SPARSE_PHOTONS, kinds_of
from gdl_denoise.noise.level.sensor import held_to_a_line
from gdl_denoise.noise.model import KNOTS, NoiseModel
from gdl_denoise.noise.photons import counts_few_photons
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.normalisation import Units
from gdl_denoise.transforms.rician import NoiseFloor
from gdl_denoise.transforms.stabilisation import Stretch

# Thinner images are mirrored out to this side, or the patch size if that is larger.
_LEAST_SIDE = 8
# In types wider than a sensor's, a value this many ranges away is a mark such as -9999, and is treated like NaN.
_NO_DATA_DISTANCE = 1000
# Fewer impulses than this share are removed without a word.
_NOTABLE_IMPULSES = 5e-5


@dataclass(frozen=True)
class Survey:
    """One (height, width, channels) plane. Its arrays are in working units, and may be padded."""

    pixels: Array
    missing: Array | None
    no_data: Array | None  # the missing values that stay as they are; never padded
    units: Units
    noise: NoiseModel  # as found, or as given
    estimated_sigma: float
    impulse_fraction: float
    kinds: tuple[str, ...]
    is_altered: bool  # whether `pixels` differ from the plane by more than their units
    floor: NoiseFloor | None
    impulse_energy: float  # the mean square of the impulses that are still in `pixels`


class KnownNoise(NamedTuple):
    """Found on another plane."""

    units: Units
    noise: NoiseModel
    estimated_sigma: float
    kinds: tuple[str, ...]


def _mirrored(array: Array, side: int) -> Array:
    lacking = [(0, max(side - length, 0)) for length in array.shape[:2]]
    return np.pad(array, [*lacking, (0, 0)], mode="symmetric") if min(array.shape[:2]) < side else array


def _either(first: Array | None, second: Array | None) -> Array | None:
    return second if first is None else first if second is None else first | second


def _marks(pixels: Array, may_be_lamps: bool) -> Array | None:
    """The values that are too far out to be part of the picture. A lamp differs from a mark in being noisy."""
    far = np.abs(pixels) > _NO_DATA_DISTANCE
    if may_be_lamps:
        values, counts = np.unique(pixels[far], return_counts=True)
        far &= (pixels < 0) | np.isin(pixels, values[counts > counts.sum() / 8])
    return far if far.any() else None


class Prepared(NamedTuple):
    """A plane in working units, with what is unknown filled in."""

    pixels: Array
    observed: Array  # with impulses filled in too
    unknown: Array | None
    missing: Array | None  # the unknown values and the impulses
    no_data: Array | None
    units: Units
    step: float
    impulse_fraction: float
    kinds: list[str]


def prepare(plane: Array, mask: Array | None, settings: Settings, known: Units | None = None) -> Prepared:
    """`mask` marks the values that are to be filled in. What they hold has no effect."""
    mask = mask if mask is not None and mask.any() else None
    no_data = None if plane.dtype.kind != "f" or np.isfinite(plane).all() else ~np.isfinite(plane)
    units = known or Units.of(plane, _either(mask, no_data))
    pixels = units.to_working(plane, _either(mask, no_data))
    # A given level, like that of a magnitude image, is one for all brightnesses.
    is_free = settings.looks_for_patterns and settings.sigma is None and not settings.rician and known is None
    if (plane.itemsize > 2 or plane.dtype.kind == "f") and max(pixels.max(), -pixels.min()) > _NO_DATA_DISTANCE:
        no_data = _either(no_data, _marks(pixels, is_free and Stretch.find(pixels, units.black) is not None))
    unknown = _either(mask, no_data)
    if no_data is not None and mask is not None:
        no_data = no_data & ~mask
    if unknown is not None:
        fill_missing(pixels, unknown)
    kinds = []
    if is_free and (stretch := Stretch.find(pixels, units.black)):
        units, pixels = replace(units, stretch=stretch), stretch.apply(pixels)
        kinds.append("speckle")
    step = value_step(sample_rows(pixels) if unknown is None else sample_rows(pixels)[~sample_rows(unknown)])
    observed, missing, impulse_fraction = pixels, unknown, 0.0
    found = None if settings.keeps_pixels else find_impulses(pixels, step, sample_rows(pixels))
    if found and not (settings.looks_for_patterns and are_halftone_dots(pixels, found[0])):
        impulses, names = found
        if unknown is not None:
            impulses &= ~unknown
        impulse_fraction = np.count_nonzero(impulses) / impulses.size
        kinds += names if impulse_fraction >= _NOTABLE_IMPULSES else []
        missing = impulses if unknown is None else np.logical_or(impulses, unknown, out=impulses)
        observed = pixels.copy() if settings.preset.as_published else pixels
        fill_missing(observed, missing)
    return Prepared(pixels, observed, unknown, missing, no_data, units, step, impulse_fraction, kinds)


def _as_told(found: NoiseModel, sigma: float) -> NoiseModel:
    noise = even_noise(sigma, Spectrum.white(found.spectrum.channels), found.clipping)
    # A far-off estimate has measured something else, so its spectrum says nothing about this noise.
    is_near = sigma / 2 < found.sigma < sigma * 2
    return replace(found, level=noise.level, sigma=sigma, certainty=1.0, trust=1.0) if is_near else noise


def _find_noise(prepared: Prepared, settings: Settings) -> KnownNoise:
    pixels, observed, _, missing, _, units, step, *_ = prepared
    noise = found = estimate_noise(observed, missing, step)
    if settings.is_raw and units.stretch is None:
        noise = found = held_to_a_line(found, observed, missing)
    if units.stretch is not None:
        shift = np.tile(units.stretch.shift(pixels, KNOTS), (pixels.shape[2], 1))
        noise, kinds = replace(noise, shift=shift, whiteness=0.0), []
    elif settings.looks_for_patterns and counts_few_photons(found, sample_rows(pixels), step):
        kinds = [SPARSE_PHOTONS]
    else:
        kinds = kinds_of(found, observed)
    return KnownNoise(units, noise, found.sigma, tuple(kinds))


def survey(plane: Array, mask: Array | None, settings: Settings, known: KnownNoise | None = None) -> Survey:
    prepared = prepare(plane, mask, settings, known and known.units)
    pixels, observed, unknown, missing, no_data, units, _, impulse_fraction, kinds = prepared
    stripes = remove_stripes(pixels, min(settings.strength, 1)) if settings.looks_for_patterns else []
    _, found, estimated_sigma, grain = known or _find_noise(prepared, settings)
    noise = found
    if known is not None:
        low, high = min(found.clipping.low, float(observed.min())), max(found.clipping.high, float(observed.max()))
        noise = replace(found, clipping=replace(found.clipping, low=low, high=high))
    elif settings.sigma is not None:
        noise = _as_told(found, min(settings.sigma / units.scale, 1e3))
    floor = None
    if settings.rician and noise.sigma > 0 and not settings.keeps_pixels:
        floor = NoiseFloor(units.black, noise.sigma)
        if settings.sigma is None:
            floor = NoiseFloor.find(observed, units.black, float(np.sqrt(np.median(found.level.curves))))
        noise = replace(noise, shift=None, whiteness=0.0)
    left_in = 0.0
    if settings.preset.as_published:
        leaps = sample_rows(pixels) - sample_rows(observed)
        missing, left_in = unknown, float(np.square(leaps).sum() / max(np.count_nonzero(leaps), 1))
    side = max(_LEAST_SIDE, settings.patch_size)
    pixels, missing = _mirrored(pixels, side), None if missing is None else _mirrored(missing, side)
    names = tuple(dict.fromkeys([*grain, *kinds, *stripes]))
    return Survey(
        pixels, missing, no_data, units, noise, estimated_sigma, impulse_fraction, names, bool(stripes), floor, left_in
    )
