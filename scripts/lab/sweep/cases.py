"""The pictures of the sweep. A part's name and a seed give one picture, always the same."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from lab.simulation.tools import Rng, between, one_of
from lab.sweep import instruments, scenes
from scipy import ndimage

from gdl_denoise.engine.arrays import Array

SIDE = 192


class Case(NamedTuple):
    """Both are (height, width, channels), in the same units."""

    name: str
    noisy: Array
    clean: Array


def read_noise(rng: Rng, clean: Array, sigma: float) -> Array:
    return clean + sigma * rng.standard_normal(clean.shape)


def photons(rng: Rng, clean: Array, sigma: float) -> Array:
    gain = sigma**2 / clean.mean()
    return rng.poisson(clean / gain) * gain


def multiplied_photons(rng: Rng, clean: Array, sigma: float) -> Array:
    """An electron multiplier doubles the variance, and gives each photon a long tail."""
    gain = sigma**2 / clean.mean() / 2
    return gain * rng.normal(rng.gamma(rng.poisson(clean / gain) + 1e-9), between(rng, 0.02, 0.5))


def grain(rng: Rng, clean: Array, sigma: float) -> Array:
    noise = ndimage.gaussian_filter(rng.standard_normal(clean.shape), between(rng, 0.5, 1.3), axes=(0, 1))
    return clean + noise * (sigma / noise.std())


NOISES = [read_noise, photons, multiplied_photons, grain]


def _spoiled(rng: Rng, scene: scenes.Scene, side: int, strongest: float = 1.5) -> Case:
    clean, noise, share = scene(rng, side), one_of(rng, NOISES), between(rng, 0.05, strongest)
    name = f"{scene.__name__.rstrip('_')}, {noise.__name__} {share:.2f}"
    return Case(name, noise(rng, clean, share * float(clean.std())), clean)


def _changed(case: Case, words: str, change: Callable[[Array], Array]) -> Case:
    return Case(f"{case.name}, {words}", change(case.noisy), change(case.clean))


def turned(rng: Rng, case: Case) -> Case:
    angle, order = rng.uniform(0.5, 6), one_of(rng, [1, 3])
    mode = one_of(rng, ["reflect", "constant"])
    return _changed(case, "turned", lambda each: ndimage.rotate(each, angle, reshape=False, order=order, mode=mode))


def padded(rng: Rng, case: Case) -> Case:
    margins = [*rng.integers(0, len(case.clean) // 3, (2, 2)), (0, 0)]
    return _changed(case, "padded", lambda each: np.pad(each, margins))


def one_channel(rng: Rng, case: Case) -> Case:
    chosen = np.arange(3) == rng.integers(3)
    return _changed(case, "one channel", lambda each: np.where(chosen, each[..., :1], 0))


def _stored(rng: Rng, case: Case) -> Case:
    """Nothing is clipped."""
    low, span = (
        min(case.noisy.min(), case.clean.min(), 0),
        np.ptp([case.noisy.min(), 0, case.noisy.max(), case.clean.max()]),
    )
    dtype = one_of(rng, ["uint8", "uint16", "float32"])
    scale, offset = {
        "uint8": (255 / span, 0.0),
        "uint16": (between(rng, 1000, 50_000) / span, round(between(rng, 100, 2000))),
        "float32": (between(rng, 1e-4, 1e5), 0.0),
    }[dtype]
    noisy, clean = ((each - low * (dtype != "float32")) * scale + offset for each in case[1:])
    return Case(f"{case.name}, {dtype}", (noisy if dtype == "float32" else np.rint(noisy)).astype(dtype), clean)


def usual(rng: Rng, side: int) -> Case:
    """Any scene under any noise, stored in any way. Three in ten have a complication."""
    case = _spoiled(rng, one_of(rng, scenes.USUAL), side)
    complication = one_of(rng, [None, turned, padded, one_channel], (7, 1, 1, 1))
    if complication is turned:
        return _stored(rng, turned(rng, case))
    return _stored(rng, case) if complication is None else complication(rng, _stored(rng, case))


def _as_bytes(case: Case) -> Case:
    return Case(case.name, np.rint(255 * case.noisy.clip(0, 1)).astype(np.uint8), 255 * case.clean.clip(0, 1))


def _photograph(rng: Rng, side: int) -> Case:
    return _spoiled(rng, one_of(rng, [scenes.grey_photograph, scenes.colour_photograph]), side, 0.4)


def noiseless(rng: Rng, side: int) -> Case:
    scene = one_of(rng, [scenes.ink, scenes.print_, scenes.drawing, scenes.pixel_art], (3, 1, 1, 1))
    clean = np.rint(255 * scene(rng, side).clip(0, 1)) / 255
    clean = 1 - clean if rng.random() < 0.7 else clean
    return Case(f"{scene.__name__.rstrip('_')}, no noise", clean, clean)


def noisy_drawing(rng: Rng, side: int) -> Case:
    return _spoiled(rng, scenes.drawing, side, 0.4)


def clipped(rng: Rng, side: int) -> Case:
    """A third or more of the values lie beyond black or white."""
    case = _spoiled(rng, one_of(rng, [scenes.print_, scenes.grey_photograph, scenes.filaments]), side, 0.4)
    end, share = int(rng.integers(2)), rng.uniform(0.3, 0.6)
    shift = end - np.quantile(case.noisy, 1 - share if end else share)
    return _changed(case, f"clipped at {('black', 'white')[end]}", lambda each: each + shift)


def _inset(rng: Rng, ground: Case, words: str) -> Case:
    side = len(ground.clean)
    photograph, (top, left, bottom, right) = _photograph(rng, side), rng.integers(side // 12, side // 4, 4)
    inside = np.pad(
        np.ones((side - top - bottom, side - left - right, 1), bool), ((top, bottom), (left, right), (0, 0))
    )
    return Case(
        f"{photograph.name}, {words}",
        *(np.where(inside, *pair) for pair in zip(photograph[1:], ground[1:], strict=True)),
    )


def bordered(rng: Rng, side: int) -> Case:
    paper = np.full((side, side, 1), rng.uniform(0.8, 0.95))
    return _inset(rng, Case("", read_noise(rng, paper, between(rng, 0.002, 0.005)), paper), "in a border")


def screenshot(rng: Rng, side: int) -> Case:
    page = 1 - scenes.ink(rng, side) * rng.uniform(0.8, 1)
    return _inset(rng, Case("", page, page), "amid text")


def panels(rng: Rng, side: int) -> Case:
    clean = one_of(rng, [scenes.grey_photograph, scenes.colour_photograph])(rng, side)
    first, second = (noise(rng, clean, between(rng, 0.015, 0.06)) for noise in (read_noise, grain))
    is_first = np.indices(clean.shape)[rng.integers(2)] < side * rng.uniform(0.35, 0.65)
    return Case("panels of white noise and grain", np.where(is_first, first, second), clean)


def stains(rng: Rng, side: int) -> Case:
    each = [_spoiled(rng, scene, side, 0.7) for scene in (scenes.organs, scenes.spots, scenes.filaments)]
    noisy, clean = np.concatenate([(case.noisy, case.clean) for case in each], axis=3)
    return Case("three unrelated stains", 0.1 + 0.6 * noisy, 0.1 + 0.6 * clean)


def captioned(rng: Rng, side: int) -> Case:
    case, ink = _photograph(rng, side), scenes.ink(rng, side) > 0.5
    ink[side // 4 :] = False
    return _changed(case, "with a caption", lambda each: np.where(ink, 1, each))


def wider(rng: Rng, side: int) -> Case:
    """Pages, drawings, clipping, and pictures made of parts, all in 8 bits."""
    kinds = [noiseless, noisy_drawing, clipped, bordered, screenshot, panels, stains, captioned]
    return _as_bytes(one_of(rng, kinds, (3, 1, 3, 1, 1, 1, 1, 1))(rng, side))


def measured(rng: Rng, side: int) -> Case:
    """Undersampled stars, crowded fields, diffraction spots, particles, and point targets in speckle."""
    kind = one_of(rng, instruments.KINDS)
    noisy, clean = kind(rng, side)
    return Case(kind.__name__.replace("_", " "), noisy[..., None], clean[..., None])


PARTS = {"usual": usual, "wider": wider, "instruments": measured}


def draw(part: str, seed: int, side: int = SIDE) -> Case:
    case = PARTS[part](np.random.default_rng([list(PARTS).index(part), seed]), side)
    return case._replace(name=f"{part} {seed}: {case.name}")
