"""Take frames, as they come, through `analyse` and `run`, with one dictionary for all."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS, PatchDictionary
from gdl_denoise.coding.training import Budget
from gdl_denoise.engine.threads import copies, in_order
from gdl_denoise.frame import Frame
from gdl_denoise.restore.analyse import analyse
from gdl_denoise.restore.cutting.windows import Planes, windows
from gdl_denoise.restore.learn import Learned, Progress, silent
from gdl_denoise.restore.method import has_nothing_to_do, learn_from, restore
from gdl_denoise.restore.output import Restored, unpacked_atoms
from gdl_denoise.restore.parts import find_split, joined, main_lesson, settings_for
from gdl_denoise.restore.plan import Analysis, SharedPlan
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.sample import contrast, spread
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Split
from gdl_denoise.temporal.window import Window

# Frames up to this size are analysed on a thread each, some ahead of their turn.
_SMALL_VALUES = 4_000_000


class FrameSequence:
    """Iterating gives the index and the result of each frame. Only a window of frames is held.

    A frame that is None, because its file could not be read, is left out, and its neighbours close the gap.
    """

    def __init__(
        self,
        frames: Sequence[Frame | None],
        settings: Settings,
        dictionary: PatchDictionary | None = None,
        progress: Progress = silent,
        *,
        planar: bool = False,
        shared: SharedPlan | None = None,
    ) -> None:
        self._frames, self._settings, self._progress = frames, settings, progress
        self._planar, self._shared, self._done = planar, shared, 0.0
        self._joins = len(frames) > 1 and settings.joins_planes
        self._given = dictionary
        # By channels, and by part where parts are apart: the first dictionary on which any budget was spent.
        self._lessons: dict[tuple[int, int | None], tuple[PatchDictionary, Budget]] = {}
        self._splits: dict[tuple[int, ...], Split] = {}
        # By frame and part: what `learn` worked out, so that it need not be done again.
        self._prepared: dict[tuple[int, int], tuple[Analysis, Learned | None]] = {}

    def _read(self, indices: Iterable[int]) -> Iterator[tuple[int, Frame]]:
        return ((index, frame) for index in indices if (frame := self._frames[index]) is not None)

    def _split_for(self, frame: Frame) -> Split:
        shape = frame.pixels.shape
        if self._shared:
            self._splits[shape] = self._shared.split
        if shape not in self._splits:
            others = self._read(spread(len(self._frames)) if frame.channels > MOST_JOINT_CHANNELS else ())
            sample = [other for _, other in others if other.pixels.shape == shape] or [frame]
            self._splits[shape] = find_split(sample, self._settings, self._planar)
        return self._splits[shape]

    def _analyse(self, frame: Frame, split: Split, part: int) -> Analysis:
        return analyse(frame, settings_for(split, part, self._settings), self._shared and self._shared.plans[part])

    def _dictionary_for(self, analysis: Analysis, split: Split, part: int) -> PatchDictionary | None:
        channels = analysis.source.channels
        if self._given and (packed := split.pack_atoms(self._given, part)).channels == channels:
            return packed
        lesson = self._lessons.get((channels, part if split.are_apart else None))
        return lesson and lesson[0]

    def _keep(self, dictionary: PatchDictionary, budget: Budget, split: Split, part: int) -> None:
        if budget.spent:
            self._lessons.setdefault((dictionary.channels, part if split.are_apart else None), (dictionary, budget))

    def main_lesson(self) -> tuple[PatchDictionary, Budget] | None:
        """Of frames of one shape, once all are done: the dictionary and the budget that stand for them."""
        if not self._lessons:
            return None
        split, (dictionary, budget) = next(iter(self._splits.values())), next(iter(self._lessons.values()))
        by_part = {part: lesson for (_, part), lesson in self._lessons.items()}
        idle = (dictionary, budget._replace(spent=0, suggested=None))
        return main_lesson(split, [by_part.get(part if split.are_apart else None, idle) for part in range(len(split))])

    def _contrasts(self, frame: Frame) -> list[float]:
        """Of its parts, if it has many channels. Others are split as the frame with most contrast shows."""
        parts = self._split_for(frame).split(frame) if frame.channels > MOST_JOINT_CHANNELS or self._planar else [frame]
        return [contrast(each.pixels) for each in parts]

    def learn(self, candidates: Iterable[int]) -> None:
        """From the part with most contrast, among those of these frames. Without this, the first part teaches."""
        best = max(self._read(candidates), key=lambda item: max(self._contrasts(item[1])), default=None)
        if best is None or (len(split := self._split_for(best[1])) == len(self._frames) == 1):
            return
        index, parts = best[0], split.split(best[1])
        richest = max(range(len(parts)), key=lambda part: contrast(parts[part].pixels))
        for part in range(len(parts)) if split.are_apart else [richest]:
            analysis = teacher = self._analyse(parts[part], split, part)
            if not self._joins:
                self._prepared[index, part] = analysis, None
            if has_nothing_to_do(analysis):
                continue
            if len(self._frames) > 1 and replace(self._settings, budget=None).joins_planes:
                # The dictionary will serve many planes, so their being small is no reason to learn less.
                teacher = analysis._replace(plan=replace(analysis.plan, suits_small_preset=False))
            learned = learn_from(teacher, Window([analysis.frame]), self._dictionary_for(analysis, split, part), silent)
            self._keep(unpacked_atoms(analysis.plan, learned.dictionary), learned.budget, split, part)
            if not self._joins:
                self._prepared[index, part] = analysis, learned

    def _restore(self, planes: Planes, split: Split, part: int, learned: Learned | None = None) -> list[Restored]:
        start, share = self._done, (planes.core.stop - planes.core.start) / len(split) / len(self._frames)

        def report(done: float) -> None:
            self._done = max(self._done, min(start + done * share, 1.0))
            self._progress(self._done)

        restored = restore(planes, self._dictionary_for(planes.lead, split, part), report, learned)
        report(1.0)
        for each in restored:
            self._keep(each.dictionary, each.budget, split, part)
        return restored

    def _part(self, frames: Iterator[tuple[int, Frame]], split: Split, part: int, size: int) -> Iterator[Restored]:
        if self._joins:
            each = in_order if size <= _SMALL_VALUES else map
            analyses = each(lambda item: self._analyse(item[1], split, part), frames)
            for planes in windows(analyses):
                yield from self._restore(planes, split, part)
            return
        for index, frame in frames:
            analysis, learned = self._prepared.pop((index, part), (None, None))
            analysis = analysis or self._analyse(frame, split, part)
            restored = self._restore(Planes.alone(analysis), split, part, learned)
            del analysis
            yield from restored

    def _of_one_shape(self, frames: Iterator[tuple[int, Frame]]) -> Iterator[tuple[int, Result]]:
        first = next(frames)
        split, size = self._split_for(first[1]), first[1].pixels.size
        originals, fresh = copies(chain([first], frames), 2)
        del first
        dealt = copies(((index, split.split(frame)) for index, frame in fresh), len(split))

        def of_part(part: int) -> Iterator[Restored]:
            return self._part(((index, parts[part]) for index, parts in dealt[part]), split, part, size)

        by_frame = zip(*map(of_part, range(len(split))), strict=True)
        for parts, (index, frame) in zip(by_frame, originals, strict=True):
            yield index, joined(split, frame, parts, self._settings)

    def __iter__(self) -> Iterator[tuple[int, Result]]:
        for _, frames in groupby(self._read(range(len(self._frames))), lambda item: item[1].pixels.shape):
            yield from self._of_one_shape(frames)
        self._progress(1.0)


def denoise_sequence(
    frames: Sequence[Frame | None], settings: Settings, dictionary: PatchDictionary | None, progress: Progress
) -> Iterator[tuple[int, Result]]:
    """For frames that are costly to read. Each is read once, and up to eight of them once more to learn from."""
    results = FrameSequence(frames, settings, dictionary, progress)
    results.learn(spread(len(frames)) if frames else ())
    return iter(results)
