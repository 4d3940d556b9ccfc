"""PSNR, SSIM and time over the data sets, beside other denoisers. A stopped run resumes."""

import functools
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
from lab import corpus, detection, noises, peers, photometry, series_report
from lab.corpus import Case
from lab.ledger import Ledger, table
from lab.peers import tuned_blur
from skimage.metrics import structural_similarity
from skimage.restoration import inpaint_biharmonic

from gdl_denoise import denoise
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.options import PRESETS
from gdl_denoise.restore.filtering.stages import Work

# A method returns the image, and the noise deviation that it assumed if it says.
Method = Callable[[Case], tuple[Array, float | None]]


def true_sigma(case: Case) -> float:
    return float(np.sqrt(np.mean(np.square(case.noisy - case.clean.astype(float)))))


def ours(preset: str, case: Case, **options: Any) -> tuple[Array, float]:
    mask = np.isnan(case.noisy) if np.isnan(case.noisy).any() else None
    result = denoise(
        case.noisy, preset=preset, mask=mask, channel_axis=case.channel_axis, rician=case.rician, **options
    )
    return result.image, result.noise.sigma


def told_sigma(preset: str, case: Case) -> tuple[Array, float]:
    return ours(preset, case, sigma=true_sigma(case))


def with_trace(preset: str, case: Case) -> tuple[Array, float]:
    return ours(preset, case._replace(noisy=noises.with_a_trace_more(case.noisy.astype(np.float32), case.clean, 0)))


def with_dct(preset: str, case: Case) -> tuple[Array, float]:
    channels = np.atleast_3d(case.clean).shape[2]
    return ours(preset, case, dictionary=PatchDictionary.of_cosines(63 * channels, 8, channels).atoms)


def without_gdl(preset: str, case: Case) -> tuple[Array, float]:
    """The noisy image stands in for the GDL result."""
    start = Work.after_coding
    with mock.patch.object(Work, "after_coding", lambda scene, _, *rest: start(scene, scene.pixels, *rest)):
        return ours(preset, case)


def bm3d_at_best_sigma(case: Case) -> tuple[Array, float]:
    """Tuned on the reference: from the true deviation, by steps of 20% while PSNR rises."""
    run = functools.cache(lambda step: peers.bm3d(case.noisy, true_sigma(case) * 1.2**step))
    best = 0
    for direction in (1, -1):
        while corpus.psnr(run(best + direction), case.clean) > corpus.psnr(run(best), case.clean):
            best += direction
        if best:
            break
    return run(best), true_sigma(case) * 1.2**best


VARIANTS: dict[str, Callable[[str, Case], tuple[Array, float]]] = {
    "told": told_sigma,
    "trace": with_trace,
    "dct": with_dct,
    "no-gdl": without_gdl,
    "separate": functools.partial(ours, separate_planes=True),
}
METHODS: dict[str, Method] = {
    "blur": tuned_blur,
    "plain": peers.tuned_plain_filter,
    "noisy": lambda case: (np.nan_to_num(case.noisy), None),
    **{preset: functools.partial(ours, preset) for preset in PRESETS},
    **{
        f"{preset}-{name}": functools.partial(variant, preset)
        for preset in PRESETS[1:]
        for name, variant in VARIANTS.items()
    },
    "skimage": lambda case: (peers.scikit_image(case.noisy), peers.estimated_sigma(case.noisy)),
    "opencv": lambda case: (peers.opencv(case.noisy), None),
    "bm3d": lambda case: (
        peers.bm3d(case.noisy, peers.estimated_sigma(case.noisy)),
        peers.estimated_sigma(case.noisy),
    ),
    "bm3d-told": lambda case: (peers.bm3d(case.noisy, true_sigma(case)), None),
    "bm3d-tuned": bm3d_at_best_sigma,
    "biharmonic": lambda case: (inpaint_biharmonic(np.nan_to_num(case.noisy), np.isnan(case.noisy)), None),
}
SETS: dict[str, Callable[[], Iterable[Case]]] = {
    **corpus.SETS,
    "half-masked": corpus.synthetic("set12", lambda clean, rng: np.where(rng.random(clean.shape) < 0.5, np.nan, clean)),
    **{
        f"{image}-{series}": functools.partial(corpus.paper_cell, image, series)
        for image in corpus.PUBLISHED
        for series in noises.PAPER_SERIES
    },
}


def measure(method: Method, case: Case) -> dict[str, float | None]:
    started = time.perf_counter()
    image, sigma = method(case)
    seconds = time.perf_counter() - started
    shape = case.clean.shape[-2 if case.channel_axis is None else -3 :]
    planes = zip(case.scored(image).reshape(-1, *shape), case.scored(case.clean).reshape(-1, *shape), strict=True)
    ssim = np.mean([structural_similarity(*pair, data_range=255, channel_axis=case.channel_axis) for pair in planes])
    return {"PSNR": case.psnr(image), "SSIM": float(ssim), "seconds": seconds, "sigma": sigma}


def against(results: list[dict[str, Any]], rival: list[dict[str, Any]], cases: list[Case]) -> list[str]:
    """The worst picture beside a rival's results, and how many are clearly behind it."""
    leads = np.array([ours["PSNR"] - theirs["PSNR"] for ours, theirs in zip(results, rival, strict=True)])
    return [f"{leads.min():+.2f} ({cases[leads.argmin()].name})", f"{np.count_nonzero(leads < -0.5)} of {len(leads)}"]


def report_detection(method: str) -> None:
    def denoised(noisy: Array) -> Array:
        return METHODS[method](Case("", noisy, noisy))[0]

    headings = [f"{method}: spots, in photons", "Found here and in the tuned blur", "Share", "Elongation in the two"]
    click.echo(table(headings, detection.spot_rows(denoised, range(4))))
    headings = [
        f"{method}: an empty field",
        "Largest excess over a like blur's: mean; most",
        "Error over a blur's of 3",
    ]
    click.echo(table(headings, detection.invention_rows(denoised, range(4))))


def report_instruments(preset: str) -> None:
    rows = []
    for path in sorted(corpus.folder("instruments").iterdir()):
        image = corpus.read(path)
        result = denoise(image, preset=preset)
        if image.ndim == 3:
            kept = photometry.difference_kept(image, result.image, np.arange(len(image)) % 3 == 0)
            rows.append([path.stem, "", "", f"{kept:.2f} of the difference between its crystals", "", ""])
        else:
            sources, halved, light, mean = photometry.kept(image, result.image)
            rows.append(
                [path.stem, str(sources), f"{halved:.1%}", f"{light:.3f}", f"{mean:.3f}", ", ".join(result.doubts)]
            )
    click.echo(table([preset, "Plain sources", "Lose half their light", "Median light", "Mean", "Doubts"], rows))


_OTHERS = (
    "`cells` for the paper's 24, `spots` for what is erased and invented, `instruments` for the light of small things, "
    "and `series` for many frames"
)


@click.command(help=f"{__doc__}\n\nSETS: {', '.join(corpus.SETS)}, half-masked, {_OTHERS}.")
@click.argument(
    "sets", nargs=-1, type=click.Choice([*SETS, "cells", "spots", "instruments", "series"]), metavar="[SETS]..."
)
@click.option(
    "-m",
    "--method",
    "methods",
    multiple=True,
    type=click.Choice(list(METHODS)),
    show_default=True,
    default=["noisy", "blur", "fast", "balanced", "best", "skimage", "opencv", "bm3d"],
)
@click.option("--first", type=click.IntRange(1), help="Only so many images of each set.")
@click.option("--each", is_flag=True, help="Also list the PSNR of each image.")
@click.option("--out", type=click.Path(path_type=Path), default="out/evaluate.json", show_default=True)
def main(sets: tuple[str, ...], methods: tuple[str, ...], first: int | None, each: bool, out: Path) -> None:
    for preset in (each for each in methods if each in PRESETS and "spots" in sets):
        report_detection(preset)
    for preset in (each for each in methods if each in PRESETS and "instruments" in sets):
        report_instruments(preset)
    for preset in (each for each in methods if each in PRESETS and "series" in sets):
        figures = series_report.rows(
            lambda image, preset=preset, **options: denoise(image, preset=preset, **options).image
        )
        click.echo(table(["Series", f"{preset}: measure", ""], figures))
    names = [name for name in sets or corpus.SETS if name in SETS]
    names += [name for name in SETS if "-E" in name and "cells" in sets]
    ledger, rows = Ledger(out), []
    # Load the kernels, so that the first image's time is like the others'.
    denoise(noises.gaussian(20)(np.zeros((64, 64)), np.random.default_rng(0)))
    for name in names:
        cases = list(SETS[name]())[:first]
        # Real noise has the tuned blur to beat. Elsewhere a result must at least not be worse than its input.
        rival = "blur" if name in corpus.REAL else "noisy"
        scores = {
            method: [ledger.get(f"{name}/{method}/{i}", measure, METHODS[method], case) for i, case in enumerate(cases)]
            for method in (rival, *methods)
        }
        for method in methods:
            results = scores[method]
            means = {key: np.mean([one[key] for one in results]) for key in results[0] if results[0][key] is not None}
            rows.append(
                [
                    name,
                    method,
                    f"{means['PSNR']:.2f}",
                    f"{means['SSIM']:.4f}",
                    f"{means['sigma']:.1f}" if "sigma" in means else "",
                    f"{means['seconds']:.2f}",
                    f"{min(one['PSNR'] for one in results):.2f}",
                    *against(results, scores[rival], cases),
                ]
            )
            click.echo(" ".join(rows[-1]), err=True)
        if each:
            lines = [[case.name, *(f"{scores[m][i]['PSNR']:.2f}" for m in methods)] for i, case in enumerate(cases)]
            click.echo(table([name, *methods], lines))
    headings = ["Set", "Method", "PSNR, dB", "SSIM", "σ assumed", "Seconds an image", "Lowest PSNR"]
    click.echo(table([*headings, "Worst beside the blur (real sets) or the input", "Over 0.5 dB behind"], rows))


if __name__ == "__main__":
    main()
