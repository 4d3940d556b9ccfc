"""Denoise many seeded pictures with no options, and rank the results from the worst. It needs no outside data.

Work on one range of seeds, and judge on another.
"""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
from lab import noises
from lab.corpus import as_bytes
from lab.ledger import table
from lab.photometry import Kept, kept, true_sources
from lab.sweep import cases
from lab.sweep.judging import Verdict, best_blur, error_in_db, judge
from PIL import Image

from gdl_denoise import denoise
from gdl_denoise.engine.arrays import Array
from gdl_denoise.options import DEFAULT_PRESET, PRESETS


def denoised(image: Array, preset: str) -> tuple[Array, tuple[str, ...]]:
    result = denoise(image, preset=preset, channel_axis=-1, threads=1)
    # PYTHONPATH may point at a version that has no doubts.
    return result.image, getattr(result, "doubts", ())


def measure(part: str, preset: str, seed: int) -> Verdict:
    case = cases.draw(part, seed)
    result, doubts = denoised(case.noisy, preset)
    verdict = judge(case, result, doubts)
    if part != "instruments":
        return verdict
    noisy, clean = case.noisy[..., 0], case.clean[..., 0]
    return verdict._replace(sources=kept(noisy, result[..., 0], true_sources(noisy, clean)))


def unsteadiness(part: str, preset: str, seed: int) -> float:
    """How far, in dB, the error moves under a trace more noise, in a mirror, or in other units."""
    _, noisy, clean = cases.draw(part, seed)
    noisy = noisy.astype(np.float32)
    results = (
        denoised(noisy, preset)[0],
        denoised(noises.with_a_trace_more(noisy, clean, seed), preset)[0],
        denoised(noisy[:, ::-1], preset)[0][:, ::-1],
        denoised(noisy * 37.0, preset)[0] / 37,
    )
    first, *others = (error_in_db(each, clean) for each in results)
    return max(abs(each - first) for each in others)


def write_picture(folder: Path, part: str, preset: str, seed: int) -> None:
    """Side by side: the input, the result, the blur, the clean picture, and what was removed."""
    case = cases.draw(part, seed)
    result, (low, high) = denoised(case.noisy, preset)[0], np.quantile(case.clean, [0.001, 0.995])
    removed = case.noisy - result.astype(float)
    views = [(each - low) / (high - low) for each in (case.noisy, result, best_blur(case), case.clean)]
    sheet = as_bytes(255 * np.hstack([*views, 0.5 + removed / (6 * removed.std() + 1e-30)])).squeeze()
    Image.fromarray(sheet.repeat(2, 0).repeat(2, 1)).save(folder / f"{part}-{seed}.png")


def sources(pictures: list[Kept]) -> dict[str, object]:
    """Of the worst picture, in each respect."""
    if not pictures:
        return {}
    halved, lights, means = np.array(pictures).T[1:]
    return {
        "Plain sources that lose half their light, at most": f"{halved.max():.1%}",
        "Their median light": f"{lights.min():.3f} to {lights.max():.3f}",
        "The picture's mean": f"{means.min():.3f} to {means.max():.3f}",
    }


def summary(verdicts: list[Verdict]) -> dict[str, object]:
    return {
        "Wrong: worse than the input, or 2 dB behind the blur": sum(each.is_wrong for each in verdicts),
        "Wrong, with no doubt raised": sum(each.is_wrong and not each.doubts for each in verdicts),
        "Doubted, though ahead of the blur": sum(bool(each.doubts) and each.lead >= 0 for each in verdicts),
        "More than 0.5 dB behind the blur": sum(each.lead < -0.5 for each in verdicts),
        "Light of bright things off by over 5%, and more than the blur's": sum(each.changes_light for each in verdicts),
        **sources([each.sources for each in verdicts if each.sources]),
        "Mean lead over the blur, dB": f"{np.mean([each.lead for each in verdicts]):.2f}",
        "Worst lead over the blur, dB": f"{min(each.lead for each in verdicts):.2f}",
    }


@click.command(help=__doc__)
@click.argument("part", type=click.Choice(list(cases.PARTS)), default="usual")
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--count", type=click.IntRange(1), default=300, show_default=True)
@click.option("--preset", type=click.Choice(PRESETS), default=DEFAULT_PRESET, show_default=True)
@click.option("--worst", type=click.IntRange(0), default=12, show_default=True, help="How many to list and draw.")
@click.option("--steadiness", is_flag=True, help="Measure instead how far small changes move the error.")
@click.option("--out", type=click.Path(path_type=Path), default="out/sweep", show_default=True)
def main(part: str, first_seed: int, count: int, preset: str, worst: int, steadiness: bool, out: Path) -> None:
    seeds = range(first_seed, first_seed + count)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        if steadiness:
            moves = np.array(list(pool.map(functools.partial(unsteadiness, part, preset), seeds)))
            click.echo(f"{np.count_nonzero(moves > 0.5)} of {count} move by over 0.5 dB")
            click.echo(f"The most is {moves.max():.2f} dB, at seed {seeds[moves.argmax()]}")
            return
        verdicts = list(pool.map(functools.partial(measure, part, preset), seeds))
        ranks = sorted(range(count), key=lambda index: min(verdicts[index].lead, verdicts[index].gain))[:worst]
        out.mkdir(parents=True, exist_ok=True)
        list(pool.map(functools.partial(write_picture, out, part, preset), [seeds[index] for index in ranks]))
    rows = [
        [each.name, f"{each.gain:+.2f}", f"{each.lead:+.2f}", f"{each.light:.2f}", ", ".join(each.doubts)]
        for each in (verdicts[index] for index in ranks)
    ]
    click.echo(table(["Picture", "Over the input", "Over the blur", "Light", "Doubts"], rows))
    click.echo(table([f"Of {count} pictures", ""], summary(verdicts).items()))


if __name__ == "__main__":
    main()
