"""The top kernels on one thread: their shares of the time, and of the processor's peak. Use an idle machine."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import click
from lab import corpus
from lab.ledger import table
from lab.timing import noisy, seconds
from skimage import data

from gdl_denoise import denoise
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.simd import LANES, ROOMY, aligned_zeros, load, store
from gdl_denoise.groups.matching import WINDOW

# For each kernel, the multiply-adds that its mathematics needs, from its arguments. Padding and copying do not count.
MULTIPLY_ADDS: dict[str, Callable[..., float]] = {
    "coding.coder._rebuild": lambda _, __, which, tables, *rest: len(which) * tables.analysis.size,
    "sparse.pursuit.pursue": lambda _, count, __, tables, *rest: count * tables.analysis.size,
    # Its work depends on each group's rank, which only the kernel knows.
    "groups.filtering._filter_groups": lambda *_: 0,
    "groups.squares._filter_squares": lambda _, corners, *rest: (
        len(corners) * 1.5 * LANES**2 * (corners.shape[1] + LANES)
    ),
    "groups.matching._match": lambda guide, grid, search, *rest: (
        len(rest[-1])
        * len(search.planes)
        * WINDOW**2
        * (-(-grid.size // search.stride)) ** 2
        * search.depth
        * guide.layers.shape[1]
    ),
}
_CHAINS = 10 if ROOMY else 5


@kernel
def _spin(vectors: Array, rounds: int) -> None:
    """Independent multiply-adds in registers, enough of them to fill both pipes."""
    x, a, b, c = load(vectors, 0), load(vectors, LANES), load(vectors, 2 * LANES), load(vectors, 3 * LANES)
    d, e, f, g = load(vectors, 4 * LANES), load(vectors, 5 * LANES), load(vectors, 6 * LANES), load(vectors, 7 * LANES)
    h, i, j = load(vectors, 8 * LANES), load(vectors, 9 * LANES), load(vectors, 10 * LANES)
    for _ in range(rounds):
        a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
        if ROOMY:
            f, g, h, i, j = f * x + x, g * x + x, h * x + x, i * x + x, j * x + x
    store(vectors, 0, a + b + c + d + e + f + g + h + i + j)


def peak() -> float:
    """Multiply-adds a second."""
    rounds = 10_000_000
    return rounds * _CHAINS * LANES / seconds(partial(_spin, aligned_zeros(11, LANES), rounds), 30)


def watched(work: Callable[[], object]) -> tuple[float, dict[str, float], dict[str, float]]:
    """The time of the work; and for each kernel, its time and its multiply-adds."""
    times: dict[str, float] = defaultdict(float)
    counts: dict[str, float] = defaultdict(float)

    def timed(name: str, compiled: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        outcome = compiled(*arguments)
        times[name] += time.perf_counter() - started
        counts[name] += MULTIPLY_ADDS[name](*arguments)
        return outcome

    with ExitStack() as stack:
        for name in MULTIPLY_ADDS:
            place = f"gdl_denoise.{name}"
            stack.enter_context(mock.patch(place, partial(timed, name, resolve_name(place))))
        return seconds(work, 1), times, counts


@click.command(help=__doc__)
def main() -> None:
    grey, shot = noisy(data.camera()), corpus.read(corpus.folder("unpaired") / "iso12800_canon80d.jpg")
    works = {
        "`balanced`, 512² grey": partial(denoise, grey),
        "`balanced`, the MRI block": partial(denoise, corpus.mri_block().noisy),
        "`balanced`, camera": partial(denoise, shot, channel_axis=2),
        "`fast`, camera": partial(denoise, shot, channel_axis=2, preset="fast"),
    }
    most, rows = peak(), []
    for label, work in works.items():
        total, times, counts = min((watched(partial(work, threads=1)) for _ in range(4)), key=lambda run: run[0])
        cells = (
            f"{times[k] / total:.0%}" + (f" / {counts[k] / times[k] / most:.0%}" if counts[k] else "")
            for k in MULTIPLY_ADDS
        )
        rows.append([label, *cells])
    click.echo(f"Peak: {2e-9 * most:.0f} GFLOP/s on one core. Each cell: share of the time / share of the peak.")
    click.echo(table(["Work", *(f"`{name.rpartition('.')[2]}`" for name in MULTIPLY_ADDS)], rows))


if __name__ == "__main__":
    main()
