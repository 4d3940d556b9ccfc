"""Take the planes of a stack, one by one, through a preset's method."""

from dataclasses import replace

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary, bundles
from gdl_denoise.engine.arrays import Array
from gdl_denoise.restore.layouts import find_layout
from gdl_denoise.restore.paper import restore_as_published
from gdl_denoise.restore.pipeline import restore
from gdl_denoise.restore.plane import Plane, Progress, Restored, Target
from gdl_denoise.restore.result import Noise, Result
from gdl_denoise.restore.settings import Settings
from gdl_denoise.restore.survey import survey


def _denoise_samples(
    target: Target, mask: Array | None, settings: Settings, dictionary: PatchDictionary | None, progress: Progress
) -> tuple[Restored, Noise]:
    found = survey(target.original, mask, settings)
    method = restore_as_published if settings.preset.as_published else restore
    restored = method(Plane(found, settings, dictionary, target, progress))
    if found.no_data is not None:
        np.copyto(target.image, target.original, where=found.no_data)
    return restored, Noise.of(found, target.original.shape)


def _denoise_plane(
    target: Target, mask: Array | None, settings: Settings, dictionary: PatchDictionary | None, progress: Progress
) -> tuple[Restored, Noise]:
    layout = find_layout(target.original, mask, settings)
    if layout is None:
        return _denoise_samples(target, mask, settings, dictionary, progress)
    samples = layout.pack(target.original)
    packed = Target(samples, np.empty_like(samples), np.zeros(samples.shape[:2], np.float32))
    restored, noise = _denoise_samples(
        packed,
        None if mask is None else layout.pack(mask),
        replace(settings, patch_size=settings.patch_size // layout.sites_a_side),
        dictionary and layout.pack_atoms(dictionary),
        progress,
    )
    target.image[:] = layout.unpack(packed.image)
    target.usage[:] += layout.spread(packed.usage)
    noise = replace(noise.over(target.original.shape), kinds=(layout.name, *noise.kinds))
    return restored._replace(dictionary=layout.unpack_atoms(restored.dictionary)), noise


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
    for done, place in enumerate(places):

        def report(share: float, done: int = done) -> None:
            progress((done + share) / len(places))

        target = Target(source[place], out[place], usage)
        restored, noise = _denoise_plane(target, None if mask is None else mask[place], settings, dictionary, report)
        if restored.budget.spent:
            dictionary = restored.dictionary
        outcomes.append(restored)
        noises.append(noise)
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
