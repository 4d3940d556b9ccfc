"""Speed and memory, as ratios to peers measured in the same run. Use an otherwise idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from lab import corpus, peers, race
from lab.ledger import table
from lab.timing import noisy, seconds
from PIL import Image
from skimage import data

from gdl_denoise import denoise
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.simd import ROOMY

SAMPLE = Path(__file__).parents[1] / "sample_images" / "camera_mixed.png"
COMMAND = [sys.executable, "-m", "gdl_denoise"]
BARE_KERNEL = "import numba, numpy\n@numba.njit(cache=True)\ndef total(a):\n    return a.sum()\ntotal(numpy.ones(3))\n"
# A child's peak starts from its parent's size, so a small process stands between.
PEAK_OF_CHILD = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


# The peer's block step; the most that our time may be over its, on AVX2 and on AVX-512; and the least lead in dB.
AGAINST_QUICK_BM3D: dict[str, dict[str, tuple[int, float, float, float]]] = {
    "grey": {"fast": (3, 1, 0.85, 0.1), "balanced": (2, 1.25, 0.85, 0.25)},
    "colour": {"fast": (3, 1.5, 1, 0.4), "balanced": (2, 1.5, 1, 0.8)},
}


class Row(NamedTuple):
    work: str
    ours: float
    peer: str
    theirs: float
    target: float  # the most that ours / theirs may be; in dB, the least that ours − theirs may be
    unit: str = "s"

    def cells(self) -> list[str]:
        ours, theirs = (f"{each:.{0 if each >= 100 else 2}f} {self.unit}".strip() for each in (self.ours, self.theirs))
        if self.unit == "dB":
            lead = self.ours - self.theirs
            outcome, bound, is_met = f"{lead:+.2f} dB", f"at least {self.target:+g}", lead >= self.target
        else:
            ratio = self.ours / self.theirs
            outcome, bound, is_met = f"{ratio:.3g}", f"{self.target:.3g}", ratio <= self.target
        return [self.work, ours, self.peer, theirs, outcome, bound + " (missed)" * (not is_met)]


def by_turns(rounds: int, *works: Callable[[], object]) -> list[float]:
    """The best time of each. Taking turns exposes all alike to a machine whose speed drifts."""
    times = [[seconds(work, 1) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def launch(*command: object, **variables: str) -> str:
    return subprocess.run(
        list(map(str, command)), env=os.environ | variables, check=True, capture_output=True, text=True
    ).stdout


def photograph(height: int, width: int) -> tuple[Array, Array]:
    """Clean and noisy 8-bit RGB of any size, from mirrored photographs: more detail per pixel than a camera gives."""
    sheet = np.hstack([data.astronaut()[:300], data.chelsea(), data.coffee()[:300]])
    clean = np.pad(sheet, ((0, height - len(sheet)), (0, width - sheet.shape[1]), (0, 0)), mode="symmetric")
    rng = np.random.default_rng(0)
    return clean, np.vstack(
        [corpus.as_bytes(part + 25 * rng.standard_normal(part.shape, np.float32)) for part in np.array_split(clean, 64)]
    )


def quick_bm3d(_: Path, earlier: Path | None = None, plot: Path | None = None) -> Iterator[Row]:
    scores = {}
    for kind, cases in race.pictures().items():
        found = scores[kind] = race.close_race(cases, earlier)
        for preset, (step, on_avx2, on_avx512, lead) in AGAINST_QUICK_BM3D[kind].items():
            peer, theirs = f"`bm3dcpu`, block step {step}", found[f"step {step}"]
            for name in (each for each in found if each.endswith(preset)):
                work, ours = f"{name.replace(preset, f'`{preset}`')}, {kind}", found[name]
                yield Row(f"{work}, one thread", ours.seconds, peer, theirs.seconds, on_avx512 if ROOMY else on_avx2)
                yield Row(f"{work}, PSNR", ours.psnr, peer, theirs.psnr, lead, "dB")
        if plot:
            found |= race.rest_of_the_field(cases)
    if plot:
        race.plot(scores, plot)


def small(_: Path) -> Iterator[Row]:
    image, rng = noisy(corpus.read(SAMPLE.with_name("camera_clean.png"))), np.random.default_rng(0)
    patches, atoms = rng.random((62001, 64), np.float32), rng.random((64, 256), np.float32)
    # Not by turns: straight after other work, the products take half as long again.
    paper = seconds(partial(denoise, image, preset="paper"), 9)
    products = seconds(lambda: [(patches @ atoms).shape for _ in range(10)], 9)
    yield Row("`paper`, 256² grey", paper, "ten 62,001×64×256 products", products, 2)
    yield Row("`paper`, 256² grey", paper, "SPAMS", seconds(lambda: peers.spams(image, 25), 2), 1 / 4)
    grey, colour = noisy(data.camera()), noisy(data.astronaut())
    targets = {"fast": 1 / 35, "balanced": 1 / 18, "best": 1 / 3}
    ours = [partial(denoise, grey, preset=preset) for preset in targets]
    *times, spams, bm3d = by_turns(4, *ours, lambda: peers.spams(grey, 25), lambda: peers.bm3d(grey, 25))
    yield Row("`fast`, 512² grey", times[0], "SPAMS", spams, 1 / 6)
    for (preset, target), taken in zip(targets.items(), times, strict=True):
        yield Row(f"`{preset}`, 512² grey", taken, "`bm3d`", bm3d, target)
    yield Row(
        "`balanced`, 512² colour",
        seconds(lambda: denoise(colour, channel_axis=2)),
        "`bm3d`",
        seconds(lambda: peers.bm3d(colour, 25), 1),
        1 / 14,
    )


def masks(_: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for kind, image in (
        ("grey", noisy(data.camera()[:256, 128:384])),
        ("colour", noisy(data.astronaut()[:256, 128:384])),
    ):
        mask = rng.random(image.shape[:2]) < 0.5
        for size in (4, 8, 12, 16):
            work = partial(denoise, image, patch_size=size, channel_axis=2 if image.ndim == 3 else None)
            masked, plain = by_turns(3, partial(work, mask=mask), work)
            yield Row(f"Half of 256² {kind} masked, patches of {size}", masked, "no mask", plain, 3)


def start_up(folder: Path) -> Iterator[Row]:
    yield Row(
        "`--help`",
        seconds(lambda: launch(*COMMAND, "--help"), 9),
        "`import click`",
        seconds(lambda: launch(sys.executable, "-c", "import click"), 9),
        3,
    )
    (folder / "bare.py").write_text(BARE_KERNEL)
    image = corpus.read(SAMPLE)
    bare, warm = (
        seconds(lambda: launch(sys.executable, folder / "bare.py"), 6),
        seconds(lambda: denoise(image), 5),
    )
    whole = seconds(lambda: launch(*COMMAND, SAMPLE, "-d", folder), 5)
    yield Row("The command, 256²", whole, "warm call + bare numba process + 0.4 s", warm + bare + 0.4, 1)
    yield Row(
        "First run",
        seconds(lambda: launch(*COMMAND, SAMPLE, "-d", folder, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))),
        "bare numba process",
        bare,
        12,
    )
    (folder / "many").mkdir()
    for index in range(40):
        Image.fromarray(image).save(folder / "many" / f"{index}.png")
    yield Row(
        "40 files of 256²",
        seconds(lambda: launch(*COMMAND, folder / "many"), 2),
        "1.25 × 40 warm calls + one start-up",
        1.25 * 40 * warm + whole - warm,
        1,
    )


def large(_: Path) -> Iterator[Row]:
    image = photograph(2000, 2000)[1]
    for preset, rounds in (("fast", 9), ("balanced", 3)):
        work = partial(denoise, image, preset=preset, channel_axis=2)
        one, two = by_turns(rounds, partial(work, threads=1), partial(work, threads=2))
        yield Row(f"`{preset}`, 4 MP RGB, two threads", two, "one thread", one, 1 / 1.7)
    clean, image = photograph(3000, 4000)
    h = max(range(6, 20, 2), key=lambda h: corpus.psnr(peers.opencv(image[:300, :1500], h), clean[:300, :1500]))
    results: list[Array] = []
    ours = seconds(lambda: results.append(denoise(image, preset="fast", channel_axis=2).image), 1)
    opencv = seconds(lambda: results.append(peers.opencv(image, h)), 1)
    yield Row("`fast`, 12 MP RGB", ours, "OpenCV", opencv, 1.5)
    yield Row("`balanced`, 12 MP RGB", seconds(lambda: denoise(image, channel_axis=2), 1), "OpenCV", opencv, 1.5)
    errors = [255**2 / 10 ** (corpus.psnr(result, clean) / 10) for result in results]
    yield Row("`fast`, 12 MP RGB, squared error", errors[0], f"OpenCV at its best h, {h}", errors[1], 10**-0.1, "")


def camera(_: Path) -> Iterator[Row]:
    shot = corpus.read(corpus.folder("unpaired") / "iso12800_canon80d.jpg")
    image = np.pad(shot, ((0, 3000 - len(shot)), (0, 4000 - shot.shape[1]), (0, 0)), mode="wrap")
    targets = {"fast": 0.4, "balanced": 1.0}
    ours = [partial(denoise, image, preset=preset, channel_axis=2) for preset in targets]
    *times, opencv = by_turns(2, *ours, lambda: peers.opencv(image))
    for (preset, target), taken in zip(targets.items(), times, strict=True):
        yield Row(f"`{preset}`, 12 MP of real camera noise", taken, "OpenCV", opencv, target)


def stacks(_: Path) -> Iterator[Row]:
    block = corpus.mri_block().noisy
    joint, apart = (seconds(partial(denoise, block, separate_planes=each), 2) for each in (False, True))
    yield Row("`balanced`, the MRI block", joint, "`bm4d`", seconds(lambda: peers.bm4d(block, 15), 1), 1 / 15)
    yield Row("`balanced`, the MRI block", joint, "separate planes", apart, 2)
    video = next(corpus.videos()).noisy
    joint, apart = (seconds(partial(denoise, video, channel_axis=3, separate_planes=each), 1) for each in (False, True))
    yield Row("`balanced`, 12 frames of video", joint, "separate planes", apart, 2)
    volume = noisy(corpus.read(corpus.folder("stacks") / "mri_ch2.tif")[:180, 44:172, 26:154])
    long, short = seconds(lambda: denoise(volume), 1), seconds(lambda: denoise(volume[80:98]), 2)
    yield Row("`balanced`, 180 planes", long, "18 planes", short, 12)


def _cost(*arguments: object) -> tuple[float, float]:
    """The command's seconds, and its peak memory in MB."""
    started = time.perf_counter()
    peak = int(launch(sys.executable, "-c", PEAK_OF_CHILD, *COMMAND, "-q", *arguments))
    return time.perf_counter() - started, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def burst(folder: Path) -> Iterator[Row]:
    scene, rng = photograph(1150, 1600)[0], np.random.default_rng(0)
    # Enlarged, since a camera has less detail per pixel, which makes one shot the quicker to denoise.
    scene, shots = np.asarray(Image.fromarray(scene).resize((4200, 3040))), [folder / f"{n}.tif" for n in range(8)]
    for path, (top, left) in zip(shots, rng.integers(40, size=(8, 2)), strict=True):
        shot = scene[top : top + 3000, left : left + 4000]
        Image.fromarray(corpus.as_bytes(shot + 12 * rng.standard_normal(shot.shape, np.float32))).save(path)
    (one, _), (merged, peak) = _cost(shots[0], "--only-image"), _cost(*shots, "--sequence", "--merge", "--only-image")
    yield Row("`--merge` command, eight shots of 12 MP", merged, "one shot", one, 3)
    yield Row("`--merge` command, eight shots of 12 MP, peak memory", peak, "limit", 2000, 1, "MB")


def thin(folder: Path) -> Iterator[Row]:
    pixels = photograph(900, 1600)[1][..., 1].ravel()[: 16 * 50_000]

    def cost(shape: tuple[int, int], shots: int) -> tuple[float, float]:
        paths = [folder / f"thin{n}.png" for n in range(shots)]
        for path in paths:
            noise = np.random.default_rng(list(path.name.encode())).normal(0, 8, shape)
            Image.fromarray(corpus.as_bytes(pixels.reshape(shape) + noise)).save(path)
        return min(_cost(*paths, *["--sequence", "--merge"] * (shots > 1)) for _ in range(3))

    for shots, words in ((1, "The command"), (3, "`--merge` command, three shots")):
        square, _ = cost((800, 1000), shots)
        for height, width in ((16, 50_000), (50_000, 16)):
            taken, peak = cost((height, width), shots)
            yield Row(f"{words}, {width}×{height}", taken, "1000×800", square, 2)
            yield Row(f"{words}, {width}×{height}, peak memory", peak, "limit", 400, 1, "MB")


def memory(folder: Path) -> Iterator[Row]:
    def cost(height: int, width: int, preset: str) -> tuple[float, float]:
        Image.fromarray(photograph(height, width)[1]).save(folder / "large.png", compress_level=1)
        return _cost(folder / "large.png", "--preset", preset)

    for preset in ("fast", "balanced"):
        (short, small_peak), (long, peak) = cost(3000, 4000, preset), cost(10000, 12000, preset)
        work = f"`{preset}` command"
        yield Row(f"{work}, 12 MP RGB, peak memory", small_peak, "limit", 1000, 1, "MB")
        yield Row(f"{work}, 120 MP RGB", long, "the same at 12 MP", short, 12)
        yield Row(f"{work}, 120 MP RGB, peak memory", peak, "500 MB + 40 bytes a pixel", 500 + 40 * 120, 1, "MB")


PARTS: dict[str, Callable[[Path], Iterator[Row]]] = {
    "quick-bm3d": quick_bm3d,
    "masks": masks,
    "small": small,
    "start-up": start_up,
    "large": large,
    "camera": camera,
    "stacks": stacks,
    "burst": burst,
    "thin": thin,
    "memory": memory,
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--earlier", type=click.Path(True, path_type=Path), help="A checkout to time beside the quick BM3D too.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw time against PSNR for all peers into this file.")
def main(parts: tuple[str, ...], earlier: Path | None, plot: Path | None) -> None:
    lines, works = [], PARTS | {"quick-bm3d": partial(quick_bm3d, earlier=earlier, plot=plot)}
    with tempfile.TemporaryDirectory() as folder:
        for row in (row for part in parts or PARTS for row in works[part](Path(folder))):
            lines.append(row.cells())
            click.echo(", ".join(lines[-1]), err=True)
    click.echo(table(["Work", "Ours", "Against", "Theirs", "Ratio", "At most"], lines))


if __name__ == "__main__":
    main()
