"""Denoise the pictures of one file."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.batch.cleaning import data_layers, stacks
from gdl_denoise.batch.cleaning.history import have_same_pixels, with_history
from gdl_denoise.batch.cleaning.masks import fitted, mask_for, warnings_on
from gdl_denoise.batch.cleaning.sensors import colour_offsets, highlights
from gdl_denoise.batch.cleaning.staging import Staged, check_noise_region
from gdl_denoise.batch.job import Request
from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS, PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.picture import Colour, Picture, joined, main_picture, stacks_of
from gdl_denoise.frame import Frame
from gdl_denoise.restore.change import change_between
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.marks import clear_of, either
from gdl_denoise.transforms.mosaic import Mosaic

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
    is_unchanged: bool = False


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
    staged: Staged, request: Request, denoiser: _Denoiser, part: tuple[float, float] = (0, 1)
) -> Cleaned:
    picture = staged.picture
    result = staged.wrap.narrowed(denoiser(staged, request.dictionary, part))
    unchanged = "a two-level image has no grey levels to denoise, and passes through unchanged"
    return Cleaned(
        [replace(picture, pixels=staged.finished(result.image))],
        result,
        dictionary_of(result, request.settings.patch_size),
        [unchanged] if staged.has_two_levels else advice_on(result, request, picture),
    )


def _staged_sites(layout: Mosaic, picture: Picture, mask: Array | None, request: Request) -> Staged:
    flags = [None] * len(picture.pixels) if mask is None else np.broadcast_to(mask, picture.pixels.shape)
    frames = [layout.forward(Frame(*each)) for each in zip(picture.pixels, flags, strict=True)]
    sites = Picture(
        np.stack([each.pixels for each in frames]), Colour.CHANNELS, calibration=picture.calibration, axes=picture.axes
    )
    missing = None if mask is None else np.stack([each.missing for each in frames if each.missing is not None])
    return Staged.of(sites, missing, for_sites(layout, request), is_raw=True)


def for_sites(layout: Mosaic, request: Request) -> Request:
    place = request.settings.noise_region
    check_noise_region(request.settings, layout.shape)
    return replace(request, settings=replace(request.settings, noise_region=place and layout.place(place)))


def layout_of(picture: Picture, request: Request) -> Mosaic | None:
    """A mosaic that is stored as a grey picture may come with a grey dictionary. Then the denoiser finds it itself."""
    pattern, given = picture.calibration.mosaic, request.dictionary
    if pattern is None or (picture.sensor is None and given is not None and given.channels == 1):
        return None
    return Mosaic.of(np.array(pattern), picture.pixels.shape[1:3])


def _is_joint(layout: Mosaic) -> bool:
    return layout.side**2 <= MOST_JOINT_CHANNELS


def _clean_mosaic(
    picture: Picture, layout: Mosaic, mask: Array | None, request: Request, denoiser: _Denoiser
) -> tuple[Array, Array | None, Cleaned]:
    """The new pixels, and those among them that were to stay."""
    mosaic, staged = picture.pixels, _staged_sites(layout, picture, mask, request)
    first = _clean_picture(staged, request, denoiser, (0, 1 if _is_joint(layout) else 0.5))
    values = np.stack([layout.join(plane) for plane in first.pictures[0].pixels])
    untouched = None
    if staged.untouched is not None:
        untouched = np.stack(
            [layout.join(each) for each in np.broadcast_to(staged.untouched, staged.picture.pixels.shape)]
        )
    if not _is_joint(layout) and picture.sensor is not None:
        # Each run of channels saw only part of the detail. With the colours now known, the whole mosaic is one grey
        # picture. On simulated X-Trans captures this gains 2 dB.
        tint = colour_offsets(values[0, ..., 0], np.array(picture.calibration.mosaic))[..., None]
        whole, request = Picture(mosaic - tint, Colour.CHANNELS), replace(request, dictionary=None, no_data=())
        second = Staged.of(whole, either(mask, untouched), request)
        grey = _clean_picture(second, request, denoiser, (0.5, 1)).pictures[0].pixels
        values = np.clip(np.rint(grey + tint), mosaic.min(), mosaic.max()).astype(mosaic.dtype)
        values = values if untouched is None else np.where(untouched, mosaic, values)
        values = clear_of(staged.marks, values, mosaic)
    return values, untouched, first._replace(result=replace(first.result, usage=layout.spread(first.result.usage)))


def _clean_any(picture: Picture, mask: Array | None, request: Request, denoiser: _Denoiser) -> tuple[Array, Cleaned]:
    sensor = picture.sensor
    if (layout := layout_of(picture, request)) is None:
        cleaned = _clean_picture(staged := Staged.of(picture, mask, request), request, denoiser)
        pixels, untouched = cleaned.pictures[0].pixels, staged.untouched
        del staged
    else:
        pixels, untouched, cleaned = _clean_mosaic(picture, layout, mask, request, denoiser)
    if sensor is not None:
        kept = highlights(picture.pixels, sensor.saturation)
        if pixels.dtype.kind == "f":
            # LibRaw sets the exposure by the brightest float beyond white, so that stays, unless it was a hot pixel.
            kept |= (picture.pixels >= sensor.saturation) & (pixels > picture.white)
        pixels = np.where(kept if mask is None else kept & ~mask, picture.pixels, pixels)
    change = change_between(picture.pixels, pixels, either(untouched, mask), request.settings, cleaned.result._steps)
    return pixels, cleaned._replace(result=replace(cleaned.result, removed=change.removed))


def frame_of(pictures: list[Picture], request: Request) -> Frame:
    """What `clean` would denoise. Raises NoFrame or FileProblem."""
    picture, mask = pictures[0], mask_for(pictures, request)
    if all(data_layers.left_alone(pictures, request)):
        raise NoFrame
    if (layout := layout_of(picture, request)) is not None:
        if not _is_joint(layout):
            raise NoFrame("its mosaic is not Bayer's")
        staged = _staged_sites(layout, picture, mask, request)
    else:
        staged = Staged.of(picture, mask, request)
    # Frames have their channels together, and a given dictionary would be for these planes one by one.
    if pictures[1:] or staged.stack.shape[:-3] != (1,) or (staged.arrangement.is_planar and request.dictionary):
        raise NoFrame("it holds several planes")
    if staged.has_two_levels:
        raise NoFrame
    return Frame(staged.stack[0], None if staged.missing is None else staged.missing[0], staged.is_raw)


def clean(
    pictures: list[Picture], request: Request, progress: Callable[[float], None], ready: Result | None = None
) -> Cleaned:
    """`ready` is what a sequence or a burst made of the `frame_of` the main picture."""
    runs = (
        [pictures[run] for run in stacks_of(pictures)]
        if request.settings.joins_planes
        else [[each] for each in pictures]
    )
    wholes = [joined(run) for run in runs]
    left, main = data_layers.left_alone(wholes, request), main_picture(wholes)
    mask = mask_for([each for each, stays in zip(wholes, left, strict=True) if not stays], request)
    learned: dict[int, PatchDictionary] = {}
    parts: dict[int, Cleaned] = {}

    def denoiser(staged: Staged, given: PatchDictionary | None, part: tuple[float, float]) -> Result:
        def report(done: float) -> None:
            progress((len(parts) + part[0] + done * (part[1] - part[0])) / len(wholes))

        dictionary, planar = given or learned.get(staged.atom_channels), staged.arrangement.is_planar
        # The main picture is taken first.
        result = (None if parts else ready) or denoise_stack(
            staged.stack, staged.missing, staged.settings, dictionary, report, is_raw=staged.is_raw, planar=planar
        )
        if result.atom_counts.any():
            learned[staged.atom_channels] = dictionary_of(result, request.settings.patch_size)
        return result

    for index in sorted(range(len(wholes)), key=lambda index: index != main):
        if not left[index]:
            pixels, cleaned = _clean_any(wholes[index], fitted(mask, wholes[index]), request, denoiser)
        elif index == main:
            # The file still gets its figures and side pictures.
            idle = replace(request, settings=replace(request.settings, sigma=0.0, noise_region=None), dictionary=None)
            pixels, cleaned = wholes[index].pixels, _clean_any(wholes[index], None, idle, denoiser)[1]
            cleaned = cleaned._replace(warnings=data_layers.warnings_on(wholes[index], request))
        else:
            pixels, cleaned = wholes[index].pixels, parts[main]
        parts[index] = cleaned._replace(pictures=stacks.parted(pixels, runs[index]))
    doubts = tuple(dict.fromkeys(doubt for part in parts.values() for doubt in part.result.doubts))
    warnings = list(dict.fromkeys(warning for part in parts.values() for warning in part.warnings))
    warnings += warnings_on(mask, request)
    done = [each for index in sorted(parts) for each in parts[index].pictures]
    is_unchanged = have_same_pixels(pictures, done)
    done = with_history(done, request, mask, is_unchanged=is_unchanged)
    return Cleaned(done, replace(parts[main].result, doubts=doubts), parts[main].dictionary, warnings, is_unchanged)
