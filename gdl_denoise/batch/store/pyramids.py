"""Denoise one image of a large store into the store's unfinished copy, and make its lower levels."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gdl_denoise.batch.job import Spread
from gdl_denoise.batch.store.blocks import Volume
from gdl_denoise.batch.store.levels import fill_level
from gdl_denoise.batch.store.tally import Tally
from gdl_denoise.files.formats.zarr.parts import Level, sweep
from gdl_denoise.region import Box

_SCRATCH = ".gdl-scratch"


class Rebuild(NamedTuple):
    volume: Volume
    cores: list[Box]  # of its blocks
    folder: Path
    voxels: int  # to be read at a time for a lower level

    def run(self, spread: Spread = map, progress: Callable[[float], None] = lambda done: None) -> Tally:
        volume, cores, cell = self.volume, self.cores, self.volume.cut.cell
        levels = [Level(self.folder, path) for path in volume.pyramid.levels]
        tally, target = Tally(volume.pyramid.shape), levels[0]
        if not volume.cut.fills_files:
            # Blocks that shared a file would overwrite each other's part of it.
            target = Level(self.folder, _SCRATCH)
            target.create(volume.pyramid.shape, (*[1] * len(cell[:-2]), *cell[-2:]), like=levels[0])
        for done, result in enumerate(spread(partial(volume.denoise, target), cores)):
            tally.add(result, volume.block(cores[done]))
            progress((done + 1) / len(cores))
        if target != levels[0]:
            fill_level(target, levels[0], cores, self.voxels, spread)
            shutil.rmtree(self.folder / _SCRATCH)
        written = {levels[0]: cores}
        for level in (each for each in levels[1:] if min(each.shape) > 0):
            source = next(each for each in reversed(written) if min(np.subtract(each.shape, level.shape)) >= 0)
            written[level] = fill_level(source, level, written[source], self.voxels, spread)
        for level in levels:
            sweep(level)
        return tally

    def run_as_one_task(self) -> None:
        self.run()
