"""Rows of figures for many frames, beside plain rivals. Each is for the outside draw, then for simulated ones."""

from collections.abc import Callable, Iterator

import numpy as np
from lab import corpus, peers, series
from lab.series import Series

from gdl_denoise.engine.arrays import Array

Denoiser = Callable[..., Array]


def _draws(name: str) -> Iterator[tuple[str, Series]]:
    yield f"{name}, outside", series.outside(name)
    yield from ((f"{name}, seed {seed}", getattr(series, name)(np.random.default_rng(seed))) for seed in (100, 101))


def rows(denoise: Denoiser) -> Iterator[list[str]]:
    for name, (shots, clean, path) in _draws("burst"):
        results = {
            "merged": denoise(shots, channel_axis=-1, merge=True),
            "the recipe": denoise(peers.aligned_mean(shots), channel_axis=-1),
            "in the stack": denoise(shots, channel_axis=-1)[0],
            "alone": denoise(shots[0], channel_axis=-1),
        }
        for words, place in (("PSNR beside the moving disc", path == 0), ("PSNR on its path", path > 0)):
            yield [
                name,
                words,
                ", ".join(f"{how} {corpus.psnr(it[place], clean[place]):.2f}" for how, it in results.items()),
            ]
    for name, each in _draws("diffusion"):
        both, true = (denoise(each.noisy), peers.mp_pca(each.noisy)), series.anisotropy(each.clean, each.change)
        errors = [series.error(it, each.clean) for it in both]
        biases = [(series.anisotropy(it, each.change) - true).mean() for it in both]
        yield [
            name,
            "RMS error: ours, MP-PCA's",
            f"{errors[0]:.1f}, {errors[1]:.1f}: {errors[0] / errors[1]:.2f} times",
        ]
        yield [name, "Bias of fractional anisotropy: the same", f"{biases[0]:+.4f}, {biases[1]:+.4f}"]
    for name, each in (*_draws("calcium"), *_draws("fmri")):
        result = denoise(each.noisy)
        kept, left, leak = (it(result, each) for it in (series.height_kept, series.error_elsewhere, series.leak))
        yield [name, "Height kept; error elsewhere; leak into the frame before", f"{kept:.0%}; {left:.2f}; {leak:.0%}"]
    for seed in (100, 101):
        noisy, clean, _ = series.scmos(np.random.default_rng(seed))
        errors = [series.error(denoise(noisy, separate_planes=apart), clean) for apart in (False, True)]
        yield [f"scmos, seed {seed}", "RMS error over that of separate planes", f"{errors[0] / errors[1]:.2f}"]
    for name, stack, reference in (
        ("hand-held burst", "handheld_burst", "handheld_burst_mean"),
        ("fish", "fmd_confocal_fish_noisy", "fmd_confocal_fish_ref"),
    ):
        shots, truth = (corpus.read(corpus.folder("stacks") / f"{each}.tif") for each in (stack, reference))
        axis = -1 if shots.ndim == 4 else None
        scores = (
            corpus.psnr(denoise(shots, channel_axis=axis, merge=True), truth),
            corpus.psnr(denoise(shots, channel_axis=axis)[0], truth),
            corpus.psnr(denoise(peers.aligned_mean(shots) if axis else shots.mean(axis=0), channel_axis=axis), truth),
        )
        yield [name, "PSNR: merged, first in the stack, the mean denoised", ", ".join(f"{each:.2f}" for each in scores)]
