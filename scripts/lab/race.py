"""One thread's processor time against PSNR at σ = 25, for the presets and their peers, taken by turns."""

import contextlib
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lab import corpus, peers
from lab.corpus import Case

from gdl_denoise import denoise
from gdl_denoise.engine.arrays import Array

_SIGMA, _ROUNDS = 25, 5
# A runner takes a noisy picture, and gives the result and the seconds that it took.
Runner = Callable[[Array], tuple[Array, float]]
_SERVER = """
import pickle, sys, time
from gdl_denoise import denoise
while sys.stdin.buffer.peek():
    preset, noisy = pickle.load(sys.stdin.buffer)
    started = time.process_time()
    image = denoise(noisy, preset=preset, channel_axis=2 if noisy.ndim == 3 else None, threads=1).image
    pickle.dump((image, time.process_time() - started), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Score(NamedTuple):
    seconds: float
    psnr: float


def pictures() -> dict[str, list[Case]]:
    grey = [case for case in corpus.SETS[f"set12-{_SIGMA}"]() if case.clean.shape == (512, 512)]
    return {"grey": grey, "colour": list(corpus.SETS[f"mcmaster-{_SIGMA}"]())[:4]}


def _timed(work: Callable[[Array], Array]) -> Runner:
    def run(noisy: Array) -> tuple[Array, float]:
        started = time.process_time()
        return work(noisy), time.process_time() - started

    return run


def _ours(preset: str, noisy: Array) -> Array:
    return denoise(noisy, preset=preset, channel_axis=2 if noisy.ndim == 3 else None, threads=1).image


@contextlib.contextmanager
def _checkout(folder: Path) -> Iterator[Callable[[str, Array], tuple[Array, float]]]:
    """Another version of the package, in a process of its own."""
    command, variables = [sys.executable, "-c", _SERVER], os.environ | {"PYTHONPATH": str(folder.resolve())}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=folder, env=variables) as server:

        def run(preset: str, noisy: Array) -> tuple[Array, float]:
            assert server.stdin and server.stdout
            pickle.dump((preset, noisy), server.stdin)
            server.stdin.flush()
            return pickle.load(server.stdout)

        yield run


def _by_turns(runners: dict[str, Runner], cases: list[Case], rounds: int) -> dict[str, Score]:
    """The mean over the pictures of each one's least time, since a neighbour's load can double any one time."""
    scores: dict[str, list[Score]] = {name: [] for name in runners}
    for case in cases:
        turns = [[run(case.noisy) for run in runners.values()] for _ in range(rounds)]
        for name, runs in zip(runners, zip(*turns, strict=True), strict=True):
            scores[name].append(Score(min(taken for _, taken in runs), case.psnr(runs[0][0])))
    return {name: Score(*np.mean(each, axis=0)) for name, each in scores.items()}


def close_race(cases: list[Case], earlier: Path | None) -> dict[str, Score]:
    """`fast`, the default, and the quick BM3D at the block steps that they are held against."""
    runners = {preset: _timed(partial(_ours, preset)) for preset in ("fast", "balanced")}
    runners |= {f"step {n}": _timed(partial(peers.bm3d_in_avx2, sigma=_SIGMA, block_step=n)) for n in (3, 2)}
    with contextlib.ExitStack() as stack:
        if earlier:
            run = stack.enter_context(_checkout(earlier))
            runners |= {f"earlier {preset}": partial(run, preset) for preset in ("fast", "balanced")}
        return _by_turns(runners, cases, _ROUNDS)


def rest_of_the_field(cases: list[Case]) -> dict[str, Score]:
    """One round is enough for a plot whose times span a factor of hundreds."""
    import cv2

    cv2.setNumThreads(1)
    strength = max(range(10, 30, 3), key=lambda h: cases[0].psnr(peers.opencv(cases[0].noisy, h)))
    runners = {f"step {n}": _timed(partial(peers.bm3d_in_avx2, sigma=_SIGMA, block_step=n)) for n in (8, 6, 4, 1)}
    runners |= {"best": _timed(partial(_ours, "best")), "OpenCV": _timed(partial(peers.opencv, h=strength))}
    return _by_turns(runners | {"bm3d": _timed(partial(peers.bm3d, sigma=_SIGMA))}, cases, 1)


def plot(scores: dict[str, dict[str, Score]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3.8), layout="constrained")
    lines = {
        "gdl-denoise, told nothing": ("fast", "balanced", "best"),
        "vapoursynth-bm3dcpu, by block step": tuple(f"step {n}" for n in (8, 6, 4, 3, 2, 1)),
        "the bm3d package": ("bm3d",),
        "OpenCV's non-local means, tuned": ("OpenCV",),
    }
    for axes, (kind, found) in zip(figure.subplots(1, len(scores)), scores.items(), strict=True):
        for label, names in lines.items():
            axes.semilogx(*zip(*(found[name] for name in names), strict=True), "o-", label=label)
            for name in names if len(names) > 1 else ():
                axes.annotate(name.removeprefix("step "), found[name], (4, -11), textcoords="offset points")
        axes.set(title=kind.capitalize(), xlabel="Processor seconds for a picture", ylabel="PSNR, dB")
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=90)
