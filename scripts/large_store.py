"""Denoise a large float32 OME-Zarr volume under `fast`, and print the peak memory and a measure of seams.

    python scripts/large_store.py [--megabytes 1600] [--dask]

It needs the `science` extra, the `cluster` extra for --dask, and disk space for three such volumes.
"""

import argparse
import contextlib
import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import zarr
from lab.volumes import WITH_BLOCKS, clean_plane

from gdl_denoise.batch.store.blocks import Cut
from gdl_denoise.batch.store.stores import BLOCK_VOXELS
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.zarr.store import look_into
from gdl_denoise.settings import Settings

SIGMA, LEVELS = 20.0, 3


def build(path: Path, megabytes: float, chunks: tuple[int, ...]) -> None:
    side = round((4 * megabytes * 1e6 / 4) ** (1 / 3) / 8) * 8
    shape = (round(megabytes * 1e6 / 4 / side**2), side, side)
    group, rng = zarr.open_group(path, mode="w"), np.random.default_rng(0)
    shapes = [tuple(length >> level for length in shape) for level in range(LEVELS)]
    full, *_ = (group.create_array(str(at), shape=each, chunks=chunks, dtype="f4") for at, each in enumerate(shapes))
    for start in range(0, shape[0], chunks[0]):
        slab = np.stack([clean_plane(z, side) for z in range(start, min(start + chunks[0], shape[0]))])
        full[start : start + len(slab)] = slab + SIGMA * rng.standard_normal(slab.shape, np.float32)
    scales = ([{"type": "scale", "scale": [2**level] * 3}] for level in range(LEVELS))
    datasets = [{"path": str(level), "coordinateTransformations": scale} for level, scale in enumerate(scales)]
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}


def start(source: Path, target: Path, voxels: int, *options: str) -> subprocess.Popen[bytes]:
    entry = ["-m", "gdl_denoise"] if voxels == BLOCK_VOXELS else ["-c", WITH_BLOCKS.format(voxels)]
    return subprocess.Popen([sys.executable, *entry, source, "-o", target, "--preset", "fast", *options])


def peak_bytes(process: subprocess.Popen[bytes]) -> int:
    """Waits for it."""
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status):
        sys.exit("the command failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def errors(path: Path) -> Iterator[Array]:
    array = zarr.open_array(path, path="0", mode="r")
    for first in range(0, array.shape[0], array.chunks[0]):
        for z, plane in enumerate(array[first : first + array.chunks[0]], first):
            yield plane - clean_plane(z, len(plane))


def report_seams(path: Path, cell: tuple[int, ...]) -> None:
    """A seam is a step in the error: its mean square between two slices is larger at a block's edge than elsewhere."""
    along_z, along_y, along_x, squares = [], [], [], []
    for before, error in itertools.pairwise(errors(path)):
        along_z.append(np.square(error - before).mean())
        along_y.append(np.square(np.diff(error, axis=0)).mean(axis=1))
        along_x.append(np.square(np.diff(error, axis=1)).mean(axis=0))
        squares.append(np.square(error).mean())
    print(f"error: {math.sqrt(np.mean(squares)):.2f}, from {SIGMA:g}")
    for name, steps, length in zip(
        "zyx", (np.array(along_z), np.mean(along_y, 0), np.mean(along_x, 0)), cell, strict=True
    ):
        edges = np.arange(length - 1, len(steps), length)
        if edges.size:
            ratios = np.sqrt(steps / np.median(steps))
            elsewhere = np.quantile(np.delete(ratios, edges), 0.99)
            print(
                f"seams along {name}: the worst step at an edge is {ratios[edges].max():.3f} of the usual one;", end=" "
            )
            print(f"elsewhere 99% are under {elsewhere:.3f}")


@contextlib.contextmanager
def two_workers(folder: Path) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """The scheduler's address on loopback, and one of the workers."""
    note, processes = folder / "scheduler.json", []

    def dask(*arguments: str) -> None:
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", str(note), *local]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        dask("scheduler", "--port", "0")
        while not (note.exists() and note.read_text().endswith("}")):
            if processes[0].poll() is not None:
                sys.exit("the Dask scheduler did not start")
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        for _ in range(2):
            dask("worker", "--nthreads", "1", "--no-nanny")
        from distributed import Client

        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[-1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def compare_on_dask(source: Path, local: Path, voxels: int) -> None:
    folder, target = source.parent, source.with_name("cluster.ome.zarr")
    files = sum(path.is_file() for path in local.glob("0/c/**/*"))
    with two_workers(folder) as (address, worker):
        process = start(source, target, voxels, "--scheduler", address, "--threads", "1")
        while process.poll() is None:
            # A third of the way, or as soon as blocks turn up that cannot be written in place.
            with contextlib.suppress(OSError):
                written = sum(path.is_file() for path in folder.glob(".gdl-*/0/c/**/*"))
                if 3 * written > files or any(folder.glob(".gdl-*/.gdl-scratch/c")):
                    worker.kill()
                    print(f"killed a worker, with {written} of {files} files written")
                    break
            time.sleep(0.5)
        if process.wait():
            sys.exit("the command failed on the cluster")
    for level in range(LEVELS):
        here, there = (zarr.open_array(path, path=str(level), mode="r") for path in (local, target))
        slabs = (slice(z, z + here.chunks[0]) for z in range(0, here.shape[0], here.chunks[0]))
        is_same = all(np.array_equal(here[slab], there[slab]) for slab in slabs)
        print(f"level {level} on the cluster: {'the same values' if is_same else 'DIFFERENT'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--megabytes", type=float, default=1600)
    parser.add_argument("--chunks", type=int, nargs=3, default=(32, 128, 128), metavar=("Z", "Y", "X"))
    parser.add_argument("--block-voxels", type=int, default=BLOCK_VOXELS, help="smaller blocks, for a small trial")
    parser.add_argument("--dask", action="store_true", help="again on two local workers, of which one is killed")
    parser.add_argument("--folder", type=Path, help="where the temporary stores go")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        source, local = Path(folder, "noisy.ome.zarr"), Path(folder, "local.ome.zarr")
        # In a process of its own, because a child's peak memory starts from that of its parent.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(build, source, given.megabytes, tuple(given.chunks)).result()
        (pyramid,) = look_into(source).pyramids
        cut = Cut.of(pyramid, tuple(given.chunks), Settings.checked(preset="fast"), given.block_voxels)
        print(f"volume {pyramid.shape}, blocks {cut.cell}, margins {cut.margins}", flush=True)
        started = time.perf_counter()
        peak = peak_bytes(start(source, local, given.block_voxels))
        print(f"peak memory: {peak / 1e9:.2f} GB; time: {time.perf_counter() - started:.0f} s")
        report_seams(local, cut.cell)
        if given.dask:
            compare_on_dask(source, local, given.block_voxels)


if __name__ == "__main__":
    main()
