"""Channels that do not share a picture, such as separate stains, or empty ones beside a stain."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array, unit_rows
from gdl_denoise.engine.filters import halve
from gdl_denoise.frame import Frame
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Split
from gdl_denoise.transforms.normalisation import Normalisation

# Channels are compared on a copy of at most this side, and on halvings of it, in which noise hides less.
_LONGEST, _SHORTEST = 256, 12
# Two channels share a picture if their slopes, or the sizes of those, correlate this much beyond chance at any scale.
# Chance is put at many standard errors, since neighbouring slopes are far from independent.
_RELATED, _STANDARD_ERRORS = 0.06, 6
# The mean size of Gaussian slopes is 0.8 of their deviation. Edges lower it, so above this at every scale is noise.
_BARE = 0.77


def _linked(copy: Array) -> Array:
    """(channels, channels): whether two share a picture, or neither shows one."""
    is_related, is_bare = np.eye(copy.shape[2], dtype=bool), np.ones(copy.shape[2], bool)
    copies = [copy]
    while min(copies[-1].shape[:2]) >= 4 * _SHORTEST - 1:
        copies.append(halve(copies[-1]))
    # Smallest first: a usual picture is settled there.
    for small in reversed(copies):
        planes = np.moveaxis(small, 2, 0).copy()
        slopes = np.hstack([np.diff(planes, axis=axis).reshape(len(planes), -1) for axis in (1, 2)])
        sizes = np.abs(slopes).mean(axis=1)
        is_bare &= sizes > _BARE * slopes.std(axis=1)
        # Between pure colours, one channel rises as often as the other falls, but they still change in the same places.
        for values in (slopes, np.abs(slopes) - sizes[:, None]):
            products = values.astype(float) @ values.T
            lengths = np.sqrt(np.diagonal(products)) + 1e-30
            bar = _RELATED + _STANDARD_ERRORS / slopes.shape[1] ** 0.5
            is_related |= np.abs(products) / np.outer(lengths, lengths) > bar
        if is_related.all():
            break
    return np.asarray(is_related | np.outer(is_bare, is_bare))


@dataclass(frozen=True)
class UnrelatedChannels(Split):
    are_apart: ClassVar[bool] = True
    groups: tuple[tuple[int, ...], ...]
    is_empty: tuple[bool, ...]  # for each group, in the sample. Other frames are still looked at

    @classmethod
    def find(cls, sample: list[Frame], width: int, settings: Settings) -> Self | None:
        frame = sample[0]
        if not settings.looks_for_patterns or frame.is_raw or not 1 < frame.channels == width:
            return None
        place = tuple(slice(None, None, -(-side // _LONGEST)) for side in frame.pixels.shape[:2])
        pixels = frame.pixels[place]
        unknown = ~np.isfinite(pixels) | (frame.missing is not None and frame.missing[place])
        copy = Normalisation.find(Frame(pixels, unknown)).forward(Frame(pixels, unknown)).pixels.clip(-1, 2)
        highest, lowest = (np.where(unknown, end, copy).reshape(-1, width).T.copy() for end in (-np.inf, np.inf))
        empty = highest.max(axis=1) <= lowest.min(axis=1)
        linked = _linked(copy) if min(copy.shape[:2]) >= 4 * _SHORTEST else np.ones((width, width), bool)
        linked = np.linalg.matrix_power(linked & (empty[:, None] == empty) | np.outer(empty, empty), width)
        groups = tuple(dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in linked))
        return cls(groups, tuple(bool(empty[group[0]]) for group in groups)) if len(groups) > 1 else None

    def __len__(self) -> int:
        return len(self.groups)

    def budget_shares(self) -> list[float]:
        return [(not is_empty) / self.is_empty.count(False) for is_empty in self.is_empty]

    def split(self, frame: Frame) -> list[Frame]:
        pixels, missing = frame.pixels, frame.missing
        return [
            frame.rearranged(pixels.take(group, axis=2), None if missing is None else missing.take(group, axis=2))
            for group in self.groups
        ]

    def join(self, frame: Frame, images: list[Array]) -> Array:
        return np.concatenate(images, axis=2).take(np.argsort(np.concatenate(self.groups)), axis=2)

    def pack_atoms(self, dictionary: PatchDictionary, part: int) -> PatchDictionary:
        """Each atom gives its strongest channels, so that none is left empty."""
        patterns, count = dictionary.patterns, len(self.groups[part])
        strongest = np.sort(np.argsort(-np.square(patterns).sum(axis=(1, 2)), kind="stable")[:, :count])
        atoms = np.take_along_axis(patterns, strongest[:, None, None], axis=3).reshape(len(patterns), -1)
        return PatchDictionary(unit_rows(atoms), dictionary.size, count)

    def unpack_atoms(self, dictionary: PatchDictionary, part: int) -> PatchDictionary:
        """With nothing in the other channels."""
        patterns = np.zeros((*dictionary.patterns.shape[:3], sum(map(len, self.groups))), np.float32)
        patterns[..., self.groups[part]] = dictionary.patterns
        return PatchDictionary(patterns.reshape(len(patterns), -1), dictionary.size, patterns.shape[3])
