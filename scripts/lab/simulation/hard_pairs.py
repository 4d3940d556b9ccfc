"""Pairs in which the picture is easy to take for noise, or the noise for picture: pages, sparse scenes, resampling."""

import string

import cv2
import numpy as np
from lab.simulation.camera import photograph
from lab.simulation.pictures import grey, scene, specimen
from lab.simulation.tools import Pair, Rng, between, blur, compressed, one_of, resized, rounded, single, swell
from lab.sweep import cases, scenes

from gdl_denoise.engine.arrays import Array


def _ink(rng: Rng, side: int) -> Array:
    """Type of several faces, upright or slanted, lying or standing."""
    if rng.random() < 0.5:
        cover = single(scenes.ink(rng, side))
    else:
        canvas, size, font = np.zeros((3 * side, 3 * side), np.uint8), between(rng, 0.9, 3.5), int(rng.integers(8))
        font, weight = font | one_of(rng, [0, cv2.FONT_ITALIC]), max(round(size * rng.uniform(1, 2.6)), 1)
        for top in range(0, 3 * side + 60, int(size * rng.uniform(27, 45))):
            line = "".join(rng.choice(list(string.ascii_lowercase * 2 + "ABCDEFG.,    " * 2), side // 3))
            cv2.putText(canvas, line, (0, top), font, size, 255, weight, cv2.LINE_AA)
        cover = resized(canvas / np.float32(255), side, side, cv2.INTER_AREA)[..., None]
    cover = single(cover > 0.5) if rng.random() < 0.1 else cover
    return np.ascontiguousarray(np.rot90(cover, one_of(rng, [0, 1], (5, 1))))


def _with_noise(rng: Rng, clean: Array, sigma: float) -> Pair:
    noise = one_of(rng, cases.NOISES, (3, 2, 2, 4))
    return Pair(single(noise(rng, clean.clip(1e-4), sigma)), single(clean), noise is not cases.grain)


def _in_bytes(pair: Pair) -> Pair:
    return Pair(rounded(pair.noisy), pair.clean.clip(0, 1), pair.is_white)


def page(rng: Rng, side: int) -> Pair:
    """Clean, scanned or photographed. The paper may clip."""
    cover, choice = _ink(rng, side), rng.random()
    cover = blur(cover, rng.uniform(0.35, 1.1)) if rng.random() < 0.55 else cover
    paper = one_of(rng, [1.0, rng.uniform(0.6, 0.95), rng.uniform(0.96, 1.04)], (4 if choice < 0.25 else 0.5, 3, 1.5))
    clean = paper + (one_of(rng, [0.0, rng.uniform(0.03, 0.4)], (1, 3)) - paper) * cover
    clean = np.abs(1 - clean) if rng.random() < 0.15 else clean
    clean = single(clean * rng.uniform(0.88, 1, 3) ** rng.integers(2) if rng.random() < 0.3 else clean)
    if choice < 0.25:
        clean = compressed(rng, clean, 85, 98) if rng.random() < 0.15 else rounded(clean)
        return Pair(clean, clean)
    clean = single(clean * (1 + one_of(rng, [0, rng.uniform(0, 0.06)]) * swell(rng, side, 3)[..., None]))
    if choice < 0.45:
        return Pair(*photograph(rng, single(clean * np.ones(3)).clip(0, 1), bool(rng.random() < 0.6)))
    pair = _with_noise(rng, clean, one_of(rng, [between(rng, 0.008, 0.05), between(rng, 0.03, 0.35)]))
    return _in_bytes(pair) if paper > 0.95 or rng.random() < 0.3 else pair


def sparse(rng: Rng, side: int) -> Pair:
    """Stars, spots, filaments and tissue, under noise of any strength."""
    draw = one_of(rng, [scenes.stars, scenes.spots, scenes.filaments, scenes.organs, None], (3, 2, 2, 1.5, 1.5))
    clean = specimen(rng, side, between(rng, 0.7, 2.5)) if draw is None else draw(rng, side)
    sigma = between(rng, 0.035, 1.8) * float(clean.std())
    pair, gain = _with_noise(rng, clean, sigma), np.float32(max(1, 4 / 255 / sigma))
    # Such pictures have more than 8 bits, so no noise in them is too faint to matter.
    return Pair(pair.noisy * gain, pair.clean * gain, pair.is_white)


def _photograph(rng: Rng, side: int) -> Array:
    picture = (
        single(scenes.colour_photograph(rng, side))
        if rng.random() < 0.6
        else scene(rng, side, between(rng, 0.9, 2), 0.06)
    )
    return grey(picture) if rng.random() < 0.6 else picture


def swamped(rng: Rng, side: int) -> Pair:
    """A photograph under noise that may be stronger than itself."""
    clean = _photograph(rng, side)
    return _with_noise(rng, clean, between(rng, 0.12, 1.8) * float(clean.std()))


def resampled(rng: Rng, side: int) -> Pair:
    """Turned after the noise was added, which smooths it by an amount that changes from place to place."""
    pair = one_of(rng, [swamped, sparse, page], (3, 2, 1))(rng, side)
    side, is_photographic = len(pair.clean), pair.noisy.max() < 1.3
    turn = cv2.getRotationMatrix2D(
        (side / 2, side / 2), between(rng, 0.3, 30), one_of(rng, [1, between(rng, 0.85, 1.3)], (4, 1))
    )
    method = one_of(rng, [cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4], (3, 2, 2))
    border = one_of(rng, [cv2.BORDER_REFLECT, cv2.BORDER_CONSTANT], (3, 1))
    noisy, clean = (
        cv2.warpAffine(each, turn, (side, side), flags=method, borderMode=border).reshape(each.shape)
        for each in pair[:2]
    )
    return _in_bytes(Pair(noisy, clean)) if is_photographic and rng.random() < 0.4 else Pair(noisy, clean)


def overlaid(rng: Rng, side: int) -> Pair:
    """Clean words or a clean frame on a noisy picture."""
    clean = _photograph(rng, side)
    pair = _in_bytes(_with_noise(rng, clean, between(rng, 0.008, 0.1)))
    cover, rows = _ink(rng, side), np.arange(side)[:, None, None] - side * rng.uniform(0.1, 0.45)
    if rng.random() < 0.6:
        layer, cover = single(rng.integers(2)), one_of(rng, [cover, single(cover > 0.5)]) * (rows < 0)
    else:
        layer, cover = rounded(1 - cover), single(rows < 0)
    noisy, clean = (rounded(each + cover * (layer - each)) for each in pair[:2])
    return Pair(noisy, clean, pair.is_white)


def clipped(rng: Rng, side: int) -> Pair:
    """Much of the picture lies beyond black or white, and its noise with it."""
    clean = one_of(rng, [scenes.print_, scenes.filaments, scenes.organs, scenes.spots, _photograph])(rng, side)
    pair, end = _with_noise(rng, clean, between(rng, 0.04, 0.6) * float(clean.std())), int(rng.integers(2))
    share, gain = rng.uniform(0.15, 0.65), one_of(rng, [1, between(rng, 1, 4)])
    edge = np.quantile(pair.noisy, 1 - share if end else share)
    noisy, clean = (single((each - edge) * gain + end) for each in pair[:2])
    return _in_bytes(Pair(noisy, clean, pair.is_white))


def compressed_drawing(rng: Rng, side: int) -> Pair:
    """With no noise but JPEG's ringing."""
    clean = rounded(
        single(one_of(rng, [scenes.drawing, scenes.print_, scenes.colour_photograph], (2, 1, 1))(rng, side))
    )
    return Pair(compressed(rng, clean, 35, 90), clean)
