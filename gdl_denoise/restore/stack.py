"""Denoise the planes of an array, and give one result for them all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS, PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.restore.learn import Progress, silent
from gdl_denoise.restore.plan import SharedPlan
from gdl_denoise.restore.result import Noise, Result
from gdl_denoise.restore.sample import spread
from gdl_denoise.restore.sequence import FrameSequence
from gdl_denoise.restore.series import series_axis
from gdl_denoise.settings import Settings


class _Planes(Sequence[Frame]):
    """Of an array, with the leading axes running in the given order, the last one fastest."""

    def __init__(self, stack: Array, mask: Array | None, is_raw: bool, order: list[int]) -> None:
        self._stack, self._mask, self._is_raw, self._order = stack, mask, is_raw, order
        self._lengths = [stack.shape[axis] for axis in order]

    def __len__(self) -> int:
        return int(np.prod(self._lengths))

    def place(self, index: int) -> tuple[int, ...]:
        digits = np.unravel_index(index, self._lengths)
        return tuple(int(digits[self._order.index(axis)]) for axis in range(len(self._order)))

    def __getitem__(self, index: Any) -> Any:
        place = self.place(index)
        return Frame(self._stack[place], None if self._mask is None else self._mask[place], self._is_raw)


def _steadiest_last(stack: Array) -> list[int]:
    """The leading axes, ending with that along which planes differ least."""
    axes = range(stack.ndim - 3)
    if sum(stack.shape[axis] > 1 for axis in axes) < 2:
        return list(axes)
    sample = stack[..., :: stack.shape[-3] // 32 + 1, :: stack.shape[-2] // 32 + 1, :1]

    def change(axis: int) -> float:
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.abs(np.diff(sample.astype(np.float32), axis=axis))
        steps = steps[np.isfinite(steps)]
        # Repeated planes have nothing to offer, and a short axis little.
        return float(steps.mean(dtype=float) * (1 + 1 / stack.shape[axis])) if steps.any() else np.inf

    return sorted(axes, key=change, reverse=True)


def denoise_stack(
    stack: Array,
    mask: Array | None,
    settings: Settings,
    dictionary: PatchDictionary | None = None,
    progress: Progress = silent,
    *,
    is_raw: bool = False,
    planar: bool = False,
    shared: SharedPlan | None = None,
) -> Result:
    """Denoise (..., height, width, channels). `planar` channels are separate exposures, and take a grey dictionary."""
    if stack.dtype == bool:
        # Two levels leave no room between them for a cleaner value.
        as_bytes = denoise_stack(
            stack.view(np.uint8), mask, replace(settings, sigma=0.0), dictionary, progress, planar=planar
        )
        return replace(as_bytes, image=as_bytes.image.view(bool))
    if not shared and (axis := series_axis(stack, mask, settings)) is not None:
        cubes, flags = stack.swapaxes(axis, -1), None if mask is None else mask.swapaxes(axis, -1)
        result = denoise_stack(cubes, flags, settings, dictionary, progress, planar=True)
        return replace(result, image=np.ascontiguousarray(result.image.swapaxes(axis, -1)))
    order = _steadiest_last(stack) if settings.joins_planes else list(range(stack.ndim - 3))
    planes = _Planes(stack, mask, is_raw, order)
    results = FrameSequence(planes, settings, dictionary, progress, planar=planar, shared=shared)
    # Splitting many channels is too much work to spend on every plane twice.
    is_cube = stack.shape[-1] > MOST_JOINT_CHANNELS and settings.joins_planes
    results.learn(spread(len(planes)) if is_cube else range(len(planes)))
    remaining = (result for _, result in results)
    total = next(remaining)
    if len(planes) == 1:
        total = replace(total, image=total.image.reshape(stack.shape))
    else:
        out = np.empty(stack.shape, stack.dtype)
        out[planes.place(0)], total = total.image, replace(total, image=out)
    for done, result in enumerate(remaining, 1):
        total.image[planes.place(done)] = result.image
        total = _combined(total, done, result)
    if (lesson := results.main_lesson()) is None:
        return total
    taught, budget = lesson
    spent = budget.spent if settings.budget is None else settings.budget
    return replace(total, dictionary=taught.atoms.copy(), K=spent, suggested_K=budget.suggested)


def _combined(total: Result, count: int, result: Result) -> Result:
    """The `total` of so many planes, and one more."""
    return replace(
        total,
        usage=total.usage + (result.usage - total.usage) / np.float32(count + 1),
        noise=Noise.pooled([total.noise, result.noise], [count, 1]),
        atom_counts=total.atom_counts + result.atom_counts,
        doubts=tuple(dict.fromkeys(total.doubts + result.doubts)),
        _steps=total._steps | result._steps,
    )
