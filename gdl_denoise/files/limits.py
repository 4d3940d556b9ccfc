"""Refuse, from its header alone, a file that is too large."""

from functools import cached_property

from gdl_denoise import system
from gdl_denoise.engine.quotas import memory_left
from gdl_denoise.files.problems import FileProblem
from gdl_denoise.options import MAX_PIXELS

# In bytes. Our own libraries take more than this, and asking the system takes as long as reading a small file.
_TAKEN_FOR_GRANTED = 32 << 20


def memory_at_hand() -> float:
    """Bytes that this process could still use; infinite where the system does not say."""
    return min(memory_left(), system.free_memory())


class Limits:
    """Adds up what one file's headers claim."""

    def __init__(self, max_pixels: int = MAX_PIXELS) -> None:
        self._max_pixels = max_pixels
        self._pixels = self._held = self._working = 0

    @cached_property
    def _memory(self) -> float:
        return memory_at_hand()

    def admit(self, planes: int, height: int, width: int, channels: int, value_bytes: int) -> None:
        if min(planes, height, width, channels) < 1:
            raise FileProblem("the image has no pixels")
        self._pixels += planes * height * width
        if self._pixels > self._max_pixels:
            raise FileProblem(
                f"its header claims {self._pixels:,} pixels or more, over the limit of {self._max_pixels:,}; "
                "raise --max-pixels if that is right"
            )
        # The input, the result and an encoder's copy; then one plane as float32 with its masks, and the usage map.
        self._held += 3 * planes * height * width * channels * value_bytes
        self._working = max(self._working, height * width * (6 * min(channels, 4) + 8))
        if (needed := self._held + self._working) > _TAKEN_FOR_GRANTED and needed > self._memory:
            raise FileProblem(
                f"it needs about {needed / 1e9:.1f} GB of memory, and {self._memory / 1e9:.1f} GB is at hand"
            )
