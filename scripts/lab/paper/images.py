"""The paper's table of images, and one case side by side."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from lab import corpus, noises
from lab.baselines import bpfa, greedy
from lab.ledger import Ledger, table
from matplotlib.figure import Figure

from gdl_denoise import denoise
from gdl_denoise.engine.arrays import Array
from gdl_denoise.pictures.heat import heat_map
from gdl_denoise.pictures.mosaic import mosaic

# The image, the atoms and the usage map.
Denoised = tuple[Array, Array, Array]
# The ten noise settings tried for DCT and K-SVD, as multiples of the true root-mean-square noise.
_SETTINGS = 1.1 ** np.arange(-4, 6)
_SAMPLE = Path(__file__).parents[3] / "sample_images" / "camera_clean.png"


def _at_best_setting(case: corpus.Case, iterations: int) -> Denoised:
    """PSNR has one peak over the settings, so climbing from the middle finds it without trying all."""
    noise = float(np.sqrt(np.mean(np.square(case.noisy - case.clean))))
    run = functools.cache(lambda index: greedy.denoise_image(case.noisy, noise * float(_SETTINGS[index]), iterations))
    best = 4
    for step in (1, -1):
        while 0 <= best + step < len(_SETTINGS) and corpus.psnr(run(best + step)[0], case.clean) > corpus.psnr(
            run(best)[0], case.clean
        ):
            best += step
    return run(best)


def _gdl(case: corpus.Case, budget: int = 15000) -> Denoised:
    result = denoise(case.noisy, K=budget, preset="paper")
    return result.image, result.dictionary, result.usage


def methods(quick: bool) -> dict[str, Callable[[corpus.Case], Denoised]]:
    return {
        "DCT": lambda case: _at_best_setting(case, 0),
        "K-SVD": lambda case: _at_best_setting(case, 2 if quick else 10),
        "BPFA": lambda case: bpfa.denoise_image(case.noisy, 4 if quick else 30, np.random.default_rng(0)),
        "GDL": lambda case: _gdl(case, 800 if quick else 15000),
    }


def _score(method: Callable[[corpus.Case], Denoised], case: corpus.Case) -> float:
    return corpus.psnr(np.clip(method(case)[0], 0, 255), case.clean)


def _mean_score(ledger: Ledger, name: str, method: Callable[[corpus.Case], Denoised], cases: list[corpus.Case]) -> str:
    scores = [ledger.get(f"{name}/{index}", _score, method, case) for index, case in enumerate(cases)]
    return f"{np.mean(scores):.2f}"


def _quick_case(series: str) -> corpus.Case:
    return corpus.corrupted("camera", corpus.read(_SAMPLE)[32:96, 80:144], noises.PAPER_SERIES[series][2])


def image_table(ledger: Ledger, quick: bool, bpfa_cells: list[str]) -> str:
    rows = []
    for image in ["camera"] if quick else corpus.PUBLISHED:
        for index, series in enumerate(noises.PAPER_SERIES):
            cases, row = (
                [_quick_case(series)] if quick else corpus.paper_cell(image, series),
                [image.title(), series],
            )
            for column, (name, method) in enumerate(methods(quick).items()):
                measured = "–"
                if quick or name != "BPFA" or f"{image}-{series}" in bpfa_cells:
                    measured = _mean_score(ledger, f"{image}/{series}/{name}", method, cases)
                row.append(measured if quick else f"{measured} ({corpus.PUBLISHED[image][index][column]:.2f})")
            rows.append(row)
    return table(["Image", "Noise", *corpus.PUBLISHED_METHODS], rows)


def fingerprint_gap(ledger: Ledger) -> str:
    """How much of the gap is the budget: the same cells under larger ones, and the clean image under each."""
    clean = corpus.read(corpus.folder("classic") / "fingerprint.png")
    columns = {"Clean": [corpus.Case("clean", clean.astype(np.float32), clean)]}
    columns |= {series: corpus.paper_cell("fingerprint", series) for series in noises.PAPER_SERIES}
    rows = []
    for budget in (15000, 30000, 45000):
        method = functools.partial(_gdl, budget=budget)
        rows.append(
            [budget, *(_mean_score(ledger, f"gap/{budget}/{name}", method, cases) for name, cases in columns.items())]
        )
    return table(["K", *columns], rows)


def side_by_side(out: Path, quick: bool) -> None:
    """Under ramped Gaussian noise with salt and pepper, on a sample that may be published."""
    case = (
        _quick_case("E4") if quick else corpus.corrupted("camera", corpus.read(_SAMPLE), noises.PAPER_SERIES["E4"][2])
    )
    columns = [[(f"Noisy, {corpus.psnr(case.noisy, case.clean):.2f} dB", case.noisy), ("Clean", case.clean)]]
    for name, method in methods(quick).items():
        image, atoms, usage = method(case)
        atom_sheet = mosaic(atoms.reshape(-1, 8, 8, 1), np.zeros(len(atoms)))[..., 0]
        columns.append(
            [
                (f"{name}, {corpus.psnr(np.clip(image, 0, 255), case.clean):.2f} dB", image),
                ("Dictionary", atom_sheet),
                (f"Usage, up to {usage.max():.1f}", heat_map(usage)),
            ]
        )
    figure = Figure(figsize=(14, 9), layout="constrained")
    for x, column in enumerate(columns):
        for y, (title, picture) in enumerate(column):
            axis = figure.add_subplot(3, len(columns), y * len(columns) + x + 1, title=title)
            axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
            axis.set_axis_off()
    figure.savefig(out / "case.jpg", dpi=90)
