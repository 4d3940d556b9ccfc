"""The last stage: octave by octave, keep the estimate only as far as it is likely, and add what a linear filter would.

Atoms are spent or not. Where the picture is faint, noise that passes the price stays at full height, and picture that
misses it is gone. So each octave of the brightness becomes a × estimate + b × removed; with a = b, that is a linear
filter of the input. The two gains follow from the powers nearby, in units of the noise. The rule is a small network,
fitted on simulated noise by `scripts/calibrate_shrinkage.py`. It sees no shapes, and can add none.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean
from gdl_denoise.engine.filters import box_mean, halve, resample, soften, tent_blur, tent_response
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.noise.spectrum import FREQUENCIES
from gdl_denoise.restore.filtering.stages import Work

RULE = Path(__file__).with_name("shrinkage.npz")
# After a first 3×3 blur, tents of these radii part the octaves. Together they reach 31 pixels.
_RADII = (1, 2, 4, 8)
OCTAVES = len(_RADII) + 1
# Gains are worked out for cells of this side, and from the powers within these many cells.
CELL, _NEAR, _FAR = 4, 1, 7
# An estimate with up to this many times the noise's power may be dropped. Of a stronger one, ever less may be.
_SURE = 10.0
# The least power that is told from none, and the most that is told from more.
_FAINTEST, _STRONGEST = 2e-3, 1e3
# Where the picture's spectrum was not measured, it is taken to be strong.
_UNKNOWN_PROMINENCE = 10.0


class Evidence(NamedTuple):
    # (parts, height, width, 1), padded to whole cells: the estimate's octaves, those of what was removed, and its rest
    parts: Array
    facts: Array  # (rows of cells, columns, facts)
    doubt: Array  # (rows, columns, OCTAVES): the most that the estimate may lose


@functools.cache
def shipped_rule() -> dict[str, Array]:
    with np.load(RULE) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}


def gains(xp: ModuleType, rule: Mapping[str, Array], facts: Array, doubt: Array) -> Array:
    """For each of the parts, how much of it to add to the estimate. The calibration passes JAX as `xp`."""
    for name in ("first", "second"):
        facts = xp.maximum(facts @ rule[name][1:] + rule[name][0], 0)
    # They can reach 0 and 1, so that nothing at all is left of a false spot.
    shares = xp.clip(0.5 + 0.51 * xp.tanh(facts @ rule["gains"][1:] + rule["gains"][0]), 0, 1)
    return xp.concatenate([-shares[..., :OCTAVES] * doubt, shares[..., OCTAVES:]], axis=-1)


def _octaves(plane: Array, out: Array) -> Array:
    """Fill `out` with them, and return the rest."""
    for octave, radius in zip(out, (0, *_RADII), strict=True):
        blurred = tent_blur(plane, radius) if radius else soften(plane)
        np.subtract(plane, blurred, out=octave)
        plane = blurred
    return plane


def _in_whole_cells(plane: Array) -> Array:
    lacking = [(0, -side % CELL) for side in plane.shape[:2]]
    return np.pad(plane, [*lacking, (0, 0)], mode="edge") if np.any(lacking) else plane


def _by_line(parts: Array) -> Array:
    """(parts, rows of cells, lines of a cell, width)."""
    return parts.reshape(len(parts), -1, CELL, parts.shape[2])


def _mean_products(first: Array, second: Array) -> Array:
    """For each pair of parts, and each cell: (rows, columns, parts)."""
    sums = np.einsum("kylx,kylx->kyx", _by_line(first), _by_line(second))
    return np.moveaxis(channel_mean(sums.reshape(*sums.shape[:2], -1, CELL))[..., 0], 0, 2) / np.float32(CELL)


def _weighted_sum(parts: Array, gains: Array) -> Array:
    """Of the parts, with their `gains`, (rows, columns, parts), interpolated between the cells' centres."""
    count, height, width, _ = parts.shape
    lines = np.pad(np.moveaxis(gains, 2, 0), ((0, 0), (1, 1), (0, 0)), mode="edge").reshape(-1, gains.shape[1], 1)
    across = resample(lines, np.arange(len(lines)), (np.arange(width) + 0.5) / CELL - 0.5).reshape(count, -1, width)
    rows, total = height // CELL, np.zeros((height // CELL, CELL, width), np.float32)
    for line, offset in enumerate((np.arange(CELL) + 0.5) / CELL - 0.5):
        for row, share in ((1, 1 - abs(offset)), (2 * (offset > 0), abs(offset))):
            sums = np.einsum("kyx,kyx->yx", _by_line(parts)[:, :, line], across[:, row : row + rows])
            total[:, line] += np.float32(share) * sums
    return total.reshape(height, width, 1)


@functools.cache
def _responses() -> Array:
    """(OCTAVES, BINS, BINS): the share of each frequency's power in each octave."""
    steps = [np.square(np.cos(np.pi * FREQUENCIES)), *(tent_response(radius, FREQUENCIES) for radius in _RADII)]
    passed = np.cumprod([np.ones_like(FREQUENCIES), *steps], axis=0)
    return np.square(np.diff(passed[:, :, None] * passed[:, None], axis=0))


def by_cell(image: Array) -> Array:
    return halve(halve(image))


@dataclass(frozen=True)
class Shrinkage:
    noise: NoiseModel
    detail: float  # atoms a patch, over the whole frame

    def evidence(self, work: Work) -> Evidence:
        noise, channels = self.noise, work.noisy.shape[2]
        estimate = _in_whole_cells(channel_mean(work.estimate))
        parts = np.empty((2 * OCTAVES + 1, *estimate.shape), np.float32)
        kept, removed = parts[:OCTAVES], parts[OCTAVES:-1]
        _octaves(estimate, kept)
        parts[-1] = _octaves(_in_whole_cells(channel_mean(work.removed)), removed)
        passed = _responses() * noise.spectrum.power[0]
        shares = passed.mean(axis=(1, 2)).astype(np.float32)
        products = [_mean_products(*pair) for pair in ((kept, kept), (removed, removed), (kept, removed))]
        powers, variance = np.stack(products, axis=3).reshape(*products[0].shape[:2], -1), by_cell(work.variance)
        powers /= channel_mean(variance) * np.repeat(shares / channels, 3)
        # The third becomes the input's power.
        powers[..., 2::3] += powers[..., 2::3] + powers[..., 0::3] + powers[..., 1::3]
        near = box_mean(powers, _NEAR)
        strength = near[..., 0::3]
        if channels > 1:
            # At an edge between colours the estimate is sure, however faint the step in brightness.
            colours = by_cell(work.estimate)
            colours -= box_mean(colours, 1)
            edges = channel_mean(np.square(colours - channel_mean(colours)) / variance)
            strength = np.maximum(strength, box_mean(edges, _NEAR + 1) / shares[3])
        doubt = _SURE / np.maximum(strength, _SURE)
        # One bright edge must not speak for all that lies far around it.
        held = np.minimum(powers, np.float32(30))
        logs = np.log(np.dstack([powers, near, box_mean(held, _FAR)]).clip(0, _STRONGEST) + np.float32(_FAINTEST)) / 3
        # Beside the mean, the mean logarithm shows whether the power is spread or lies in a few places.
        logs = np.dstack([logs, box_mean(logs[..., : powers.shape[2]], _FAR)])
        prominence = _UNKNOWN_PROMINENCE if noise.prominence is None else noise.prominence[0]
        general = [
            *np.log((passed * prominence).mean(axis=(1, 2)) / shares + 0.02).clip(max=7) / 3,
            *np.log(shares / _responses().mean(axis=(1, 2))) / 3,
            np.log(self.detail + 0.01) / 2,
            min(noise.photon_worth, 2),
            noise.whiteness,
            channels > 1,
        ]
        facts = np.dstack([logs, np.broadcast_to(np.array(general, np.float32), (*logs.shape[:2], len(general)))])
        return Evidence(parts, facts, doubt)

    def __call__(self, work: Work) -> Array:
        parts, facts, doubt = self.evidence(work)
        found = gains(np, shipped_rule(), facts.reshape(-1, facts.shape[2]), doubt.reshape(-1, OCTAVES))
        change = _weighted_sum(parts, found.reshape(*facts.shape[:2], -1))[: len(work.noisy), : work.noisy.shape[1]]
        # Near missing values the input says less than its noise suggests.
        return work.estimate + (change if work.missing is None else change * (work.variance / work.assumed))
