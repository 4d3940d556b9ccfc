"""What a file's writer is told of the work on its pictures."""

from dataclasses import replace

import numpy as np

from gdl_denoise.batch.job import Request
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import Picture


def have_same_pixels(before: list[Picture], after: list[Picture]) -> bool:
    return all(np.array_equal(old.pixels, new.pixels, equal_nan=True) for old, new in zip(before, after, strict=True))


def with_history(after: list[Picture], request: Request, mask: Array | None, *, is_unchanged: bool) -> list[Picture]:
    """Where no pixel changed, nothing says that it was denoised."""
    is_filled = mask is not None and bool(mask.any())
    is_idle = request.settings.keeps_pixels and not (is_filled or request.merges)
    unchanged = records.as_unchanged(request.history)
    own, shared = unchanged if is_unchanged else request.history, unchanged if is_idle else request.history
    return [replace(each, history=own, series_history=shared, is_filled=is_filled) for each in after]
