"""Against a real scheduler and worker processes on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from clusters import started
from instruments import save_store
from lab.volumes import WITH_BLOCKS, clean_plane
from support import COMMAND, QUICK, complaints, listing, records, run, save_noisy

from gdl_denoise.batch.job import Job, Request, Targets
from gdl_denoise.batch.runners import cluster, deadlines
from gdl_denoise.settings import Settings

distributed = pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path_factory):
    with started(tmp_path_factory.mktemp("cluster")) as running:
        yield running


def test_same_pixels_as_a_local_run_even_when_a_worker_is_killed(dask):
    for index in range(10):
        save_noisy(f"in/{index}.png", side=128, variant=index)
    Path("in/9.png").write_bytes(Path("in/9.png").read_bytes()[:500])
    run("in", "-d", "here", status=1)
    dask.add_workers("", "")
    process = subprocess.Popen(
        [*COMMAND, "in", "-d", "there", "--json", "--scheduler", dask.address],
        stdout=subprocess.PIPE,
        text=True,
    )
    lines = [process.stdout.readline()]
    dask.workers[0].kill()
    lines += process.stdout.readlines()
    assert process.wait() == 1
    assert [json.loads(line)["status"] for line in lines] == ["ok"] * 9 + ["failed"]
    assert all(Path("here", name).read_bytes() == Path("there", name).read_bytes() for name in listing("here"))


# Notes each input that a worker takes, and holds the first until it may go on.
NOTING = """
import os, time
from gdl_denoise.batch.runners import cluster
from gdl_denoise.batch.jobs.file import process
def noting(job, request, progress):
    with open(job.input.parent / ".taken", "a") as notes:
        print(job.input.name, os.getpid(), file=notes)
    while job.input.name == "0.png" and not (job.input.parent / ".go").exists():
        time.sleep(0.05)
    return process(job, request, progress)
cluster.process = noting
"""


def test_files_that_a_lost_worker_had_finished_are_not_done_again(dask):
    for index in range(5):
        save_noisy(f"in/{index}.png", side=16)
    dask.add_workers(NOTING, NOTING)
    process = subprocess.Popen([*COMMAND, "in", "-q", "--only-image", *QUICK, "--scheduler", dask.address])

    def taken():
        return [line.split() for line in Path("in/.taken").read_text().splitlines()]

    def wait_until(is_so, seconds):
        deadline = time.monotonic() + seconds
        while not is_so() and time.monotonic() < deadline:
            time.sleep(0.05)

    # While the first input is held, the other worker finishes some, and is given time to hand them over.
    wait_until(lambda: list(Path("in").glob("*_denoised.png")), 100)
    with distributed.Client(dask.address) as client:
        wait_until(lambda: sum(map(len, client.processing().values())) < 5 and not any(client.has_what().values()), 10)
    finished, pid = next(each for each in taken() if Path("in", each[0].replace(".", "_denoised.")).exists())
    (worker,) = (each for each in dask.workers if str(each.pid) == pid)
    worker.kill()
    Path("in/.go").touch()
    assert process.wait(timeout=120) == 0
    assert [name for name, _ in taken()].count(finished) == 1 and len(list(Path("in").glob("*_denoised.png"))) == 5


@pytest.mark.parametrize(
    ("preload", "words"),
    [
        ("import gdl_denoise; gdl_denoise.__version__ = '0.0.1'", "version 0.0.1"),
        ("import os; os.access = lambda path, mode: False", "no access to"),
    ],
)
def test_workers_are_checked_first(dask, preload, words):
    save_noisy("a.png")
    dask.add_workers(preload)
    assert words in complaints(run("a.png", "--scheduler", dask.address, status=1))[0]
    assert listing() == ["a.png"]


def test_no_workers(dask, monkeypatch):
    monkeypatch.setattr(deadlines, "FIRST_WORKER", 0.5)
    jobs = [Job(Path("a.png"), Targets(Path("b.png")))]
    with pytest.raises(cluster.ClusterProblem, match="no workers"):
        list(cluster.run_on_cluster(jobs, Request(Settings.checked(), 100), None, dask.address))


def test_an_unreachable_scheduler():
    save_noisy("a.png")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        done = run("a.png", "--json", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}", status=1)
    assert len(done.stderr.splitlines()) == 1 and "cannot reach the scheduler" in done.stderr
    assert records(done)[0]["status"] == "failed"


def test_a_missing_extra():
    save_noisy("a.png")
    Path("distributed.py").write_text("raise ImportError")
    done = run("a.png", "--scheduler", "unused", status=1, env=os.environ | {"PYTHONPATH": "."})
    assert "`cluster` extra" in complaints(done)[0]


# Notes each block that a worker takes. The first worker to take a second one dies of it.
DYING = """
import os, time
from gdl_denoise.batch.store.blocks import Volume
taken = []
def denoise(self, target, core):
    notes = self.source.root.parent
    with open(notes / "taken", "a") as stream:
        print(os.getpid(), core[-1].start, file=stream)
    taken.append(core)
    if len(taken) == 2 and not (notes / "died").exists():
        (notes / "died").touch()
        (target.root / target.path / "0.0.0.1234.partial").touch()
        time.sleep(0.5)
        os.kill(os.getpid(), 9)
    return real(self, target, core)
real, Volume.denoise = Volume.denoise, denoise
"""


def test_the_blocks_of_a_store_and_a_sequence_give_the_local_values(dask):
    pixels = np.random.default_rng(0).normal([clean_plane(z, 1000)[:32] for z in range(2)], 20).astype(np.float32)
    save_store("a.zarr", 2, pixels, side=64)
    for index in range(3):
        save_noisy(f"{index}.png", variant=index)
    command = [sys.executable, "-c", WITH_BLOCKS.format(pixels.size // 3)]
    arguments = ("a.zarr", "0.png", "1.png", "2.png", "--sequence", "--preset", "fast", "--iterations", "1")
    # As users have it. Threads of BLAS's own would change the last digits.
    options = {"command": command, "env": os.environ | {"OPENBLAS_NUM_THREADS": "2"}}
    run(*arguments, "-d", "here", **options)
    dask.add_workers(DYING, DYING)
    run(*arguments, "-d", "there", "--scheduler", dask.address, **options)
    assert listing("here") == listing("there")
    assert all(Path("here", name).read_bytes() == Path("there", name).read_bytes() for name in listing("here"))
    workers, blocks = zip(*(line.split() for line in Path("taken").read_text().splitlines()), strict=True)
    assert Path("died").exists() and len(set(workers)) == 2 and len(blocks) == len(set(blocks)) + 1
