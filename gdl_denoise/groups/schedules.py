"""How many passes of group filtering are made, and with what patches, given the noise.

The numbers were chosen on simulated noise.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.simd import LANES
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.presets import Effort

# Of `Spectrum.smoothness`.
_NEARLY_WHITE = 0.1
_GREY_BOOST = 1.05


class Schedule(NamedTuple):
    sizes: tuple[int, ...]  # of a patch, for each pass
    step: int  # between reference patches
    radius: int  # of the search
    members: int  # of a group
    boost: float  # on the noise variance: the pilot holds noise of its own, but lacks faint detail
    first_left: float = 0.9  # the share of noise handed on falls evenly from this to zero
    mix_patches: bool = False  # rather than the values of a patch
    depth: int = 1  # the planes that a patch spans
    reach: int = 0  # the planes searched on either side
    thinning: int = 1  # where the picture is flat, only one reference in so many is taken; at 0, none
    busy: float = 0.3  # the atoms a patch from which it is not flat
    pilot_weight: float = 0.0  # the pilot counts as so many filtered patches
    spares_flat: bool = False  # below one atom a patch, the result gives way to the pilot
    keeps_last_groups: bool = False  # the last pass filters the groups of the one before, whose size it must have
    match_grey: bool = False  # compare patches by brightness alone
    filter_grey: bool = False  # and leave their colour as the pilot has it
    pilot_stride: int = 2  # the pilot is smooth, so every second row and column of it is enough to match by
    least_power: float = 0.055  # over that of the noise: what a group's pilot has less of, is removed
    colours_apart: bool = False  # filter each opponent colour alone, if the patches are flat and 4×4


def _between(low: float, high: float, share: float) -> float:
    return low + (high - low) * share


def _members(low: int, high: int, share: float) -> int:
    """In whole vectors, since part of one costs as much."""
    return LANES * round(_between(low, high, share) / LANES)


def schedule(effort: Effort, noise: NoiseModel, detail: float) -> Schedule:
    """At full size. `detail` is the number of atoms that the noise leaves worth spending on a patch."""
    smooth, is_grey = noise.spectrum.smoothness, noise.spectrum.channels == 1
    # The fewer independent values stand out from the noise, the larger a patch must be to find its like.
    faint = max(float(np.clip((1.15 - detail) / 0.6, 0, 1)), smooth)
    size = round(_between(6, 9, faint) if is_grey else _between(4, 5, faint))
    # Each pass that hands on noise also hands on its grain or its spikes, which the next one matches.
    grainy = max(smooth, min(3 * noise.photon_worth, 1))
    # How much faint detail the pilot lacks, which further passes would bring back.
    lacking = {Effort.BRIEF: 1.0, Effort.LIGHT: faint, Effort.THOROUGH: 0.0}[effort]
    plan = Schedule(
        sizes=(size,) * round(_between(3, 2, smooth)),
        step=5 if is_grey else size,
        radius=16,
        members=_members(48, 96, max(smooth, noise.sparseness)),
        boost=_between(_GREY_BOOST, 0.92, lacking * (1 - grainy)) if is_grey else _between(1, 1.5, smooth),
        first_left=_between(0.9, 0.5, smooth) * (1 - noise.sparseness),
        # That is the better filter for plain grey noise, better than using both too. The other knows a covariance, and
        # ties channels together, which whitening the patches first does not make up for.
        mix_patches=is_grey and grainy < 0.6,
        thinning=2 if effort is Effort.THOROUGH else 5,
        # Under photon noise, and among the sites of a mosaic, more of the picture lies in faint directions.
        least_power=_between(0.055, 0.02, min(3 * noise.photon_worth + (noise.spectrum.channels > 3), 1)),
        keeps_last_groups=effort is not Effort.THOROUGH,
    )
    if noise.spectrum.has_smeared_colour:
        # The coarser scales remove such colour noise, and a grey patch has a third of the values. Nor do groups
        # improve on a flat pilot here: where they are few, they add noise to it.
        plan = plan._replace(match_grey=True, filter_grey=True)
        if effort is Effort.THOROUGH:
            return plan._replace(sizes=(7,) * 3, step=4, members=96, thinning=1, pilot_weight=20)
        plan = plan._replace(sizes=(6,) * len(plan.sizes), step=6, members=48, thinning=0, pilot_weight=8)
    if effort is Effort.BRIEF:
        # One pass of groups this small would mottle what is flat.
        plan = plan._replace(sizes=plan.sizes[:1], members=32, thinning=0, spares_flat=True)
        plan = plan._replace(pilot_weight=max(plan.pilot_weight, 2), match_grey=True)
    if effort is Effort.THOROUGH:
        # Sizes that take turns keep the passes from matching the noise itself.
        swing = round(faint + 0.3) * is_grey
        pair = (size + swing, size - swing)
        plan = plan._replace(
            sizes=pair * round(_between(4, 2, max(grainy, faint / 2 * is_grey))),
            least_power=0.02,
            pilot_stride=1,
            step=4 if is_grey else size - 1,
            radius=32 if is_grey or smooth > 0.5 else 16,
            members=_members(64 if is_grey else 48, 128, smooth),
            boost=plan.boost * (1.12 if is_grey else 1),
            first_left=_between(0.9, 0.5, max(smooth, faint / 2 * is_grey)) * (1 - noise.sparseness),
        )
    return plan


def coarse_schedule(effort: Effort | None, spectrum: Spectrum) -> Schedule:
    """For a smaller copy. It has at most a quarter of the pixels, so even a preset without groups affords a pass."""
    size = 6 if spectrum.channels == 1 else 4
    members = _members(48, 48 if effort is None else 96, spectrum.smoothness)
    plan = Schedule((size,), min(size, 5), 16, members, 1.2, 0.5)
    if effort is Effort.THOROUGH:
        return plan._replace(sizes=(size,) * 3)
    # Cosines are cheap enough for noise alone to buy about one in colour.
    plan = plan._replace(thinning=3, busy=2, pilot_weight=4, match_grey=True)
    if spectrum.smoothness < _NEARLY_WHITE:
        # Little of such noise is left at this size, so few and small groups do as well.
        plan = plan._replace(members=32, step=6, thinning=0)
    if spectrum.channels == 1:
        return plan
    return plan._replace(thinning=0, step=5, colours_apart=True) if effort is None else plan._replace(thinning=0)


def across_planes(
    plan: Schedule, spectrum: Spectrum, planes: int, agreement: float, persistence: tuple[float, ...]
) -> Schedule:
    """A plan for one plane, adapted to several. `agreement` is the picture's correlation between neighbours."""
    # A patch is as deep as its planes still have something in common.
    depth = min(planes, int(np.clip(1 / max(1 - agreement, 1e-3), 1, 4 if spectrum.channels == 1 else 2)))
    shared = persistence[0]
    mix_patches = plan.mix_patches and shared < 0.1
    values = max(plan.sizes) ** 2 * spectrum.channels if depth == 1 else 100 if mix_patches else 60
    size = max(2, round(np.sqrt(values / depth / spectrum.channels)))
    return plan._replace(
        sizes=plan.sizes if depth == 1 else (size,) * len(plan.sizes),
        step=min(plan.step, size),
        radius=plan.radius // 2,
        first_left=plan.first_left * (1 - shared / 2),
        mix_patches=mix_patches,
        thinning=min(plan.thinning or 2, 3),
        pilot_weight=0,
        pilot_stride=1,
        # A single pass has only the pilot's faint directions to find what the planes share.
        least_power=plan.least_power if len(plan.sizes) > 1 else 0.015,
        match_grey=plan.match_grey and (plan.filter_grey or spectrum.smoothness >= _NEARLY_WHITE),
        boost=max(plan.boost, _GREY_BOOST) if spectrum.channels == 1 else plan.boost,
        spares_flat=False,
        keeps_last_groups=plan.keeps_last_groups and depth == 1,
        depth=depth,
        reach=round(plan.radius * 3 / 16 * (1 - shared)),
    )
