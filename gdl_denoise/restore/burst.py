"""One picture from several shots of a scene: they are repaired, aligned and averaged, and the mean is denoised."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array, in_dtype, median
from gdl_denoise.engine.filters import soften
from gdl_denoise.frame import Frame
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.restore.analyse import analyse
from gdl_denoise.restore.learn import Progress
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.sequence import FrameSequence
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Layout
from gdl_denoise.temporal.alignment import LEAST_SIDE
from gdl_denoise.temporal.merging import Merger
from gdl_denoise.transforms.mosaic import Mosaic
from gdl_denoise.transforms.normalisation import Normalisation
from gdl_denoise.transforms.repeats import RepeatedPixels
from gdl_denoise.transforms.stabilisation import LogStabilisation

# Light is averaged as it is, and repeated pixels do not stay so when they move.
_LEFT_FOR_THE_MEAN = (LogStabilisation, RepeatedPixels)


class NoBurst(ValueError):
    """The frames cannot be merged. The message says why."""


class Merged(NamedTuple):
    result: Result  # its noise is that of one shot
    left_out: list[int]  # the shots that show another scene
    added: int  # how many went into the mean, the first among them


def in_brief(warnings: list[str], shots: int) -> list[str]:
    """Of the shots that were left out, each has a warning. If that is all but the first, the first is to blame."""
    if 1 < len(warnings) == shots - 1:
        advice = "if the first is the odd one out, leave it out"
        return [f"nothing was merged, as none of the {len(warnings)} other shots is like the first; {advice}"]
    return warnings


def _digest(frame: Frame) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(frame.pixels).data).digest()


def _unclipped(mean: Array, noise: NoiseModel, settings: Settings) -> Array:
    """Noise that was cut off pulls the mean inward by as much as it does one shot, but no longer shows in it."""
    if not noise.clipping or not noise.whiteness or settings.keeps_pixels:
        return mean
    rows, columns = map(np.arange, mean.shape[:2])
    # The curve is steep near an end, so it is read at a quieter brightness.
    brightness = soften(mean)
    true = noise.clipping.true_means(brightness, noise.level.at(brightness, rows, columns))
    return mean + np.float32(noise.whiteness * min(settings.strength, 1) ** 2) * (true - brightness)


def _mean(
    first: Frame, others: Iterable[Frame], settings: Settings, mosaic: Mosaic | None
) -> tuple[Frame, list[int], int]:
    """As floats in the stored units. The rest is as in `Merged`."""
    # The noise is needed to judge the shots, even if none is to be removed.
    looking = replace(settings, sigma=settings.sigma or None, strength=settings.strength or 1.0)
    plan, _, _, ready = analyse(first, looking, without=_LEFT_FOR_THE_MEAN)
    if min(ready.pixels.shape[:2]) < LEAST_SIDE:
        raise NoBurst(f"its frames are too small to align: they need {LEAST_SIDE} pixels a side")
    merger = Merger(ready, next(iter(plan.all(Mosaic)), mosaic), mends_defects=settings.impulses != "keep")
    # A copy of a shot has the same noise, which no mean would lessen, so it is added only once.
    fits, left_out = {_digest(first): True}, []
    for index, frame in enumerate(others, 1):
        if (key := _digest(frame)) not in fits:
            fits[key] = merger.add(analyse(frame, looking, plan, _LEFT_FOR_THE_MEAN).frame)
        if not fits[key]:
            left_out.append(index)
    (units,) = plan.all(Normalisation)
    mean, stays = units.inverse(_unclipped(merger.mean, ready.known_noise, settings), ()), ready.no_data
    missing = merger.unknown if stays is None else merger.unknown & ~stays
    for layout in reversed(plan.all(Layout)):
        mean, missing, stays = layout.join(mean), layout.join(missing), None if stays is None else layout.join(stays)
    if stays is not None:
        mean[stays] = np.nan
    belief = ready.known_noise.confidence.of_kind
    return Frame(mean, missing, first.is_raw, merger.noise_left, belief), left_out, sum(fits.values())


def denoise_burst(
    shots: Iterable[Frame],
    settings: Settings,
    dictionary: PatchDictionary | None,
    progress: Progress,
    mosaic: Mosaic | None = None,
) -> Merged:
    """The shots are of one shape, and each is held only while it is added. Raw ones are the sites of a `mosaic`."""
    shots = iter(shots)
    first = next(shots)
    if first.pixels.dtype == bool:
        raise NoBurst("a two-level image has no grey levels to merge")
    mean, left_out, added = _mean(first, shots, settings, mosaic)
    assert mean.noise_left is not None
    quieter = float(np.sqrt(median(mean.noise_left)))
    settings = replace(settings, sigma=settings.sigma and settings.sigma * quieter)
    ((_, result),) = FrameSequence([mean], settings, dictionary, progress)
    stays = np.isnan(result.image)
    image = np.where(stays, first.pixels, in_dtype(np.where(stays, 0, result.image), first.pixels.dtype))
    return Merged(replace(result, image=image, noise=result.noise.scaled(1 / quieter)), left_out, added)
