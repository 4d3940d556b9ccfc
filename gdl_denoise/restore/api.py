"""The public entry to image denoising."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from gdl_denoise import options
from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS, PatchDictionary, joint_channels
from gdl_denoise.engine.arrays import Array, whole_number
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.frame import Frame
from gdl_denoise.restore.burst import denoise_burst, in_brief
from gdl_denoise.restore.change import change_between
from gdl_denoise.restore.learn import Progress, silent
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.flags import find_flags, unflagged
from gdl_denoise.transforms.marks import either, zeroed
from gdl_denoise.transforms.redundancy import has_two_levels, is_grey


def channels_last(array: Array, channel_axis: int | None) -> Array:
    return array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)


def _channels_at(stack: Array, channel_axis: int | None) -> Array:
    return stack[..., 0] if channel_axis is None else np.moveaxis(stack, -1, channel_axis)


def check_image(image: Array, channel_axis: int | None) -> None:
    if image.dtype.kind not in "buif":
        raise ValueError(f"image must hold real numbers, not {image.dtype}")
    if channel_axis is not None and not (
        isinstance(channel_axis, Integral) and -image.ndim <= channel_axis < image.ndim
    ):
        raise ValueError(f"channel_axis {channel_axis!r} is no axis of an image of shape {image.shape}")
    if image.size == 0 or image.ndim - (channel_axis is not None) < 2:
        raise ValueError(f"image must have a height and a width, but its shape is {image.shape}")
    if channel_axis is None and image.ndim > 2 and image.shape[-1] <= MOST_JOINT_CHANNELS < image.shape[-2]:
        raise ValueError(f"an image of shape {image.shape} looks like colour: pass channel_axis=-1")


def _checked_mask(mask: ArrayLike, image: Array, channel_axis: int | None) -> Array:
    """As booleans in the shape of the image with its channels last."""
    flags, shape = np.asarray(mask) != 0, channels_last(image, channel_axis).shape
    if flags.shape == image.shape:
        return channels_last(flags, channel_axis)
    if flags.shape not in (shape[:-1], shape[-3:-1]):
        raise ValueError(f"mask must have the shape {shape[-3:-1]} or that of the image, not {flags.shape}")
    return np.broadcast_to(flags[..., None], shape)


def _checked_dictionary(atoms: Array, channels: int, may_be_grey: bool) -> PatchDictionary:
    """Grey that is stored as colour takes grey atoms, whether they too are stored as colour or not."""
    features = atoms.shape[-1] if atoms.ndim else 0
    if may_be_grey and math.isqrt(features // channels) ** 2 * channels != features:
        channels = 1
    given = PatchDictionary.checked(atoms, round(np.sqrt(features / channels)), channels)
    if may_be_grey and is_grey(given.patterns, None):
        return PatchDictionary.checked(given.atoms[:, ::channels], given.size, 1)
    return given


def _merged(
    stack: Array, missing: Array | None, settings: Settings, dictionary: PatchDictionary | None, progress: Progress
) -> Result:
    if stack.ndim != 4 or len(stack) < 2:
        raise ValueError("merge needs two or more shots, along one leading axis")
    shots = map(Frame, stack, [None] * len(stack) if missing is None else missing)
    result, left_out, _ = denoise_burst(shots, settings, dictionary, progress)
    for warning in in_brief([f"shot {index} shows another scene, and was left out" for index in left_out], len(stack)):
        warnings.warn(warning, stacklevel=3)
    return result


def _no_data(stack: Array, hidden: Array | None, mask: Array | None) -> tuple[Array | None, bool]:
    """The values that stay as they are, and whether a detector's flags are among them."""
    flags = find_flags(stack, either(hidden, mask))
    if hidden is not None and mask is not None:
        hidden = hidden & ~mask
    return either(hidden, flags), flags is not None


def denoise(
    image: ArrayLike,
    K: int | str | None = None,
    preset: str = options.DEFAULT_PRESET,
    sigma: float | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    seed: int = 0,
    *,
    strength: float = 1.0,
    chroma_strength: float = 1.0,
    rician: bool = False,
    separate_planes: bool = False,
    merge: bool = False,
    keep_grain: float = 0.0,
    noise_region: tuple[int, int, int, int] | None = None,
    impulses: str = options.IMPULSES[0],
    n_atoms: int = options.ATOMS,
    patch_size: int = options.PATCH_SIZE,
    iterations: int | None = None,
    dictionary: ArrayLike | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Denoise an image of any real dtype and scale. The input is left unchanged, and nothing is printed.

    image: (height, width), with channels on `channel_axis` if it has any. Further leading axes make a stack
        of planes, which share one dictionary, and help each other where they are alike. NaN, infinities, a
        detector's negative flags among counts, and what a masked array hides stay, and affect no others.
    K: nonzero coefficients allowed over the training patches, or "auto" for as many as the noise suggests.
        By default "auto", or 15000 under the "paper" preset. A smaller budget gives a smoother picture.
    preset: "paper", "fast", "balanced" or "best".
    sigma: the noise deviation in the image's units, in place of the estimate. 0 keeps the pixels.
    mask: nonzero where values are missing and to be filled in; (height, width) or the image's shape.
    strength: scales the noise level in use. Below 1 keeps more grain.
    chroma_strength: scales the colour noise alone, on top of `strength`.
    rician: the values are magnitudes, as in MRI, and the floor that noise lays under them is removed too.
    separate_planes: planes, and runs of more than four channels, share nothing but the dictionary.
    merge: the planes along the one leading axis are shots of one scene. The result is one picture, in the first
        one's geometry. A shot of another scene is left out, with a `UserWarning`.
    keep_grain: from 0 to 1, the share of the removed noise that is put back, evenly. Impulses and stripes stay out.
    noise_region: (x, y, width, height) of a place that shows only noise on smooth ground, at least 16×16. The noise
        is measured there, and believed. Not with `sigma`.
    impulses: lone pixels go where they are proved to be defects ("auto"), never ("keep"), or wherever they stand
        out ("remove").
    n_atoms, patch_size, seed: the dictionary's size, and where learning starts.
    iterations: the rounds of learning. By default the preset chooses, from 3 to 10.
    dictionary: an earlier result's dictionary, used in place of learning. It sets `n_atoms` and `patch_size`.
    threads: by default one per core. The result does not depend on it.
    progress: called with the share of the work done, from 0 to 1.
    """
    array = np.asarray(image)
    check_image(array, channel_axis)
    stack = original = channels_last(array, channel_axis)
    to_fill = None if mask is None else _checked_mask(mask, array, channel_axis)
    if to_fill is not None and to_fill.all():
        raise ValueError("mask covers the whole image, which leaves nothing to fill it from")
    is_masked = isinstance(image, np.ma.MaskedArray) and image.mask.any()
    hidden = channels_last(np.asarray(np.ma.asarray(image).mask), channel_axis) if is_masked else None
    stays, has_flags = _no_data(stack, hidden, to_fill)
    missing = unknown = either(to_fill, stays)
    if stays is not None:
        stack = zeroed(stack, stays)
    given, channels, looks_grey = None, joint_channels(stack.shape[-1]), is_grey(stack, missing)
    if dictionary is not None:
        given = _checked_dictionary(np.asarray(dictionary), channels, looks_grey)
        n_atoms, patch_size = len(given.atoms), given.size
    settings = Settings.checked(
        preset=preset,
        K=K,
        sigma=sigma,
        strength=strength,
        chroma_strength=chroma_strength,
        rician=rician,
        separate_planes=separate_planes,
        keep_grain=keep_grain,
        noise_region=noise_region,
        impulses=impulses,
        n_atoms=n_atoms,
        patch_size=patch_size,
        iterations=iterations,
        seed=seed,
    )
    settings.check_fit(stack.shape[-3:-1])
    if has_two_levels(stack, missing):
        settings = replace(settings, sigma=0.0)
    shape = stack.shape
    if as_grey := looks_grey and (given is None or given.channels == 1):
        stack, missing = stack[..., :1], None if missing is None else missing[..., :1]
    with use_threads(None if threads is None else whole_number("threads", threads, 1)):
        result = (_merged if merge else denoise_stack)(stack, missing, settings, given, progress or silent)
    if as_grey:
        atoms = result.dictionary.repeat(channels, axis=1) / np.float32(channels**0.5)
        result = replace(result, image=result.image.repeat(shape[-1], axis=-1), dictionary=atoms)
    # A merged picture is the first shot's, and lacks the axis of the shots.
    kept = np.s_[0] if merge else np.s_[...]
    if merge and channel_axis is not None:
        channel_axis = max(channel_axis % array.ndim - 1, 0)
    pixels, original = unflagged(result.image) if has_flags else result.image, original[kept]
    if stays is not None:
        np.copyto(pixels, original, where=stays[kept])
    change = change_between(original, pixels, None if unknown is None else unknown[kept], settings, result._steps)
    restored = _channels_at(pixels, channel_axis)
    if isinstance(image, np.ma.MaskedArray):
        covered = (
            np.ma.nomask if hidden is None or stays is None else _channels_at((hidden & stays)[kept], channel_axis)
        )
        restored = np.ma.MaskedArray(restored, covered, fill_value=image.fill_value, hard_mask=image.hardmask)
    return replace(result, image=restored, removed=change.removed)
