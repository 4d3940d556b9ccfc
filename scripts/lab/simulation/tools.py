"""Random draws and filters that the simulations share. Pictures are float32 from 0 to 1."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.typing import ArrayLike

from gdl_denoise.engine.arrays import Array

Rng = np.random.Generator
Item = TypeVar("Item")
LUMA = np.array([0.299, 0.587, 0.114], np.float32)


class Pair(NamedTuple):
    """Both (height, width, channels), from about 0 to 1."""

    noisy: Array
    clean: Array
    is_white: bool = False


def between(rng: Rng, low: float, high: float) -> float:
    """Evenly spread over the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_of(rng: Rng, items: Sequence[Item], odds: Sequence[float] | None = None) -> Item:
    return items[rng.choice(len(items), p=None if odds is None else np.divide(odds, sum(odds)))]


def single(values: ArrayLike) -> Array:
    return np.asarray(values, np.float32)


def normal(rng: Rng, *shape: int) -> Array:
    return rng.standard_normal(shape, np.float32)


def blur(image: Array, width: float, down: float | None = None) -> Array:
    """Gaussian, with another width `down` the picture if that is given."""
    return cv2.GaussianBlur(image, (0, 0), width, sigmaY=width if down is None else down).reshape(image.shape)


def resized(image: Array, height: int, width: int, interpolation: int = cv2.INTER_CUBIC) -> Array:
    return cv2.resize(image, (width, height), interpolation=interpolation).reshape(height, width, *image.shape[2:])


def standardised(field: Array) -> Array:
    return (field - field.mean()) / (field.std() + 1e-9)


def swell(rng: Rng, side: int, knots: int) -> Array:
    """A smooth field of about unit deviation, with so many rises and falls a side."""
    return resized(normal(rng, knots, knots), side, side)


def as_jpeg(image: Array, quality: int, sampling: int = cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420) -> Array:
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, sampling]
    stored = cv2.imencode(".jpg", np.rint(255 * image[..., ::-1].clip(0, 1)).astype(np.uint8), options)[1]
    return cv2.imdecode(stored, cv2.IMREAD_UNCHANGED).reshape(image.shape)[..., ::-1] / np.float32(255)


def compressed(rng: Rng, image: Array, worst: int, best: int) -> Array:
    samplings = [getattr(cv2, f"IMWRITE_JPEG_SAMPLING_FACTOR_{name}") for name in (420, 422, 444)]
    return as_jpeg(image, int(rng.integers(worst, best + 1)), one_of(rng, samplings, (2, 1, 1)))


def rounded(image: Array) -> Array:
    return np.rint(255 * image.clip(0, 1)) / np.float32(255)
