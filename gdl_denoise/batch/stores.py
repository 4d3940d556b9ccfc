"""Denoise a Zarr store that is too large to hold, into a hidden folder that takes its name once it is whole."""

import math
import shutil
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gdl_denoise.batch import cutting
from gdl_denoise.batch.blocks import Cut, Volume
from gdl_denoise.batch.cleaning import Cleaned, advice_on, dictionary_of
from gdl_denoise.batch.cutting import Box
from gdl_denoise.batch.job import Request, Spread, Targets
from gdl_denoise.batch.levels import fill_level
from gdl_denoise.batch.masks import mask_for, warnings_on
from gdl_denoise.batch.staging import check_fit
from gdl_denoise.batch.tally import Tally
from gdl_denoise.batch.writing import write_beside
from gdl_denoise.files.atomic import Outputs
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.formats.zarr import ZARR, parts
from gdl_denoise.files.formats.zarr.parts import Level
from gdl_denoise.files.formats.zarr.store import Pyramid, Store, look_into
from gdl_denoise.files.images import reading
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import UNSCALED, Colour, ImageFile, Picture

# Of a block with its margins, and of a store that is read whole. At about 25 bytes each in the denoiser, and with the
# program itself, a run stays under 1.5 GB. It does not follow the machine's memory, because the values depend on it.
BLOCK_VOXELS = 24_000_000
_MOST_AXES = 5
_SCRATCH = ".gdl-scratch"


def _in_turn(store: Store) -> list[Pyramid]:
    """The image that stands for the store comes first. Two pyramids may be made from one image."""
    return sorted(store.pyramids, key=lambda each: -math.prod(each.shape[-2:]))


def _plane(level: Level, box: Box) -> Picture:
    values = level.read(box)
    return Picture(values.reshape(1, *values.shape[-2:], 1), Colour.GREY, scale=UNSCALED)


class LargeStore:
    def __init__(self, path: Path, store: Store, request: Request) -> None:
        self._path, self._store, self._request = path, store, request

    @classmethod
    def at(cls, path: Path, request: Request) -> "LargeStore | None":
        """None for one that is to be read whole. Raises FileProblem."""
        with reading(ZARR):
            store = look_into(path)
        is_ordinary = all(len(each.shape) <= _MOST_AXES and min(each.shape) > 0 for each in store.pyramids)
        is_forbidden = request.limits_stores and store.pixels > request.max_pixels
        return cls(path, store, request) if store.pixels > BLOCK_VOXELS and is_ordinary and not is_forbidden else None

    def outline(self) -> ImageFile:
        """Its pictures with their shapes, and no values."""
        layouts = [(math.prod(each.shape[:-2]), *each.shape[-2:], 1) for each in self._store.pyramids]
        blanks = (
            np.broadcast_to(np.zeros((), each.dtype), layout)
            for each, layout in zip(self._store.pyramids, layouts, strict=True)
        )
        return ImageFile(ZARR, [Picture(blank, Colour.GREY, scale=UNSCALED) for blank in blanks])

    def _volume(self, pyramid: Pyramid, request: Request) -> tuple[Volume, list[Box]]:
        """Ready to be denoised, and its blocks. Where nothing is stored there are none."""
        source = Level(self._store.root, pyramid.levels[0])
        volume = Volume(pyramid, source, Cut.of(pyramid, source.unit, request.settings, BLOCK_VOXELS), request)
        units = list(parts.stored_units(self._store, source.path)) or [cutting.whole((1,) * len(pyramid.shape))]
        cores = cutting.cells_touching(units, volume.cut.cell, pyramid.shape)
        volumes.admit(Limits(sys.maxsize), cutting.shape_of(volume.outer(cores[0])), pyramid.dtype.itemsize)
        return volume if volume.cut.cell == pyramid.shape else volume.calibrated(units), cores

    def _denoise(
        self, volume: Volume, cores: list[Box], target: Level | None, spread: Spread, progress: Callable[[float], None]
    ) -> Tally:
        tally, first = Tally(volume.pyramid.shape), target
        if target is not None and not volume.cut.fills_files:
            # Blocks that shared a file would overwrite each other's part of it.
            first, cell = Level(target.root, _SCRATCH), volume.cut.cell
            first.create(volume.pyramid.shape, (*[1] * len(cell[:-2]), *cell[-2:]), like=target)
        for done, (core, result) in enumerate(
            zip(cores, spread(partial(volume.denoise, first), cores), strict=True), 1
        ):
            tally.add(result, core, volume.outer(core))
            progress(done / len(cores))
        if target and first and first != target:
            fill_level(first, target, cores, BLOCK_VOXELS // 2, spread)
            shutil.rmtree(target.root / _SCRATCH)
        return tally

    def _build_levels(self, pyramid: Pyramid, folder: Path, written: dict[str, list[Box]], spread: Spread) -> None:
        """Each from the last one that it fits in. `written` tells where each finished level has values."""
        levels = [Level(folder, path) for path in pyramid.levels]
        for index, level in enumerate(levels):
            if level.path not in written and min(level.shape) > 0:
                source = next(
                    each for each in levels[index - 1 :: -1] if min(np.subtract(each.shape, level.shape)) >= 0
                )
                written[level.path] = fill_level(source, level, written[source.path], BLOCK_VOXELS // 2, spread)
            parts.sweep(level)

    def _rebuild(self, folder: Path, spread: Spread, progress: Callable[[float], None]) -> Tally:
        """Returns the tally of the main image, which teaches the others its dictionary."""
        request, pyramids = self._request, _in_turn(self._store)
        floats = {level for each in pyramids if request.as_float and each.dtype != np.float32 for level in each.levels}
        is_copy = request.settings.keeps_pixels and request.mask is None and not floats
        parts.begin_copy(
            self._store, folder, {level for each in pyramids if not is_copy for level in each.levels}, floats
        )
        written: dict[str, list[Box]] = {}
        main, done = None, 0.0
        for pyramid in pyramids[:1] if is_copy else pyramids:
            share, path = math.prod(pyramid.shape) / self._store.pixels, pyramid.levels[0]
            if path not in written:
                volume, cores = self._volume(pyramid, request)
                # A copy needs only some figures to report.
                written[path], target = (cores[:1], None) if is_copy else (cores, Level(folder, path))
                report = partial(lambda start, span, part: progress(start + span * part), done, share)
                tally = self._denoise(volume, written[path], target, spread, report)
                main = main or tally
                if request.dictionary is None and (result := tally.result()).atom_counts.any():
                    request = replace(request, dictionary=dictionary_of(result, request.settings.patch_size))
            if not is_copy:
                self._build_levels(pyramid, folder, written, spread)
            done += share
        assert main is not None
        return main

    def denoise(self, targets: Targets, spread: Spread, progress: Callable[[float], None]) -> tuple[ImageFile, Cleaned]:
        """Writes all outputs. Returns the middle plane, or the middle of that, before and after."""
        request, main = self._request, _in_turn(self._store)[0]
        check_fit(request.dictionary, 1)
        warnings = warnings_on(mask_for(self.outline().pictures, request), request)
        with Outputs([self._path]) as outputs, outputs.folder(targets.denoised) as folder:
            tally = self._rebuild(folder, spread, progress)
            shown = (*(slice(length // 2, length // 2 + 1) for length in main.shape[:-2]), *tally.window)
            before, after = (_plane(Level(root, main.levels[0]), shown) for root in (self._store.root, folder))
            image, result = ImageFile(ZARR, [before]), tally.result()
            dictionary = dictionary_of(result, request.settings.patch_size)
            cleaned = Cleaned([after], result, dictionary, advice_on(result, request, before) + warnings)
            write_beside(outputs, image, cleaned, targets, request)
        return image, cleaned
