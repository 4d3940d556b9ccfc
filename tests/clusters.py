"""A real Dask scheduler and workers on loopback, and the means to make them fail."""

import contextlib
import json
import multiprocessing
import os
import signal
import time
from pathlib import Path

import pytest

needs_sigstop = pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP to freeze a process")

# Importing takes each process far longer than its work does.
if "forkserver" in multiprocessing.get_all_start_methods():
    _PROCESSES = multiprocessing.get_context("forkserver")
    _PROCESSES.set_forkserver_preload(
        ["distributed.cli.dask_scheduler", "distributed.cli.dask_worker", "gdl_denoise.batch.runners.cluster"]
    )
else:
    _PROCESSES = multiprocessing.get_context("spawn")

_PROGRAM = """
import os, signal, sys, time
from pathlib import Path
os.chdir({folder!r})
os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
import dask
dask.config.set({{"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}})
{setup}
from distributed.cli.dask_{role} import main
main({arguments!r})
"""

# In place of the denoiser. It notes who takes which input with how many threads, and then does as it is told.
_STAND_IN = """
from gdl_denoise.batch.job import Outcome
from gdl_denoise.batch.runners import cluster
from gdl_denoise.engine.threads import thread_count
def wait_for(is_so):
    while not is_so():
        time.sleep(0.01)
def taken():
    return (HERE / "taken").read_text()
def stand_in(job, request, progress):
    name = job.input.stem
    with open(HERE / "taken", "a") as notes:
        print(name, os.getpid(), thread_count(), file=notes)
    {behaviour}
    return Outcome(job, "ok")
cluster.process = stand_in
"""


def wait_until(is_so):
    deadline = time.monotonic() + 120
    while not is_so():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def stand_in(*behaviour):
    return _STAND_IN.format(behaviour="\n    ".join(behaviour))


def taken():
    """The input, the process and the threads of each task that a stand-in has begun."""
    lines = Path("taken").read_text().splitlines() if Path("taken").exists() else []
    return [(name, int(pid), int(threads)) for name, pid, threads in map(str.split, lines)]


class Cluster:
    def __init__(self, folder, scheduler_setup):
        self.workers, self._folder = [], folder
        self.scheduler = self._start("scheduler", scheduler_setup, "--port", "0", "--scheduler-file", "scheduler.json")
        note = folder / "scheduler.json"
        wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        self.address = json.loads(note.read_text())["address"]

    def _start(self, role, setup, *arguments):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        setup = f"HERE = Path({str(Path.cwd())!r})\n{setup}"
        program = _PROGRAM.format(folder=str(self._folder), setup=setup, role=role, arguments=[*arguments, *common])
        process = _PROCESSES.Process(target=exec, args=(program, {}), daemon=True)
        process.start()
        return process

    def client(self):
        import distributed

        return distributed.Client(self.address, set_as_default=False)

    def add_workers(self, *setups, threads=1, arguments=()):
        """One for each piece of code, which it runs first. Returns their processes once all have joined."""
        names = [f"worker-{len(self.workers) + index}" for index in range(len(setups))]
        common = [self.address, "--nthreads", str(threads), "--no-nanny", "--local-directory", ".", *arguments]
        added = [
            self._start("worker", setup, *common, "--name", name) for setup, name in zip(setups, names, strict=True)
        ]
        self.workers += added
        with self.client() as client:

            def have_joined():
                listed = {each["name"] for each in client.scheduler_info(-1)["workers"].values()}
                # One that a task has killed is no longer listed.
                takers = {pid for _, pid, _ in taken()}
                return all(name in listed or each.pid in takers for name, each in zip(names, added, strict=True))

            wait_until(have_joined)
        return added

    def stop(self):
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.join()


def freeze(process):
    os.kill(process.pid, signal.SIGSTOP)


@contextlib.contextmanager
def started(folder, scheduler_setup=""):
    cluster = Cluster(folder, scheduler_setup)
    try:
        yield cluster
    finally:
        cluster.stop()
