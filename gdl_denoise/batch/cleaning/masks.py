"""The file that marks the missing pixels."""

from pathlib import Path

import numpy as np

from gdl_denoise.batch.job import Request
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.images import read_image
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem, about

# In a preview's pixels: how far Lanczos's filter, the widest in common use, spreads a value in shrinking.
_REACH = 3


def read_mask(path: Path, max_pixels: int) -> Array:
    """(planes, height, width, 1): where any colour is nonzero and not fully transparent."""
    with about(f"mask {path}"):
        picture = read_image(path, max_pixels).main
    flags = np.asarray(picture.pixels.any(axis=-1, keepdims=True))
    return flags if picture.alpha is None else flags & (picture.alpha != 0)


def _is_smaller_copy(picture: Picture, mask: Array) -> bool:
    """Of all that the mask covers: its sides are in the same proportion, but for rounding."""
    (height, width), (rows, columns) = picture.pixels.shape[1:3], mask.shape[1:3]
    return picture.is_preview and height < rows and abs(height * columns - width * rows) <= max(rows, columns)


def fitted(mask: Array | None, picture: Picture) -> Array | None:
    """A preview is filled in too, wherever it shows any of what the mask marks on any plane."""
    if mask is None or not _is_smaller_copy(picture, mask):
        return mask
    from scipy.ndimage import maximum_filter

    small = mask.any(axis=0, keepdims=True)
    for axis in (1, 2):
        side = picture.pixels.shape[axis]
        small = np.logical_or.reduceat(small, np.arange(side) * mask.shape[axis] // side, axis=axis)
    return np.asarray(maximum_filter(small, (1, 2 * _REACH + 1, 2 * _REACH + 1, 1)))


def _check_mask(mask: Array, pictures: list[Picture]) -> None:
    for planes, height, width, _ in (each.pixels.shape for each in pictures if not _is_smaller_copy(each, mask)):
        if mask.shape[1:3] != (height, width):
            raise FileProblem(f"it is {mask.shape[2]}×{mask.shape[1]}, and the image is {width}×{height}")
        if len(mask) not in (1, planes):
            raise FileProblem(f"it has {len(mask)} planes, and the image has {planes}")
    if mask.all():
        raise FileProblem("it covers the whole image; its nonzero pixels are the missing ones")


def warnings_on(mask: Array | None, request: Request) -> list[str]:
    is_empty = mask is not None and not mask.any()
    return [f"mask {request.mask} marks nothing: missing pixels must be nonzero, and not transparent"] * is_empty


def mask_for(pictures: list[Picture], request: Request) -> Array | None:
    """The run's mask, if it has one. Raises FileProblem unless it fits every picture."""
    if request.mask is None:
        return None
    mask = read_mask(request.mask, request.max_pixels)
    with about(f"mask {request.mask}"):
        _check_mask(mask, pictures)
    return mask
