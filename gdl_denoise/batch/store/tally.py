"""The results of an image's blocks as one result, with maps of a bounded size."""

import math
from dataclasses import replace

import numpy as np

from gdl_denoise.region import Region, Shape, overlap, shape_of, within
from gdl_denoise.restore.change import Change
from gdl_denoise.restore.result import Noise, Result

# Of a plane with a longer side, the side pictures and the report show the middle.
_LONGEST_SHOWN = 4096
_NOISE_CELLS = 128


class Tally:
    def __init__(self, shape: Shape) -> None:
        starts = (max(length - _LONGEST_SHOWN, 0) // 2 for length in shape[-2:])
        self.window = tuple(
            slice(at, min(at + _LONGEST_SHOWN, end)) for at, end in zip(starts, shape[-2:], strict=True)
        )
        self._usage, self._sigma, self._planes = np.zeros((3, *shape_of(self.window)), np.float32)
        self._noises: list[Noise] = []
        self._sizes: list[int] = []
        self._main: Result | None = None
        self._changes: list[Change] = []

    def add(self, result: Result, change: Change, block: Region) -> None:
        """The usage is that of the core, and the map of noise that of the outer box."""
        core, outer = block
        noise, planes = result.noise, math.prod(shape_of(core[:-2]))
        self._noises.append(replace(noise, sigma_map=np.zeros(1)))
        self._changes.append(change)
        self._sizes.append(math.prod(shape_of(core)))
        counts = result.atom_counts + (0 if self._main is None else self._main.atom_counts)
        doubts = tuple(dict.fromkeys((self._main.doubts if self._main else ()) + result.doubts))
        is_main = self._main is None or result.K > self._main.K
        self._main = replace(result if is_main or self._main is None else self._main, atom_counts=counts, doubts=doubts)
        seen = overlap(core[-2:], self.window)
        if min(shape_of(seen)):
            place = within(seen, self.window)
            sides = zip(within(seen, outer[-2:]), noise.sigma_map.shape, shape_of(outer[-2:]), strict=True)
            cells = np.ix_(*(np.arange(side.start, side.stop) * count // length for side, count, length in sides))
            self._usage[place] += planes * result.usage[within(seen, core[-2:])]
            self._sigma[place] += planes * noise.sigma_map[cells]
            self._planes[place] += planes

    def result(self) -> Result:
        """Without an image."""
        assert self._main is not None
        planes, step = np.maximum(self._planes, 1), max(self._planes.shape) // _NOISE_CELLS + 1
        noise = replace(
            Noise.pooled(self._noises, self._sizes), sigma_map=self._sigma[::step, ::step] / planes[::step, ::step]
        )
        return replace(
            self._main, usage=self._usage / planes, noise=noise, removed=Change.pooled(self._changes).removed
        )
