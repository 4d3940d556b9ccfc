"""The public entry to image denoising."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from gdl_denoise import options
from gdl_denoise.coding.dictionary import MOST_JOINT_CHANNELS, PatchDictionary, bundles
from gdl_denoise.engine.arrays import Array, whole_number
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.restore.paper import restore_as_published
from gdl_denoise.restore.pipeline import restore
from gdl_denoise.restore.plane import Plane, Progress, Target
from gdl_denoise.restore.result import Noise, Result
from gdl_denoise.restore.settings import Settings
from gdl_denoise.restore.survey import survey


def channels_last(array: Array, channel_axis: int | None) -> Array:
    return array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)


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


def _contrast(plane: Array) -> float:
    sample = plane[:: len(plane) // 64 + 1, :: plane.shape[1] // 64 + 1].astype(float)
    sample = sample[np.isfinite(sample)] / 4
    return float(np.ptp(np.quantile(sample, [0.02, 0.98]))) if sample.size else 0.0


def denoise_stack(
    stack: Array,
    mask: Array | None,
    settings: Settings,
    dictionary: PatchDictionary | None,
    progress: Progress,
) -> Result:
    """Denoise (..., height, width, channels). The plane with most contrast teaches the dictionary for all."""
    runs = bundles(stack.shape[-1])
    places = [(*index, slice(None), slice(None), run) for index in np.ndindex(stack.shape[:-3]) for run in runs]
    if len(places) > 1:
        places.insert(0, places.pop(int(np.argmax([_contrast(stack[place]) for place in places]))))
    source = stack
    if stack.dtype == bool:
        # Two levels leave no room between them for a cleaner value.
        source, settings = stack.view(np.uint8), replace(settings, sigma=0.0)
    out, usage = np.empty(stack.shape, source.dtype), np.zeros(stack.shape[-3:-1], np.float32)
    noises, outcomes = [], []
    method = restore_as_published if settings.preset.as_published else restore
    for done, place in enumerate(places):
        plane = source[place]
        found = survey(plane, None if mask is None else mask[place], settings)

        def report(share: float, done: int = done) -> None:
            progress((done + share) / len(places))

        outcomes.append(method(Plane(found, settings, dictionary, Target(plane, out[place], usage), report)))
        if outcomes[-1].budget.spent:
            dictionary = outcomes[-1].dictionary
        if found.no_data is not None:
            np.copyto(out[place], plane, where=found.no_data)
        noises.append(Noise.of(found, plane.shape))
        del found
    progress(1.0)
    usage /= len(places)
    main = next((each for each in outcomes if each.budget.spent), outcomes[0])
    noise = Noise.pooled(noises)
    return Result(
        image=out.view(stack.dtype),
        dictionary=main.dictionary.atoms.copy(),
        usage=usage,
        K=main.budget.spent if settings.budget is None else settings.budget,
        noise=noise if settings.sigma is None else replace(noise, sigma=settings.sigma),
        suggested_K=main.budget.suggested,
        atom_counts=np.sum([each.atom_counts for each in outcomes], axis=0),
    )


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
    n_atoms: int = options.ATOMS,
    patch_size: int = options.PATCH_SIZE,
    iterations: int = options.ITERATIONS,
    dictionary: ArrayLike | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Denoise an image of any real dtype and scale. The input is left unchanged, and nothing is printed.

    image: (height, width), with channels on `channel_axis` if it has any. Further leading axes make a stack
        of planes, which share one dictionary. NaN and infinite values stay, and affect no others.
    K: nonzero coefficients allowed over the training patches, or "auto" for as many as the noise suggests.
        By default "auto", or 15000 under the "paper" preset. A smaller budget gives a smoother picture.
    preset: "paper", "fast", "balanced" or "best".
    sigma: the noise deviation in the image's units, in place of the estimate. 0 keeps the pixels.
    mask: nonzero where values are missing and to be filled in; (height, width) or the image's shape.
    strength: scales the noise level in use. Below 1 keeps more grain.
    n_atoms, patch_size, iterations, seed: the dictionary's size, and how it is learned.
    dictionary: an earlier result's dictionary, used in place of learning. It sets `n_atoms` and `patch_size`.
    threads: by default one per core. The result does not depend on it.
    progress: called with the share of the work done, from 0 to 1.
    """
    array = np.asarray(image)
    check_image(array, channel_axis)
    stack = channels_last(array, channel_axis)
    given = None
    if dictionary is not None:
        atoms, channels = np.asarray(dictionary), bundles(stack.shape[-1])[0].stop
        size = round(np.sqrt(atoms.shape[-1] / channels)) if atoms.ndim else 0
        given = PatchDictionary.checked(atoms, size, channels)
        n_atoms, patch_size = len(given.atoms), given.size
    settings = Settings.checked(
        preset=preset,
        K=K,
        sigma=sigma,
        strength=strength,
        n_atoms=n_atoms,
        patch_size=patch_size,
        iterations=iterations,
        seed=seed,
    )
    flags = None if mask is None else _checked_mask(mask, array, channel_axis)
    if flags is not None and flags.all():
        raise ValueError("mask covers the whole image, which leaves nothing to fill it from")
    with use_threads(None if threads is None else whole_number("threads", threads, 1)):
        result = denoise_stack(stack, flags, settings, given, progress or (lambda done: None))
    restored = result.image[..., 0] if channel_axis is None else np.moveaxis(result.image, -1, channel_axis)
    return replace(result, image=restored)
