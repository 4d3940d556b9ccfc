"""Take frames, as they come, through a preset's method."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS, PatchDictionary, bundles
from gdl_denoise.coding.training import Budget
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import Item, in_order
from gdl_denoise.restore.cutting.windows import Window, windows
from gdl_denoise.restore.filtering import scales as pipeline
from gdl_denoise.restore.paper import restore_as_published
from gdl_denoise.restore.plane import Finished, Plane, Progress, Restored
from gdl_denoise.restore.result import Result
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.channels import Frame, Lanes, Runs
from gdl_denoise.transforms.subspace import Subspace

# Planes up to this size are surveyed on a thread each, some ahead of their turn.
_SMALL_VALUES = 4_000_000


def contrast(plane: Array) -> float:
    sample = plane[:: len(plane) // 64 + 1, :: plane.shape[1] // 64 + 1].astype(float)
    sample = sample[np.isfinite(sample)] / 4
    return float(np.ptp(np.quantile(sample, [0.02, 0.98]))) if sample.size else 0.0


def spread(count: int, most: int = 8) -> list[int]:
    """Evenly spread indices."""
    return sorted({(2 * i + 1) * count // (2 * most) for i in range(most)})


def _copies(items: Iterator[Item], count: int) -> list[Iterator[Item]]:
    """Like `itertools.tee`, which would hold on to dozens of items that all readers have passed."""
    queues: list[deque[Item]] = [deque() for _ in range(count)]

    def fetch() -> bool:
        for item in items:
            for queue in queues:
                queue.append(item)
            return True
        return False

    def read(queue: deque[Item]) -> Iterator[Item]:
        while queue or fetch():
            yield queue.popleft()

    return [read(queue) for queue in queues]


def lanes_for(sample: list[Frame], settings: Settings, planar: bool) -> Lanes:
    """For frames like those of the sample. `planar` channels are denoised as grey."""
    if settings.known is not None:
        return settings.known.lanes
    channels = sample[0][0].shape[2]
    runs = [slice(i, i + 1) for i in range(channels)] if planar else bundles(channels)
    shares = channels > MOST_JOINT_CHANNELS and settings.joins_planes and not settings.rician
    return (shares and Subspace.find(sample, runs[0].stop, settings)) or Runs(runs)


class Frames:
    """Iterating gives each frame's result. All share the dictionary that the plane with most contrast teaches."""

    def __init__(
        self,
        frames: Sequence[Frame],
        settings: Settings,
        dictionary: PatchDictionary | None,
        progress: Progress,
        planar: bool = False,
    ) -> None:
        self._frames, self._settings, self._progress, self._planar = frames, settings, progress, planar
        self._dictionaries = {} if dictionary is None else {dictionary.channels: dictionary}
        self._done = 0.0
        self._taught: dict[tuple[int, int], Finished] = {}
        self._lanes: dict[tuple[int, ...], Lanes] = {}
        # The first dictionary on which any budget was spent, and that budget.
        self.lesson: tuple[PatchDictionary, Budget] | None = None

    def _open(self, part: Frame, lanes: Lanes, lane: int, share: float) -> Plane:
        """`share` is the plane's part of all the work."""
        reported = 0.0

        def report(done: float) -> None:
            nonlocal reported
            self._done += max(done - reported, 0) * share
            reported = max(done, reported)
            self._progress(min(self._done, 1.0))

        settings = lanes.settings(self._settings)
        return Plane(*part, settings, settings.known and settings.known.noises[lane], report)

    def _keep(self, dictionary: PatchDictionary, budget: Budget) -> None:
        if budget.spent:
            self._dictionaries[dictionary.channels] = dictionary
            self.lesson = self.lesson or (dictionary, budget)

    def _restore(self, window: Window) -> Iterator[Finished]:
        first = window.planes[0]
        given = first.packed_atoms(self._dictionaries.get(first.channels))
        restored: list[Restored] = (
            [restore_as_published(first, given)]
            if first.settings.preset.as_published
            else pipeline.restore(window, given)
        )
        for plane, outcome in zip(window.planes[window.core], restored, strict=True):
            finished = plane.finish(outcome)
            self._keep(finished.dictionary, finished.budget)
            yield finished

    def _lanes_for(self, frame: Frame) -> Lanes:
        shape = frame[0].shape
        if shape not in self._lanes:
            others = (self._frames[i] for i in spread(len(self._frames)) if shape[2] > MOST_JOINT_CHANNELS)
            sample = [other for other in others if other[0].shape == shape] or [frame]
            self._lanes[shape] = lanes_for(sample, self._settings, self._planar)
        return self._lanes[shape]

    def teach(self, candidates: Iterable[int]) -> None:
        """Learn from the best of these frames."""

        def richest(index: int) -> tuple[float, int, int]:
            frame = self._frames[index]
            lanes = self._lanes_for(frame)
            contrasts = [contrast(part) for part, _ in lanes.split(frame)]
            return -max(contrasts), index, int(np.argmax(contrasts))

        _, index, lane = min(map(richest, candidates))
        frame = self._frames[index]
        lanes = self._lanes_for(frame)
        is_alone = len(self._frames) == 1 or not self._settings.joins_planes
        plane = self._open(lanes.split(frame)[lane], lanes, lane, is_alone / len(lanes) / len(self._frames))
        if is_alone:
            (self._taught[index, lane],) = self._restore(Window([plane]))
        elif not pipeline.has_nothing_to_do(plane):
            given = plane.packed_atoms(self._dictionaries.get(plane.channels))
            # It will serve many planes, so their being small is no reason to learn less.
            settings, with_missing = self._settings, plane.found.missing is not None
            dictionary, coder = pipeline.learn(plane, given, settings, with_missing)
            budget = pipeline.budget_of(plane, coder)
            if settings.budget is not None:
                suggested = pipeline.suggestion(plane, given, replace(settings, budget=None), with_missing)
                budget = budget._replace(suggested=suggested)
            self._keep(plane.unpacked_atoms(dictionary), budget)

    def _lane(self, parts: Iterator[tuple[int, list[Frame]]], lanes: Lanes, lane: int, size: int) -> Iterator[Finished]:
        def opened(item: tuple[int, list[Frame]]) -> Plane:
            return self._open(item[1][lane], lanes, lane, 1 / len(lanes) / len(self._frames))

        if len(self._frames) > 1 and self._settings.joins_planes:
            planes = in_order(opened, parts) if size <= _SMALL_VALUES else map(opened, parts)
            yield from chain.from_iterable(map(self._restore, windows(planes)))
            return
        for item in parts:
            taught = self._taught.pop((item[0], lane), None)
            yield from [taught] if taught else self._restore(Window([opened(item)]))

    def _of_one_shape(self, run: Iterator[tuple[int, Frame]]) -> Iterator[Result]:
        first = next(run)
        lanes, size = self._lanes_for(first[1]), first[1][0].size
        originals, fresh = _copies(chain([first], run), 2)
        del first
        copies = _copies(((index, lanes.split(frame)) for index, frame in fresh), len(lanes))
        outcomes = zip(*(self._lane(parts, lanes, lane, size) for lane, parts in enumerate(copies)), strict=True)
        for parts, (_, frame) in zip(outcomes, originals, strict=True):
            image, noise = lanes.join(frame, [part.image for part in parts], [part.noise for part in parts])
            main, settings = next((part for part in parts if part.budget.spent), parts[0]), self._settings
            yield Result(
                image=image,
                dictionary=main.dictionary.atoms.copy(),
                usage=parts[0].usage if len(parts) == 1 else np.mean([part.usage for part in parts], axis=0),
                K=main.budget.spent if settings.budget is None else settings.budget,
                noise=noise if settings.sigma is None else replace(noise, sigma=settings.sigma),
                suggested_K=main.budget.suggested,
                atom_counts=np.sum([part.atom_counts for part in parts], axis=0),
            )

    def __iter__(self) -> Iterator[Result]:
        frames = ((index, self._frames[index]) for index in range(len(self._frames)))
        for _, run in groupby(frames, lambda item: item[1][0].shape):
            yield from self._of_one_shape(run)
        self._progress(1.0)
