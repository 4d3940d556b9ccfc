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

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean, enlarge, halve, soften, tent_blur, tent_response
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
    parts: list[Array]  # each (height, width, 1): the estimate's octaves, then those of what was removed, and its rest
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


def _octaves(plane: Array) -> list[Array]:
    """They add up to the plane. The last is the rest."""
    blurs = [plane, soften(plane)]
    for radius in _RADII:
        blurs.append(tent_blur(blurs[-1], radius))
    return [*map(np.subtract, blurs, blurs[1:]), blurs[-1]]


@functools.cache
def _responses() -> Array:
    """(OCTAVES, BINS, BINS): the share of each frequency's power in each octave."""
    steps = [np.square(np.cos(np.pi * FREQUENCIES)), *(tent_response(radius, FREQUENCIES) for radius in _RADII)]
    passed = np.cumprod([np.ones_like(FREQUENCIES), *steps], axis=0)
    return np.square(np.diff(passed[:, :, None] * passed[:, None], axis=0))


def brightness(image: Array) -> Array:
    channels = image.shape[2]
    return image if channels == 1 else image @ np.full((channels, 1), 1 / channels, np.float32)


def by_cell(image: Array) -> Array:
    return halve(halve(image))


@dataclass(frozen=True)
class Shrinkage:
    noise: NoiseModel
    detail: float  # atoms a patch, over the whole frame

    def evidence(self, work: Work) -> Evidence:
        noise, channels = self.noise, work.noisy.shape[2]
        kept, removed = _octaves(brightness(work.estimate))[:-1], _octaves(brightness(work.removed))
        passed = _responses() * noise.spectrum.power[0]
        shares = passed.mean(axis=(1, 2)).astype(np.float32)
        products = [
            each * other for a, b in zip(kept, removed, strict=False) for each, other in ((a, a), (b, b), (a, b))
        ]
        powers = np.dstack([by_cell(each) for each in products])
        powers /= by_cell(brightness(work.variance)) * np.repeat(shares / channels, 3)
        # The third becomes the input's power.
        powers[..., 2::3] += powers[..., 2::3] + powers[..., 0::3] + powers[..., 1::3]
        near = box_mean(powers, _NEAR)
        strength = near[..., 0::3]
        if channels > 1:
            # At an edge between colours the estimate is sure, however faint the step in brightness.
            colours = by_cell(work.estimate)
            colours -= box_mean(colours, 1)
            edges = brightness(np.square(colours - brightness(colours)) / by_cell(work.variance))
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
        return Evidence([*kept, *removed], facts, doubt)

    def __call__(self, work: Work) -> Array:
        parts, facts, doubt = self.evidence(work)
        found = gains(np, shipped_rule(), facts.reshape(-1, facts.shape[2]), doubt.reshape(-1, OCTAVES))
        by_part = found.T.reshape(len(parts), *facts.shape[:2], 1)
        change = sum(part * enlarge(gain, CELL, part.shape) for part, gain in zip(parts, by_part, strict=True))
        # Near missing values the input says less than its noise suggests.
        return work.estimate + (change if work.missing is None else change * (work.variance / work.assumed))
