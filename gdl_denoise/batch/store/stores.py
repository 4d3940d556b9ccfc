"""Denoise a Zarr store that is too large to hold, into a hidden folder that takes its name once it is whole."""

import math
import shutil
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gdl_denoise.batch.cleaning.masks import mask_for, warnings_on
from gdl_denoise.batch.cleaning.pictures import Cleaned, advice_on, dictionary_of
from gdl_denoise.batch.cleaning.staging import check_fit, check_noise_region
from gdl_denoise.batch.job import Request, Spread
from gdl_denoise.batch.results.delivery import Delivery
from gdl_denoise.batch.results.writing import write_beside
from gdl_denoise.batch.store import cutting, journal
from gdl_denoise.batch.store.blocks import Cut, Volume
from gdl_denoise.batch.store.pyramids import Rebuild
from gdl_denoise.batch.store.tally import Tally
from gdl_denoise.files.format import ImageFile, reading
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.formats.zarr import ZARR, parts
from gdl_denoise.files.formats.zarr.parts import Level
from gdl_denoise.files.formats.zarr.store import Pyramid, Store, look_into
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import UNSCALED, Calibration
from gdl_denoise.files.picture import Colour, Picture
from gdl_denoise.region import Box, shape_of, whole

# Of a block with its margins, and of a store that is read whole. At about 25 bytes each in the denoiser, and with the
# program itself, a run stays under 1.5 GB. It does not follow the machine's memory, because the values depend on it.
BLOCK_VOXELS = 24_000_000
_MOST_AXES = 5
_AS_STORED = Calibration(scales=UNSCALED)


def _in_turn(store: Store) -> list[Pyramid]:
    """The image that stands for the store comes first. Pyramids that are made from one image become one."""
    merged: dict[str, Pyramid] = {}
    for pyramid in store.pyramids:
        first = merged.get(pyramid.levels[0], pyramid)
        levels = list(dict.fromkeys(first.levels + pyramid.levels))
        merged[pyramid.levels[0]] = first._replace(levels=levels, scales={**pyramid.scales, **first.scales})
    return sorted(merged.values(), key=lambda each: -math.prod(each.shape[-2:]))


def _plane(level: Level, box: Box) -> Picture:
    values = level.read(box)
    return Picture(values.reshape(1, *values.shape[-2:], 1), Colour.GREY, calibration=_AS_STORED)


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
        return ImageFile(ZARR, [Picture(blank, Colour.GREY, calibration=_AS_STORED) for blank in blanks])

    def _planned(self, pyramid: Pyramid, request: Request, folder: Path) -> Rebuild:
        """Where nothing is stored there are no blocks."""
        source = Level(self._store.root, pyramid.levels[0])
        volume = Volume(pyramid, source, Cut.of(pyramid, source.unit, request.settings, BLOCK_VOXELS), request)
        units = list(parts.stored_units(self._store, source.path)) or [whole((1,) * len(pyramid.shape))]
        cores = cutting.cells_touching(units, volume.cut.cell, pyramid.shape)
        volumes.admit(Limits(sys.maxsize), shape_of(volume.block(cores[0]).outer), pyramid.dtype.itemsize)
        volume = volume if volume.cut.cell == pyramid.shape else volume.calibrated(units)
        return Rebuild(volume, cores, folder, BLOCK_VOXELS // 2)

    def _copy(self, folder: Path) -> Tally:
        """With the figures of one block."""
        volume, (core, *_), *_ = self._planned(_in_turn(self._store)[0], self._request, folder)
        tally = Tally(volume.pyramid.shape)
        tally.add(*volume.denoise(None, core), volume.block(core))
        parts.finish_copy(self._store, folder, (), ())
        return tally

    def _rebuild(self, folder: Path, spread: Spread, progress: Callable[[float], None]) -> Tally:
        """Returns the tally of the main image, which teaches the others its dictionary."""
        request, pyramids = self._request, _in_turn(self._store)
        floats = {level for each in pyramids if request.as_float and each.dtype != np.float32 for level in each.levels}
        if request.settings.keeps_pixels and request.mask is None and not floats:
            return self._copy(folder)
        rebuilt = {level for each in pyramids for level in each.levels}
        parts.begin_copy(self._store, folder, rebuilt, floats)
        total, done = self._store.pixels, 0

        def report(pyramid: Pyramid, share: float) -> None:
            progress((done + share * math.prod(pyramid.shape)) / total)

        main: Tally | None = None
        small = []
        for pyramid in pyramids:
            rebuild = self._planned(pyramid, request, folder)
            if main and request.dictionary and rebuild.volume.cut.cell == pyramid.shape:
                small.append(rebuild)
                continue
            tally = rebuild.run(spread, partial(report, pyramid))
            main, done = main or tally, done + math.prod(pyramid.shape)
            if request.dictionary is None and (result := tally.result()).atom_counts.any():
                request = replace(request, dictionary=dictionary_of(result, request.settings.patch_size))
        # Images of one block, such as the fields of a plate, keep a cluster busy only side by side.
        for rebuild, _ in zip(small, spread(Rebuild.run_as_one_task, small), strict=True):
            report(rebuild.volume.pyramid, 1)
            done += math.prod(rebuild.volume.pyramid.shape)
        assert main is not None
        parts.finish_copy(self._store, folder, rebuilt, floats)
        return main

    def denoise(
        self, outputs: Delivery, spread: Spread, progress: Callable[[float], None]
    ) -> tuple[ImageFile, Cleaned]:
        """Writes all outputs. Returns the middle plane, or the middle of that, before and after."""
        request, main = self._request, _in_turn(self._store)[0]
        check_fit(request.dictionary, 1)
        for pyramid in self._store.pyramids:
            check_noise_region(request.settings, pyramid.shape[-2:])
        warnings = warnings_on(mask_for(self.outline().pictures, request), request)
        work = repr((outputs.origin.content, outputs.origin.recipe, BLOCK_VOXELS))
        with outputs, outputs.folder(outputs.targets.denoised, work, request.resumes) as folder:
            tally = self._rebuild(folder, spread, progress)
            shown = (*(slice(length // 2, length // 2 + 1) for length in main.shape[:-2]), *tally.window)
            before, after = (_plane(Level(root, main.levels[0]), shown) for root in (self._store.root, folder))
            image, result = ImageFile(ZARR, [before]), tally.result()
            dictionary = dictionary_of(result, request.settings.patch_size)
            # Only the main image is tallied.
            is_all = request.mask is None and (request.settings.keeps_pixels or len(self._store.pyramids) == 1)
            warnings = advice_on(result, request, before) + warnings
            cleaned = Cleaned([after], result, dictionary, warnings, is_all and not result.removed)
            cleaned.warnings.extend(write_beside(outputs, image, cleaned, request))
            if (folder / journal.FOLDER).exists():
                shutil.rmtree(folder / journal.FOLDER)
        return image, cleaned
