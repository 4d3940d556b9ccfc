"""One image of a large store as blocks with margins, each of which can be denoised anywhere, any number of times."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.batch.cleaning.masks import read_mask
from gdl_denoise.batch.cleaning.pictures import dictionary_of
from gdl_denoise.batch.cleaning.stacks import Arrangement
from gdl_denoise.batch.job import Request
from gdl_denoise.batch.store import cutting
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import axes
from gdl_denoise.files.formats.zarr.parts import Level
from gdl_denoise.files.formats.zarr.store import Pyramid
from gdl_denoise.files.meaning.canvas import empty_areas
from gdl_denoise.frame import Frame
from gdl_denoise.region import Box, Region, Shape, shape_of
from gdl_denoise.restore.change import Change, change_between
from gdl_denoise.restore.cutting import tiles, windows
from gdl_denoise.restore.plan import SharedPlan
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.sample import contrast, share_plan
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.flags import find_flags, unflagged
from gdl_denoise.transforms.marks import as_marks, clear_of, either, marked, zeroed

# Rows and columns start on multiples of this, so that the patches and scales of neighbouring blocks agree.
_GRID = 8
# Blocks that fill whole files are written in place, which is worth this much more work on margins.
_WORTH_IN_PLACE = 1.2
_SAMPLE_PLANES, _SAMPLE_SIDE, _SAMPLE_TRIES = 8, 720, 8


class Cut(NamedTuple):
    cell: Shape
    margins: Shape
    fills_files: bool

    @classmethod
    def of(cls, pyramid: Pyramid, unit: Shape, settings: Settings, voxels: int) -> "Cut":
        """Channels stay together, and every other leading axis has neighbours."""
        shares = settings.joins_planes
        margins = (*[windows.MARGIN * shares] * len(pyramid.axes), *[-(-tiles.MARGIN // _GRID) * _GRID] * 2)
        grains = [*(axis.length if shares and axis.name == axes.CHANNELS else 1 for axis in pyramid.axes), _GRID, _GRID]
        free, least = cutting.best_cell(pyramid.shape, margins, grains, voxels)
        aligned, cost = cutting.best_cell(pyramid.shape, margins, list(map(math.lcm, grains, unit)), voxels)
        fills_files = cost < _WORTH_IN_PLACE * least or aligned == free
        return cls(aligned if fills_files else free, margins, fills_files)


class _Stack(NamedTuple):
    values: Array
    missing: Array | None
    arrangement: Arrangement
    stored: Array  # plane by plane
    no_data: Array | None  # among those: the empty canvas, marks and flags, which keep their values
    has_flags: bool


@dataclass(frozen=True)
class Volume:
    """All that the blocks of one image share."""

    pyramid: Pyramid
    source: Level
    cut: Cut
    request: Request
    plan: SharedPlan | None = None

    def block(self, core: Box) -> Region:
        return Region.around(core, self.cut.margins, self.pyramid.shape)

    def _stack(self, box: Box) -> _Stack:
        request, values = self.request, self.source.read(box)
        planes, fill = values.reshape(-1, *values.shape[-2:], 1), self.pyramid.fill
        own = axes.named((axis.name for axis in self.pyramid.axes), values.shape[:-2])
        arrangement = Arrangement.of(own, planes.shape, request.settings)
        empty = None if fill is None or request.settings.keeps_pixels else empty_areas(planes, fill)
        no_data, mask = either(empty, marked(planes, as_marks(request.no_data, planes.dtype))), None
        if request.mask is not None:
            mask, shape = read_mask(request.mask, request.max_pixels)[..., 0], self.pyramid.shape
            mask = (np.broadcast_to(mask[0], shape) if len(mask) == 1 else mask.reshape(shape))[box].reshape(
                planes.shape
            )
            no_data = None if no_data is None else no_data & ~mask
        flags = find_flags(planes, either(no_data, mask))
        no_data = either(no_data, flags)
        missing = either(no_data, mask)
        with np.errstate(over="ignore"):
            planes = planes.astype(np.float32, copy=False) if request.as_float else planes
        missing = None if missing is None else arrangement.stacked(missing)
        values = planes if no_data is None else zeroed(planes, no_data)
        return _Stack(arrangement.stacked(values), missing, arrangement, planes, no_data, flags is not None)

    def _sample_around(self, unit: Box) -> Box:
        """Planes in a row along the last axis that has several, and all their channels."""
        leading, shape = self.pyramid.axes, self.pyramid.shape
        sides = [
            axis.length if axis.name == axes.CHANNELS and self.request.settings.joins_planes else 1 for axis in leading
        ]
        for index in [at for at, axis in enumerate(leading) if axis.length > sides[at]][-1:]:
            sides[index] = min(_SAMPLE_PLANES, shape[index])
        # It is no larger than a block, and where the planes are few it is the wider.
        most = min(math.prod(self.cut.cell), _SAMPLE_PLANES * _SAMPLE_SIDE**2)
        side = max(math.isqrt(most // math.prod(sides)), 8 * _GRID)
        sides += [min(side, length) for length in shape[-2:]]
        starts = [
            min(max((at.start + at.stop - own) // 2, 0), end - own)
            for at, own, end in zip(unit, sides, shape, strict=True)
        ]
        starts[-2:] = [start // _GRID * _GRID for start in starts[-2:]]
        return tuple(slice(start, start + own) for start, own in zip(starts, sides, strict=True))

    def _worth(self, box: Box) -> tuple[float, float]:
        """How much of a sample was measured and is no padding; and among equals, its contrast."""
        stack, mask, *_ = self._stack(box)
        values = np.where(mask is not None and mask[..., ::4, ::4, :], np.nan, stack[..., ::4, ::4, :].astype(float))
        known = values[np.isfinite(values)]
        if not known.size:
            return 0, 0
        varying = np.mean(np.fmax.reduce(values, axis=-2) > np.fmin.reduce(values, axis=-2))
        return round(4 * float(varying) * known.size / values.size), float(np.ptp(np.quantile(known / 4, [0.02, 0.98])))

    def calibrated(self, units: list[Box]) -> "Volume":
        """With one plan and one dictionary, from the best of a few samples. `units` are where it has values."""
        # Steps of the golden ratio do not fall in line with any axis.
        shares = ((0.5 + index * 0.618034) % 1 for index in range(_SAMPLE_TRIES))
        boxes = [self._sample_around(units[at]) for at in sorted({int(share * len(units)) for share in shares})]
        settings = self.request.settings
        if place := settings.noise_region:
            # The sample is moved so that it holds the region.
            seen = Region.around(place, [tiles.MARGIN] * 2, self.pyramid.shape[-2:])
            boxes, settings = [(*box[:-2], *seen.outer) for box in boxes], replace(settings, noise_region=seen.inner)
        stack, mask, arrangement, *_ = self._stack(max(boxes, key=self._worth))
        sample, request = stack.reshape(-1, *stack.shape[-3:]), self.request
        mask = None if mask is None else mask.reshape(sample.shape)
        frames = [Frame(plane, None if mask is None else mask[index]) for index, plane in enumerate(sample)]
        dictionary, planar = request.dictionary, arrangement.is_planar
        plan = share_plan(frames, settings, planar)
        if dictionary is None:
            best = max(frames, key=lambda frame: contrast(frame.pixels))
            result = denoise_stack(best.pixels, best.missing, settings, planar=planar, shared=plan)
            dictionary = dictionary_of(result, settings.patch_size)
        return replace(self, request=replace(request, dictionary=dictionary), plan=plan)

    def denoise(self, target: Level | None, core: Box) -> tuple[Result, Change]:
        """Writes the block. The result has no image. Its usage and the change are those of the core."""
        block, request = self.block(core), self.request
        stack, mask, arrangement, stored, no_data, has_flags = self._stack(block.outer)
        result = denoise_stack(
            stack, mask, request.settings, request.dictionary, planar=arrangement.is_planar, shared=self.plan
        )
        del stack

        def core_of(planes: Array) -> Array:
            return planes.reshape(*shape_of(block.outer), 1)[block.inner]

        before, after = core_of(stored), core_of(arrangement.flat(result.image))
        after = clear_of(as_marks(request.no_data, after.dtype), unflagged(after) if has_flags else after, before)
        if no_data is not None:
            np.copyto(after, before, where=core_of(no_data))
        if target is not None:
            target.write(core, after[..., 0])
        unknown = None if mask is None else core_of(arrangement.flat(mask))
        change = change_between(before, after, unknown, request.settings, result._steps)
        return replace(result, image=np.empty(0), usage=result.usage[block.inner[-2:]]), change
