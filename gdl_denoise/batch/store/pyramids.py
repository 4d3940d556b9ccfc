"""Denoise one image of a large store into the store's unfinished copy, and make its lower levels."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gdl_denoise.batch.job import Spread
from gdl_denoise.batch.store.blocks import Volume
from gdl_denoise.batch.store.journal import Journal
from gdl_denoise.batch.store.levels import fill_level
from gdl_denoise.batch.store.tally import Tally
from gdl_denoise.files.formats.zarr.parts import Level, sweep
from gdl_denoise.region import Box, overlap, shape_of
from gdl_denoise.restore.change import Change
from gdl_denoise.restore.result import Result

_SCRATCH = "scratch"


def _denoise_once(volume: Volume, target: Level, journal: Journal, window: Box, core: Box) -> tuple[Result, Change]:
    if earlier := journal.finished(target, core):
        return earlier
    result, change = volume.denoise(target, core)
    if not min(shape_of(overlap(core[-2:], window))):
        # Its map is never shown, and would take as much room as its values.
        result = replace(result, usage=np.empty((0, 0), np.float32))
    journal.record(target, core, result, change)
    return result, change


class Rebuild(NamedTuple):
    volume: Volume
    cores: list[Box]  # of its blocks
    folder: Path
    voxels: int  # to be read at a time for a lower level

    def run(self, spread: Spread = map, progress: Callable[[float], None] = lambda done: None) -> Tally:
        volume, cores, cell = self.volume, self.cores, self.volume.cut.cell
        levels = [Level(self.folder, path) for path in volume.pyramid.levels]
        tally, target = Tally(volume.pyramid.shape), levels[0]
        journal, factors = Journal.of(levels[0]), volume.pyramid.factors
        if not volume.cut.fills_files and not all(journal.finished(target, core) for core in cores):
            # Blocks that shared a file would overwrite each other's part of it.
            target = Level(journal.folder, _SCRATCH)
            if not any(journal.finished(target, core) for core in cores):
                target.create(volume.pyramid.shape, (*[1] * len(cell[:-2]), *cell[-2:]), like=levels[0])
        blocks = spread(partial(_denoise_once, volume, target, journal, tally.window), cores)
        for done, (result, change) in enumerate(blocks):
            tally.add(result, change, volume.block(cores[done]))
            progress((done + 1) / len(cores))
        if target != levels[0]:
            fill_level(target, levels[0], cores, self.voxels, spread)
            shutil.rmtree(journal.folder / _SCRATCH)
        written = {levels[0]: cores}
        for level in (each for each in levels[1:] if min(each.shape) > 0):
            source = next(each for each in reversed(written) if min(np.subtract(each.shape, level.shape)) >= 0)
            written[level] = fill_level(
                source,
                level,
                written[source],
                self.voxels,
                spread,
                factors(source.path, level.path),
                volume.request.no_data,
            )
        for level in levels:
            sweep(level)
        return tally

    def run_as_one_task(self) -> None:
        self.run()
