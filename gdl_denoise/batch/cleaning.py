"""Denoise the pictures of one file, minding alpha, masks and pictures that need no denoising."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gdl_denoise.batch.job import Request
from gdl_denoise.batch.sensors import Cells, colour_offsets, highlights
from gdl_denoise.coding.dictionary import PatchDictionary, bundles
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.images import read_image
from gdl_denoise.files.picture import Colour, Picture, main_picture
from gdl_denoise.files.problems import FileProblem, about
from gdl_denoise.restore.api import denoise_stack
from gdl_denoise.restore.result import Result

# A given K or sigma draws a warning beyond this factor from the estimate.
_FAR = 3


class Cleaned(NamedTuple):
    """The main picture's result and dictionary stand for the file."""

    pictures: list[Picture]
    result: Result
    dictionary: PatchDictionary
    warnings: list[str]


def read_mask(path: Path, max_pixels: int) -> Array:
    """(planes, height, width, 1): where any colour is nonzero and not fully transparent."""
    with about(f"mask {path}"):
        picture = read_image(path, max_pixels).main
    flags = np.asarray(picture.pixels.any(axis=-1, keepdims=True))
    return flags if picture.alpha is None else flags & (picture.alpha != 0)


def _check_mask(mask: Array, pictures: list[Picture]) -> None:
    for planes, height, width, _ in (picture.pixels.shape for picture in pictures):
        if mask.shape[1:3] != (height, width):
            raise FileProblem(f"it is {mask.shape[2]}×{mask.shape[1]}, and the image is {width}×{height}")
        if len(mask) not in (1, planes):
            raise FileProblem(f"it has {len(mask)} planes, and the image has {planes}")
    if mask.all():
        raise FileProblem("it covers the whole image; its nonzero pixels are the missing ones")


def _has_two_levels(pixels: Array) -> bool:
    for sample in (pixels[:, ::16, ::16], pixels):
        differs = (sample != pixels[0, 0, 0]).any(axis=-1)
        other = sample[np.unravel_index(np.argmax(differs), differs.shape)]
        if (differs & (sample != other).any(axis=-1)).any():
            return False
    return bool(differs.any())


def _is_grey(picture: Picture) -> bool:
    pixels = picture.pixels
    return picture.colour is Colour.RGB and all(
        (each == each[..., :1]).all() for each in (pixels[:, ::16, ::16], pixels)
    )


def _advice(result: Result, request: Request, picture: Picture) -> list[str]:
    settings, estimate, advice = request.settings, result.noise.estimated_sigma, []
    if settings.sigma and not estimate / _FAR <= settings.sigma <= estimate * _FAR:
        finite = picture.pixels[:, ::4, ::4][np.isfinite(picture.pixels[:, ::4, ::4])]
        values = f", here {picture.pixels.dtype} from {finite.min():.4g} to {finite.max():.4g}" if finite.size else ""
        advice.append(
            f"--sigma {settings.sigma:g} is far from the estimate of {estimate:.3g}; "
            f"it is in the file's own units{values}"
        )
    suggested = result.suggested_K
    if (
        settings.budget is not None
        and suggested is not None
        and not suggested / _FAR <= settings.budget <= suggested * _FAR
    ):
        advice.append(f"--K {settings.budget} is far from the {suggested} that the noise suggests; --K auto uses that")
    return advice


def _untouched(picture: Picture, pixels: Array, mask: Array | None) -> Array | None:
    """Where values stay and affect no others: under full transparency, and no-data that is not to be filled in."""
    hidden = None if picture.alpha is None or picture.alpha.all() else picture.alpha == 0
    if hidden is not None and picture.is_linear:
        # Light that covers nothing, such as a flame or the sky, is still seen.
        hidden = hidden & ~pixels.any(axis=-1, keepdims=True)
    if picture.no_data is None:
        return hidden
    unmeasured = (pixels == picture.no_data) & (True if mask is None else ~mask)
    return unmeasured if hidden is None else unmeasured | hidden


def _clear_of(mark: float, cleaned: Array, original: Array) -> Array:
    """With every value that came out as the no-data mark moved by the least step, towards what it was."""
    hit, dtype = (cleaned == mark) & (original != mark), cleaned.dtype
    cleaned = cleaned.copy()
    if dtype.kind == "f":
        cleaned[hit] = np.nextafter(dtype.type(mark), original[hit])
    else:
        cleaned[hit & (original > mark)] += 1
        cleaned[hit & (original < mark)] -= 1
    return cleaned


def _clean_picture(
    picture: Picture,
    mask: Array | None,
    request: Request,
    learned: dict[int, PatchDictionary],
    progress: Callable[[float], None],
) -> Cleaned:
    settings, pixels, given, warnings = request.settings, picture.pixels, request.dictionary, []
    if _is_grey(picture) and (given is None or given.channels == 1):
        pixels = pixels[..., :1]
    channels = bundles(pixels.shape[-1])[0].stop
    if given is not None and given.channels != channels:
        raise FileProblem(f"the dictionary is for {given.channels} channel(s), and this image needs one for {channels}")
    if pixels.dtype == bool or _has_two_levels(pixels):
        settings = replace(settings, sigma=0.0)
        warnings.append("a two-level image has no grey levels to denoise, and passes through unchanged")
    untouched, missing = _untouched(picture, pixels, mask), mask
    if untouched is not None and not (settings.keeps_pixels and mask is None):
        pixels = np.where(untouched, pixels.dtype.type(0), pixels)
        missing = untouched if mask is None else untouched | mask
    missing = None if missing is None else np.broadcast_to(missing, pixels.shape)

    result = denoise_stack(pixels, missing, settings, given or learned.get(channels), progress)
    dictionary = PatchDictionary(result.dictionary, settings.patch_size, channels)
    if result.atom_counts.any():
        learned[channels] = dictionary
    cleaned = np.broadcast_to(result.image, picture.pixels.shape)
    if picture.premultiplied and picture.alpha is not None and not picture.is_linear:
        # Premultiplied colour may not come to exceed its alpha.
        cleaned = np.minimum(cleaned, np.maximum(picture.alpha, picture.pixels))
    if picture.no_data is not None:
        cleaned = _clear_of(picture.no_data, cleaned, picture.pixels)
    if untouched is not None:
        cleaned = np.where(untouched, picture.pixels, cleaned)
    return Cleaned(
        [replace(picture, pixels=cleaned)],
        result,
        dictionary,
        warnings or _advice(result, request, picture),
    )


def _clean_mosaic(
    mosaic: Array,
    pattern: Array,
    mask: Array | None,
    request: Request,
    learned: dict[int, PatchDictionary],
    progress: Callable[[float], None],
) -> tuple[Array, Cleaned]:
    def part(values: Array, missing: Array | None, request: Request, start: float, end: float) -> Cleaned:
        picture = Picture(values[None], Colour.CHANNELS)
        return _clean_picture(picture, missing, request, learned, lambda done: progress(start + done * (end - start)))

    cells = Cells.of(pattern, mosaic.shape)
    channels = cells.split(mosaic)
    is_joint = len(bundles(channels.shape[-1])) == 1
    first = part(channels, None if mask is None else cells.split(mask[0, ..., 0]), request, 0, 1 if is_joint else 0.5)
    values = cells.joined(first.pictures[0].pixels[0])
    if not is_joint:
        # Each run of channels saw only part of the detail. With the colours now known, the whole mosaic is one grey
        # picture. On simulated X-Trans captures this gains 2 dB.
        tint = colour_offsets(values, pattern)
        grey = part((mosaic - tint)[..., None], mask, replace(request, dictionary=None), 0.5, 1).pictures[0].pixels
        values = np.clip(np.rint(grey[0, ..., 0] + tint), mosaic.min(), mosaic.max()).astype(mosaic.dtype)
    return values, first._replace(result=replace(first.result, usage=cells.spread(first.result.usage)))


def _clean_any(
    picture: Picture,
    mask: Array | None,
    request: Request,
    learned: dict[int, PatchDictionary],
    progress: Callable[[float], None],
) -> Cleaned:
    sensor = picture.sensor
    if sensor is None or sensor.pattern is None:
        cleaned = _clean_picture(picture, mask, request, learned, progress)
        pixels = cleaned.pictures[0].pixels
    else:
        values, cleaned = _clean_mosaic(picture.pixels[0, ..., 0], sensor.pattern, mask, request, learned, progress)
        pixels = values[None, ..., None]
    if sensor is not None:
        kept = highlights(picture.pixels, sensor.saturation) & (True if mask is None else ~mask)
        pixels = np.where(kept, picture.pixels, pixels)
    return cleaned._replace(pictures=[replace(picture, pixels=pixels, history=request.history)])


def clean(pictures: list[Picture], request: Request, progress: Callable[[float], None]) -> Cleaned:
    mask = None if request.mask is None else read_mask(request.mask, request.max_pixels)
    if mask is not None:
        with about(f"mask {request.mask}"):
            _check_mask(mask, pictures)
    learned: dict[int, PatchDictionary] = {}
    parts: dict[int, Cleaned] = {}
    main = main_picture(pictures)
    for index in sorted(range(len(pictures)), key=lambda index: index != main):
        parts[index] = _clean_any(
            pictures[index], mask, request, learned, lambda done: progress((len(parts) + done) / len(pictures))
        )
    warnings = list(dict.fromkeys(warning for part in parts.values() for warning in part.warnings))
    if mask is not None and not mask.any():
        warnings.append(f"mask {request.mask} marks nothing: missing pixels must be nonzero, and not transparent")
    return parts[main]._replace(pictures=[parts[index].pictures[0] for index in sorted(parts)], warnings=warnings)
