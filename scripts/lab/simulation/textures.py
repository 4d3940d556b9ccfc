"""Drawn textures: grey sheets of about unit deviation, many of them easy to take for noise."""

import string
from collections.abc import Callable

import cv2
import numpy as np
from lab.simulation.tools import Rng, between, blur, normal, one_of, resized, standardised, swell

from gdl_denoise.engine.arrays import Array

SIDE = 384
# Shapes are drawn at twice the size, so that their edges fall between pixels.
_CANVAS = 2 * SIDE


def _shrunk(canvas: Array) -> Array:
    return resized(canvas.astype(np.float32), SIDE, SIDE, cv2.INTER_AREA)


def _filtered(rng: Rng, response: Callable[[Array, Array], Array]) -> Array:
    """White noise through a filter, given as a function of the frequencies along and across a random direction."""
    down, across, angle = np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE), rng.uniform(0, np.pi)
    gain = response(down * np.cos(angle) + across * np.sin(angle), across * np.cos(angle) - down * np.sin(angle))
    return standardised(np.fft.irfft2(np.fft.rfft2(normal(rng, SIDE, SIDE)) * gain)).astype(np.float32)


def _warped(rng: Rng, sheet: Array, reach: float) -> Array:
    rows, columns = np.indices((SIDE, SIDE), np.float32)
    shifts = [reach * swell(rng, SIDE, int(rng.integers(3, 12))) for _ in range(2)]
    return cv2.remap(sheet, columns + shifts[0], rows + shifts[1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def fractal(rng: Rng) -> Array:
    """Cloud, stone, wood or water: a power law, stretched, and perhaps folded or lit from one side."""
    power, stretch, knee = rng.uniform(0.7, 1.7), between(rng, 1, 6) ** rng.integers(2), between(rng, 0.003, 0.05)
    field = _filtered(rng, lambda u, v: (np.hypot(u * stretch, v) + knee) ** -power)
    shapes: list[Callable[[Array], Array]] = [
        lambda x: x,
        np.abs,
        lambda x: np.exp(0.6 * x),
        lambda x: np.tanh(3 * x),
        lambda x: np.tanh(standardised(np.gradient(blur(np.abs(x), 1), axis=0))) + 0.5 * x,
    ]
    return _warped(rng, one_of(rng, shapes)(field), rng.uniform(0, 6))


def ridges(rng: Rng) -> Array:
    """Ripples and fingerprints: one wavelength, more or less."""
    frequency, spread, fan = between(rng, 0.04, 0.3), between(rng, 0.05, 0.4), between(rng, 0.1, 2)
    field = _filtered(
        rng, lambda u, v: np.exp(-np.square((np.hypot(u, v) / frequency - 1) / spread) - np.square(v / frequency / fan))
    )
    return np.tanh(_warped(rng, field, 12) * rng.uniform(0.3, 2)) + rng.uniform(0.1, 0.5) * fractal(rng)


def leaves(rng: Rng) -> Array:
    """Foliage and gravel: ellipses of many sizes that hide one another."""
    least, canvas = between(rng, 1.5, 8), np.full((_CANVAS, _CANVAS), 128, np.uint8)
    count, flat = min(int(_CANVAS**2 / least**2 / 3), 30000), rng.uniform(0.25, 1)
    radii = np.minimum(least / np.sqrt(rng.uniform(1e-4, 1, count)), least * between(rng, 2, 40))
    places, shades = rng.integers(_CANVAS, size=(count, 2)).tolist(), (255 * rng.random(count) ** 1.5).tolist()
    shadow = rng.integers(3)
    for index, (radius, (x, y), shade) in enumerate(zip(radii.tolist(), places, shades, strict=True)):
        axes = (round(radius), max(round(radius * flat), 1))
        if shadow:
            cv2.ellipse(canvas, (x + int(shadow), y + int(shadow)), axes, index * 37, 0, 360, 0.3 * shade, -1)
        cv2.ellipse(canvas, (x, y), axes, index * 37, 0, 360, shade, -1)
    return standardised(_shrunk(canvas)) + rng.uniform(0, 0.6) * standardised(fractal(rng))


def strokes(rng: Rng) -> Array:
    """Fur, hair, grass and twigs."""
    length, thickness, scatter = between(rng, 6, 90), int(rng.integers(1, 4)), between(rng, 0.08, 2)
    count = min(int(between(rng, 0.3, 3) * _CANVAS**2 / length / thickness), 40000)
    starts, canvas = rng.integers(_CANVAS, size=(count, 2)), np.full((_CANVAS, _CANVAS), 60, np.uint8)
    flow, light = (swell(rng, _CANVAS, knots)[starts[:, 1], starts[:, 0]] for knots in (4, 24))
    angles = 0.7 * flow + scatter * normal(rng, count)
    ends = starts + length * rng.uniform(0.4, 1.4, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    shades = 30 + 160 * rng.random(count) ** 2 + rng.uniform(0, 30) * light
    for start, end, shade in zip(starts.tolist(), ends.astype(int).tolist(), shades.tolist(), strict=True):
        cv2.line(canvas, start, end, shade, thickness)
    return _shrunk(canvas)


def _waves(rng: Rng, period: float) -> tuple[Array, Array]:
    """Phases along two directions at right angles."""
    (rows, columns), angle = np.indices((SIDE, SIDE), np.float32), one_of(rng, [0, 0.785, rng.uniform(0, 1.6)])
    cosine, sine = (np.float32(2 * np.pi / period * each(angle)) for each in (np.cos, np.sin))
    return rows * cosine + columns * sine, columns * cosine - rows * sine


def weave(rng: Rng) -> Array:
    along, across = _waves(rng, between(rng, 3, 14))
    across *= rng.uniform(0.6, 1)
    over = np.tanh(2 * np.sin(along / 2) * np.sin(across / 2))
    cloth = (1 + over) * np.cos(along) + rng.uniform(0.2, 1) * (1 - over) * np.cos(across) + rng.uniform(0, 2) * over
    threads = blur(normal(rng, SIDE, SIDE), 8, 0.8) + blur(normal(rng, SIDE, SIDE), 0.8, 8)
    sheet = standardised(cloth) + rng.uniform(0, 0.9) * standardised(threads)
    return _warped(rng, sheet, rng.uniform(0, 4)) + rng.uniform(0.1, 0.5) * standardised(fractal(rng))


def stripes(rng: Rng) -> Array:
    """Cloth in folds, and blinds."""
    return _warped(rng, np.cos(_waves(rng, between(rng, 2.6, 9))[0]), rng.uniform(0, 14)) + swell(rng, SIDE, 9) / 2


def halftone(rng: Rng) -> Array:
    along, across = _waves(rng, between(rng, 3, 9))
    return np.tanh(rng.uniform(0.7, 3) * (np.cos(along) + np.cos(across) + 0.7 * swell(rng, SIDE, 8)))


def text(rng: Rng) -> Array:
    canvas, size, font = np.full((_CANVAS, _CANVAS), 255, np.uint8), between(rng, 0.5, 4), int(rng.integers(5))
    for top in range(0, _CANVAS, int(size * rng.uniform(28, 60))):
        line = "".join(rng.choice(list(string.ascii_letters + " " * 12), 90))
        cv2.putText(canvas, line, (0, top), font, size, 0, round(2 * size), cv2.LINE_AA)
    return _shrunk(canvas)


def stars(rng: Rng) -> Array:
    """Stars, beads or vesicles."""
    points = (rng.random((SIDE, SIDE)) < between(rng, 5e-4, 0.03)) * np.minimum(rng.pareto(1.5, (SIDE, SIDE)), 30)
    return standardised(blur(points.astype(np.float32), between(rng, 0.7, 2.5))) + 0.2 * swell(rng, SIDE, 5)


def filaments(rng: Rng) -> Array:
    """Membranes and fibres, in patches."""
    width = between(rng, 3, 14)
    lines = sum(np.exp(-np.square(standardised(blur(normal(rng, SIDE, SIDE), width, 2 * width)) * 8)) for _ in range(2))
    return lines * np.exp(swell(rng, SIDE, 10)) * (1 + 0.4 * np.tanh(fractal(rng)))


def objects(rng: Rng) -> Array:
    """A few large things with plain surfaces, and cables."""
    canvas = np.full((_CANVAS, _CANVAS), 128, np.uint8)
    for _ in range(rng.integers(4, 40)):
        centre, axes = rng.integers(_CANVAS, size=2).tolist(), rng.integers(20, 300, 2).tolist()
        angle, shade = one_of(rng, [0, rng.uniform(0, 180)]), int(rng.integers(256))
        if rng.random() < 0.5:
            cv2.fillConvexPoly(canvas, cv2.boxPoints((centre, axes, angle)).astype(np.int32), shade)
        else:
            cv2.ellipse(canvas, centre, axes, angle, 0, 360, shade, one_of(rng, [-1, int(rng.integers(2, 30))]))
    return standardised(_shrunk(canvas)) + 0.15 * swell(rng, SIDE, 6)


KINDS = {
    fractal: 5,
    leaves: 4,
    strokes: 4,
    weave: 3,
    ridges: 2,
    stripes: 1,
    halftone: 0.7,
    text: 1.5,
    stars: 1,
    filaments: 1,
    objects: 4,
}


def draw(rng: Rng) -> Array:
    return standardised(one_of(rng, list(KINDS), list(KINDS.values()))(rng)).astype(np.float32)
