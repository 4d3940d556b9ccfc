"""One picture into the denoiser and out again, minding alpha, no-data, and pictures that need no denoising."""

from dataclasses import dataclass, replace

import numpy as np

from gdl_denoise.batch.cleaning.alpha import alpha_noise, scaled
from gdl_denoise.batch.cleaning.no_data import marks_of
from gdl_denoise.batch.cleaning.panoramas import Wrap
from gdl_denoise.batch.cleaning.stacks import Arrangement
from gdl_denoise.batch.cleaning.units import TrueUnits
from gdl_denoise.batch.job import Request
from gdl_denoise.coding.dictionary import PatchDictionary, joint_channels
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem
from gdl_denoise.region import Shape
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.flags import find_flags, unflagged
from gdl_denoise.transforms.marks import clear_of, either, marked, zeroed
from gdl_denoise.transforms.redundancy import has_two_levels, is_grey


def _untouched(picture: Picture, pixels: Array, mask: Array | None, marks: Array) -> Array | None:
    """Where values stay and affect no others: under full transparency, and no-data that is not to be filled in."""
    hidden = None if picture.alpha is None or picture.alpha.all() else picture.alpha == 0
    if hidden is not None and picture.is_linear:
        # Light that covers nothing, such as a flame or the sky, is still seen.
        hidden = hidden & ~pixels.any(axis=-1, keepdims=True)
    if (unmeasured := either(picture.calibration.unmeasured(pixels), marked(pixels, marks))) is None:
        return hidden
    return either(hidden, unmeasured if mask is None else unmeasured & ~mask)


def check_fit(dictionary: PatchDictionary | None, channels: int) -> None:
    if dictionary is not None and dictionary.channels != channels:
        raise FileProblem(
            f"the dictionary is for {dictionary.channels} channel(s), and this image needs one for {channels}"
        )


def check_noise_region(settings: Settings, size: Shape) -> None:
    try:
        settings.check_fit(size)
    except ValueError as error:
        raise FileProblem(str(error)) from error


@dataclass(frozen=True)
class Staged:
    picture: Picture
    stack: Array  # (..., height, width, channels)
    missing: Array | None  # in the same shape
    settings: Settings
    arrangement: Arrangement
    atom_channels: int
    has_two_levels: bool
    untouched: Array | None
    marks: Array  # stored values that no other may become
    has_flags: bool  # a detector's, so that no other value may become negative
    is_raw: bool
    units: TrueUnits
    alpha_noise: Array | None
    wrap: Wrap

    @classmethod
    def of(cls, picture: Picture, mask: Array | None, request: Request, is_raw: bool = False) -> "Staged":
        settings, pixels, given = request.settings, picture.pixels, request.dictionary
        arrangement = Arrangement.of(picture.axes, pixels.shape, settings)
        to_fill = None if mask is None else np.broadcast_to(mask, pixels.shape)
        if (given is None or given.channels == 1) and is_grey(pixels, to_fill):
            pixels, to_fill = pixels[..., :1], to_fill if to_fill is None else to_fill[..., :1]
            mask = to_fill
        # Taken before the planes are rearranged: where they are channels, their atoms are grey.
        channels = joint_channels(pixels.shape[-1])
        check_fit(given, channels)
        check_noise_region(settings, pixels.shape[1:3])
        marks = marks_of(picture, request.no_data)
        untouched, missing, stored = _untouched(picture, pixels, mask, marks), mask, pixels
        units = TrueUnits.of(picture, request.step)
        factors = alpha_noise(picture, settings)
        pixels = units.forward(pixels if factors is None else scaled(pixels, 1 / factors))
        flags = find_flags(pixels, either(untouched, mask))
        untouched = either(untouched, flags)
        if two_levels := has_two_levels(stored, either(either(marked(stored, marks), flags), to_fill)):
            settings = replace(settings, sigma=0.0)
        # A mean of shots changes values even where no noise is removed.
        if untouched is not None and (request.merges or mask is not None or not settings.keeps_pixels):
            pixels = zeroed(pixels, untouched)
            missing = untouched if mask is None else untouched | mask
        wrap = Wrap.of(picture)
        missing = None if missing is None else arrangement.stacked(wrap.widened(np.broadcast_to(missing, pixels.shape)))
        return cls(
            picture,
            arrangement.stacked(wrap.widened(pixels)),
            missing,
            wrap.shifted(settings),
            arrangement,
            channels,
            two_levels,
            untouched,
            marks,
            flags is not None,
            is_raw,
            units,
            factors,
            wrap,
        )

    def finished(self, denoised: Array) -> Array:
        """The picture's new pixels, from its stack once denoised."""
        picture = self.picture
        if denoised.shape[-3:] != self.stack.shape[-3:] or denoised.size != self.stack.size:
            raise FileProblem("it changed while it was being denoised")
        cleaned = np.broadcast_to(self.wrap.core(self.arrangement.flat(denoised)), picture.pixels.shape)
        cleaned = self.units.inverse(unflagged(cleaned) if self.has_flags else cleaned, picture.pixels)
        if self.alpha_noise is not None:
            cleaned = scaled(cleaned, self.alpha_noise)
        if picture.premultiplied and picture.alpha is not None and not picture.is_linear:
            # Premultiplied colour may not come to exceed its alpha.
            cleaned = np.minimum(cleaned, np.maximum(picture.alpha, picture.pixels))
        cleaned = clear_of(self.marks, cleaned, picture.pixels)
        return cleaned if self.untouched is None else np.where(self.untouched, picture.pixels, cleaned)
