"""A digital camera, from the light on its sensor to its file."""

from collections.abc import Callable

import cv2
import numpy as np
from lab.simulation.tools import LUMA, Rng, between, blur, compressed, normal, one_of, resized, rounded, single

from gdl_denoise.engine.arrays import Array

Step = Callable[[Array], Array]

_TO_LUMA_CHROMA = np.array([LUMA, [0, 0, 1] - LUMA, [1, 0, 0] - LUMA], np.float32)
_FROM_LUMA_CHROMA = np.linalg.inv(_TO_LUMA_CHROMA)
_BINOMIAL = np.array([0.5, 1, 0.5], np.float32)
_ALONG_ROW = np.array([[-0.25, 0.5, 0.5, 0.5, -0.25]], np.float32)


def _sites(side: int) -> Array:
    """One where the sensor has red, green or blue: (side, side, 3)."""
    return np.tile(np.eye(3, dtype=np.float32)[[[0, 1], [1, 2]]], (side // 2, side // 2, 1))


def _spread(samples: Array) -> Array:
    return cv2.sepFilter2D(samples, -1, _BINOMIAL, _BINOMIAL)


def _demosaicer(rng: Rng, side: int) -> Step:
    """From bilinear to edge-directed: green first, then red and blue as differences from it."""
    red, green, blue = np.moveaxis(_sites(side), 2, 0).copy()
    directed, guided = one_of(rng, [0, 2, 8]), one_of(rng, [0, 0.6, 1], (1, 2, 6))

    def demosaic(raw: Array) -> Array:
        across, down = cv2.filter2D(raw, -1, _ALONG_ROW), cv2.filter2D(raw, -1, _ALONG_ROW.T)
        rough = [
            cv2.blur(np.abs(cv2.filter2D((guess - raw) * (1 - 2 * green), -1, slope)), (3, 3)) + 1e-6
            for guess, slope in ((across, single([[-1, 0, 1]])), (down, single([[-1], [0], [1]])))
        ]
        share = 1 / (1 + np.clip(rough[0] / rough[1], 0.01, 100) ** directed)
        plain = cv2.filter2D(raw, -1, single([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4)
        full = raw * green + (1 - green) * (plain + guided * (down + share * (across - down) - plain))
        others = [guided * full + _spread((raw - guided * full) * sites) for sites in (red, blue)]
        return cv2.merge([others[0], full, others[1]])

    return demosaic


def _tone_curve(rng: Rng) -> tuple[Step, Step]:
    """From light to screen values, and back."""
    shown = np.linspace(0, 1, 1024)
    toe = between(rng, 0.002, 0.08)
    light = ((shown + toe) ** 2.2 - toe**2.2) / ((1 + toe) ** 2.2 - toe**2.2)
    shown += rng.uniform(0, 0.9) * (shown * shown * (3 - 2 * shown) - shown)
    # Tables over the root of the light, so that the shadows have entries enough.
    steps = np.linspace(0, 1, 4096)
    forward, backward = (single(each) for each in (np.interp(steps**2, light, shown), np.interp(steps, shown, light)))
    return (
        lambda image: forward[(np.sqrt(image.clip(0, 1)) * 4095 + 0.5).astype(np.intp)],
        lambda image: backward[(image.clip(0, 1) * 4095 + 0.5).astype(np.intp)],
    )


def _finish(rng: Rng, deviation: float) -> Step:
    """What cameras do for looks, given the noise that they expect: smooth colour and flat areas, then sharpen."""
    chroma_width, chroma_kept = between(rng, 0.6, 3.5), one_of(rng, [0, between(rng, 0.02, 0.5)], (2, 1))
    wide_share = one_of(rng, [0, rng.uniform(0, 0.7)])
    luma_width, luma_share, bar = between(rng, 0.6, 2.5), rng.uniform(0, 0.85), deviation * between(rng, 0.7, 4)
    softness, sharpening, radius = rng.uniform(0.2, 0.8), rng.uniform(0, 1.5), rng.uniform(0.7, 1.6)

    def cored(plane: Array, width: float, share: float) -> Array:
        detail = plane - blur(plane, width)
        return plane - share * detail / (1 + blur(detail * detail, 1) / (2 * bar) ** 2)

    def finish(image: Array) -> Array:
        luma, *colours = cv2.split(cv2.transform(image, _TO_LUMA_CHROMA))
        luma = blur(cored(luma, luma_width, luma_share), softness)
        luma += sharpening * (luma - blur(luma, radius))
        colours = [chroma_kept * each + (1 - chroma_kept) * blur(each, chroma_width) for each in colours]
        if wide_share:
            colours = [cored(each, 3 * chroma_width, wide_share) for each in colours]
        return cv2.transform(cv2.merge([luma, *colours]), _FROM_LUMA_CHROMA).clip(0, 1)

    return finish


def _scrub(rng: Rng, deviation: float) -> Step:
    """What small cameras do: core every octave, colour most of all, and sharpen what got through into worms."""
    bars = deviation * between(rng, 0.7, 3) * between(rng, 0.18, 0.5) ** np.arange(5)
    leak, hardness, spread = between(rng, 0.04, 0.3), rng.uniform(1, 2.5), between(rng, 0.4, 1.2)
    luma_octaves, colour_octaves, colour_leak = rng.integers(2, 6), rng.integers(3, 6), between(rng, 0.03, 0.4)
    sharpening, radius, has_median = rng.uniform(0.2, 2), rng.uniform(0.6, 1.4), rng.random() < 0.3

    def cored(plane: Array, bars: Array, leak: float) -> Array:
        out = np.zeros_like(plane)
        for octave, bar in enumerate(bars):
            detail = plane - (plane := blur(plane, 0.9 * 2**octave))
            out += detail * single(1 - (1 - leak) / (1 + (blur(detail**2, spread * 2**octave) / bar**2) ** hardness))
        return out + plane

    def scrub(image: Array) -> Array:
        luma, *colours = cv2.split(cv2.transform(image, _TO_LUMA_CHROMA))
        luma = cored(cv2.medianBlur(luma, 3) if has_median else luma, bars[:luma_octaves], leak)
        luma += sharpening * (luma - blur(luma, radius))
        colours = [cored(blur(each, 1), 8 * bars[:colour_octaves], colour_leak) for each in colours]
        return cv2.transform(cv2.merge([luma, *colours]), _FROM_LUMA_CHROMA).clip(0, 1)

    return scrub


def _edit(rng: Rng) -> Step:
    """What editors do: smooth the hue and keep the grain, which then has each surface's colour, and add saturation."""
    width, kept, saturation = between(rng, 1.5, 6), rng.uniform(0, 0.35), np.float32(rng.uniform(1, 1.6))

    def edit(image: Array) -> Array:
        luma = (image @ LUMA)[..., None] + np.float32(0.02)
        tinted = luma * blur(image, width) / blur(luma, width)
        return (luma + saturation * (tinted + np.float32(kept) * (image - tinted) - luma)).clip(0, 1)

    return edit


def photograph(rng: Rng, scene: Array, finished: bool, compact: bool = False) -> tuple[Array, Array]:
    """The file that a camera writes of a square scene with an even side, and the picture that it has without noise.

    Unless `finished`, it is a plain development of the raw values. A `compact` camera gathers little light.
    """
    side, (to_screen, to_light) = len(scene), _tone_curve(rng)
    mixing = -rng.uniform(0.3, 1.2) * np.abs([[0, 0.6, 0.1], [0.2, 0, 0.35], [0.05, 0.6, 0]] + 0.1 * normal(rng, 3, 3))
    matrix = (mixing + np.diag(1 - mixing.sum(axis=1))).astype(np.float32)
    warmth, sites = rng.uniform(-0.4, 0.4), _sites(side)
    balance = sites @ single([1.9 * np.exp(-warmth), 1, 1.8 * np.exp(warmth)])
    exposure = one_of(rng, [rng.uniform(0.9, 1.3), between(rng, 0.1, 1)], (1 + 2 * finished, 1))
    light = cv2.transform(blur(to_light(scene * np.float32(exposure)), between(rng, 0.35, 1.2)), np.linalg.inv(matrix))
    raw = np.einsum("ijk,ijk->ij", light, sites).clip(0) / balance

    # Photons at white: from a phone at night to a large sensor indoors.
    photons = between(rng, *((20, 1000) if compact else (80, 6000) if finished else (25, 4000)))
    read = between(rng, 0.5, 5) / photons
    corners = np.hypot(*np.meshgrid(*(np.linspace(-1, 1, side) + rng.uniform(-1, 1) for _ in range(2))))
    shading = single(1 + one_of(rng, [0, rng.uniform(0, 0.25)]) * corners**2)
    noisy = shading * (single(rng.poisson(raw * photons / shading) / photons) + read * normal(rng, side, side))
    noisy += one_of(rng, [0, 0.1 * read]) * normal(rng, side, 1)
    noisy = noisy.clip(one_of(rng, [0, -1]))

    demosaic = _demosaicer(rng, side)
    pair = [to_screen(cv2.transform(demosaic(np.minimum(each * balance, 1)), matrix)) for each in (noisy, raw)]
    if finished:
        deviation = float((pair[0] - pair[1])[::2, ::2].mean(axis=2).std()) + 1e-4
        pair = list(map((_scrub if compact else _finish)(rng, deviation), pair))
        pair = list(map(_edit(rng), pair)) if rng.random() < 0.18 else pair
    if rng.random() < 0.15:
        length = round(side * between(rng, 0.5, 1.6))
        method = one_of(rng, [cv2.INTER_AREA if length < side else cv2.INTER_LINEAR, cv2.INTER_CUBIC])
        pair = [resized(each, length, length, method).clip(0, 1) for each in pair]
    file = rounded(pair[0])
    if rng.random() < (0.75 if finished else 0.1):
        file = compressed(rng, file, 88, 99)
    if rng.random() < (0.45 if finished and not compact else 0.05):
        # Cropped and saved again.
        cut = int(rng.integers(8))
        return compressed(rng, file[cut:, cut:], 65, 90), pair[1][cut:, cut:]
    return file, pair[1]
