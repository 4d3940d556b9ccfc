"""Denoise the pictures of one file."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.batch import stacks
from gdl_denoise.batch.job import Request
from gdl_denoise.batch.masks import mask_for, warnings_on
from gdl_denoise.batch.staging import Staged
from gdl_denoise.coding.dictionary import PatchDictionary, bundles
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.picture import Colour, Picture, main_picture, stacks_of
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.mosaic import Cells, colour_offsets, highlights

# A given sigma draws a warning beyond this factor from the estimate.
_FAR = 3
# With no groups to make up for it, an eighth of the automatic budget costs 4 dB or more on simulated noise.
_STARVED = 8
# So many atoms a patch beyond the automatic budget rebuild about 40% of the noise.
_SURPLUS_ATOMS = 4


class Cleaned(NamedTuple):
    """The main picture's result and dictionary stand for the file."""

    pictures: list[Picture]
    result: Result
    dictionary: PatchDictionary
    warnings: list[str]


class NoFrame(Exception):
    """The file cannot be one plane of a sequence. The message, if there is one, tells its owner why."""


# Given what to denoise, and the part of the picture's work that this is.
_Denoiser = Callable[[Staged, PatchDictionary | None, tuple[float, float]], Result]


def dictionary_of(result: Result, patch_size: int) -> PatchDictionary:
    return PatchDictionary(result.dictionary, patch_size, result.dictionary.shape[1] // patch_size**2)


def _advice_on_budget(result: Result, settings: Settings) -> list[str]:
    """Only where a given budget plainly costs the picture."""
    budget, suggested = settings.budget, result.suggested_K
    if budget is None or suggested is None:
        return []
    if settings.keeps_budget_bare and suggested > _STARVED * budget:
        return [f"--K {budget} is too small for this picture: fine detail will look blurred; --K auto uses {suggested}"]
    if budget > _FAR * suggested and result.usage.mean() * (1 - suggested / budget) > _SURPLUS_ATOMS:
        return [f"--K {budget} is too large for this picture: much of the noise will stay; --K auto uses {suggested}"]
    return []


def advice_on(result: Result, request: Request, picture: Picture) -> list[str]:
    settings, estimate, advice = request.settings, result.noise.estimated_sigma, []
    if settings.sigma and not estimate / _FAR <= settings.sigma <= estimate * _FAR:
        finite = picture.pixels[:, ::4, ::4][np.isfinite(picture.pixels[:, ::4, ::4])]
        values = f", here {picture.pixels.dtype} from {finite.min():.4g} to {finite.max():.4g}" if finite.size else ""
        advice.append(
            f"--sigma {settings.sigma:g} is far from the estimate of {estimate:.3g}; "
            f"it is in the file's own units{values}"
        )
    return advice + _advice_on_budget(result, settings)


def _clean_picture(
    picture: Picture, mask: Array | None, request: Request, denoiser: _Denoiser, part: tuple[float, float] = (0, 1)
) -> Cleaned:
    staged = Staged.of(picture, mask, request)
    result = denoiser(staged, request.dictionary, part)
    unchanged = "a two-level image has no grey levels to denoise, and passes through unchanged"
    return Cleaned(
        [replace(picture, pixels=staged.finished(result.image))],
        result,
        dictionary_of(result, request.settings.patch_size),
        [unchanged] if staged.has_two_levels else advice_on(result, request, picture),
    )


def _in_cells(cells: Cells, mosaic: Array, mask: Array | None) -> tuple[Picture, Array | None]:
    return Picture(cells.split(mosaic)[None], Colour.CHANNELS), None if mask is None else cells.split(mask[0, ..., 0])


def _is_joint(cells: Cells) -> bool:
    return len(bundles(cells.side**2)) == 1


def _clean_mosaic(
    mosaic: Array, pattern: Array, mask: Array | None, request: Request, denoiser: _Denoiser
) -> tuple[Array, Cleaned]:
    cells = Cells.of(pattern, mosaic.shape)
    as_raw = replace(request, settings=replace(request.settings, is_raw=True))
    first = _clean_picture(*_in_cells(cells, mosaic, mask), as_raw, denoiser, (0, 1 if _is_joint(cells) else 0.5))
    values = cells.joined(first.pictures[0].pixels[0])
    if not _is_joint(cells):
        # Each run of channels saw only part of the detail. With the colours now known, the whole mosaic is one grey
        # picture. On simulated X-Trans captures this gains 2 dB.
        tint = colour_offsets(values, pattern)
        whole = Picture((mosaic - tint)[None, ..., None], Colour.CHANNELS)
        grey = _clean_picture(whole, mask, replace(request, dictionary=None), denoiser, (0.5, 1)).pictures[0].pixels
        values = np.clip(np.rint(grey[0, ..., 0] + tint), mosaic.min(), mosaic.max()).astype(mosaic.dtype)
    return values, first._replace(result=replace(first.result, usage=cells.spread(first.result.usage)))


def _clean_any(picture: Picture, mask: Array | None, request: Request, denoiser: _Denoiser) -> tuple[Array, Cleaned]:
    sensor = picture.sensor
    if sensor is None or sensor.pattern is None:
        cleaned = _clean_picture(picture, mask, request, denoiser)
        pixels = cleaned.pictures[0].pixels
    else:
        values, cleaned = _clean_mosaic(picture.pixels[0, ..., 0], sensor.pattern, mask, request, denoiser)
        pixels = values[None, ..., None]
    if sensor is not None:
        kept = highlights(picture.pixels, sensor.saturation) & (True if mask is None else ~mask)
        pixels = np.where(kept, picture.pixels, pixels)
    return pixels, cleaned


def frame_of(pictures: list[Picture], request: Request) -> tuple[Array, Array | None]:
    """What `clean` would denoise, as (height, width, channels), and its mask. Raises NoFrame or FileProblem."""
    picture, mask = pictures[0], mask_for(pictures, request)
    if picture.sensor is not None and picture.sensor.pattern is not None:
        cells = Cells.of(picture.sensor.pattern, picture.pixels.shape[1:3])
        if not _is_joint(cells):
            raise NoFrame("its mosaic is not Bayer's")
        picture, mask = _in_cells(cells, picture.pixels[0, ..., 0], mask)
    staged = Staged.of(picture, mask, request)
    # Frames have their channels together, and a given dictionary would be for these planes one by one.
    if pictures[1:] or staged.stack.shape[:-3] != (1,) or (staged.arrangement.is_planar and request.dictionary):
        raise NoFrame("it holds several planes")
    if staged.has_two_levels:
        raise NoFrame
    return staged.stack[0], None if staged.missing is None else staged.missing[0]


def clean(
    pictures: list[Picture], request: Request, progress: Callable[[float], None], ready: Result | None = None
) -> Cleaned:
    """`ready` is what a sequence made of the `frame_of` these pictures."""
    runs = (
        [pictures[run] for run in stacks_of(pictures)]
        if request.settings.joins_planes
        else [[each] for each in pictures]
    )
    wholes = [stacks.joined(run) for run in runs]
    mask, main = mask_for(wholes, request), main_picture(wholes)
    learned: dict[int, PatchDictionary] = {}
    parts: dict[int, Cleaned] = {}

    def denoiser(staged: Staged, given: PatchDictionary | None, part: tuple[float, float]) -> Result:
        def report(done: float) -> None:
            progress((len(parts) + part[0] + done * (part[1] - part[0])) / len(wholes))

        dictionary, planar = given or learned.get(staged.atom_channels), staged.arrangement.is_planar
        result = ready or denoise_stack(
            staged.stack, staged.missing, staged.settings, dictionary, report, planar=planar
        )
        if result.atom_counts.any():
            learned[staged.atom_channels] = dictionary_of(result, request.settings.patch_size)
        return result

    for index in sorted(range(len(wholes)), key=lambda index: index != main):
        pixels, cleaned = _clean_any(wholes[index], mask, request, denoiser)
        parts[index] = cleaned._replace(pictures=stacks.parted(pixels, runs[index]))
    warnings = list(dict.fromkeys(warning for part in parts.values() for warning in part.warnings))
    warnings += warnings_on(mask, request)
    done = [replace(each, history=request.history) for index in sorted(parts) for each in parts[index].pictures]
    return parts[main]._replace(pictures=done, warnings=warnings)
