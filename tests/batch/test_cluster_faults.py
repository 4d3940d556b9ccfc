"""No fault of a cluster leaves a run waiting, or fails a good file while a healthy worker is there."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import pytest
from clusters import freeze, needs_sigstop, stand_in, started, taken, wait_until
from support import COMMAND, QUICK, listing, posix_only, save_noisy

from gdl_denoise.batch.job import Job, Request, Targets
from gdl_denoise.batch.runners import cluster, deadlines
from gdl_denoise.files.formats.png import PNG
from gdl_denoise.settings import Settings

pytest.importorskip("distributed")

HEALTHY = stand_in()
HELD = stand_in("wait_for((HERE / 'go').exists)")
DIE = "os._exit(1)"
FREEZE = "os.kill(os.getpid(), signal.SIGSTOP); time.sleep(1000)"
OTHER_VERSION = "import gdl_denoise; gdl_denoise.__version__ = '0.0.1'"
NO_FILES = "os.access = lambda path, mode: False"
NOT_INSTALLED = "sys.modules['gdl_denoise'] = None"
# Dask pauses it, however little it holds.
PAUSING = "import distributed; distributed.system_monitor.SystemMonitor.get_process_memory = lambda self: 1 << 60"


def after(count):
    """A healthy worker that lets the others take their share first."""
    return stand_in(f"wait_for(lambda: len(set(taken().split()[1::3])) >= {count})")


@pytest.fixture
def dask(tmp_path_factory):
    with started(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture
def shorten(monkeypatch):
    def set_deadlines(**seconds):
        for name, value in seconds.items():
            monkeypatch.setattr(deadlines, name, value)

    return set_deadlines


class Run:
    """On a thread, so that a run without end fails its test."""

    def __init__(self, address, count=4):
        self.warnings, self._ended = [], Future()
        jobs = [Job(Path(f"{index}.png"), Targets(Path(f"{index}_out.png")), PNG) for index in range(count)]
        for job in jobs:
            job.input.touch()
        threading.Thread(target=self._run, args=(jobs, address), daemon=True).start()

    def _run(self, jobs, address):
        try:
            request = Request(Settings.checked(), 100)
            outcomes = cluster.run_on_cluster(jobs, request, None, address, warn=self.warnings.append)
            self._ended.set_result([outcome.error for outcome in outcomes])
        except Exception as error:
            self._ended.set_exception(error)

    def errors(self):
        return self._ended.result(timeout=60)

    def succeeds(self):
        return set(self.errors()) == {None}

    def fails_with(self, words):
        return all(words in (error or "") for error in self.errors())


@needs_sigstop
def test_a_scheduler_that_is_frozen_before_the_run(dask, shorten):
    shorten(CONNECT=0.2, CLOSE=0.2)
    freeze(dask.scheduler)
    with pytest.raises(cluster.ClusterProblem, match="cannot reach the scheduler"):
        Run(dask.address).errors()


@needs_sigstop
def test_a_scheduler_that_freezes_during_the_run(dask, shorten):
    dask.add_workers(HELD)
    run = Run(dask.address)
    wait_until(taken)
    freeze(dask.scheduler)
    shorten(SCHEDULER_SILENCE=0.5, CLOSE=0.2)
    assert run.fails_with("the scheduler has not answered")


@needs_sigstop
def test_workers_that_freeze_before_and_during_the_run_are_left_out(dask, shorten):
    before, during, _ = dask.add_workers(HEALTHY, stand_in(FREEZE), after(2))
    freeze(before)
    run = Run(dask.address)
    wait_until(lambda: len(taken()) >= 4)
    shorten(WORKER_SILENCE=1)
    assert run.succeeds() and during.pid in {pid for _, pid, _ in taken()}
    assert sum("has stopped answering" in each for each in run.warnings) >= 2


@needs_sigstop
def test_the_only_worker_freezes(dask, shorten):
    dask.add_workers(stand_in(FREEZE))
    run = Run(dask.address)
    wait_until(taken)
    shorten(WORKER_SILENCE=1, NO_WORKER=0.1)
    assert run.fails_with("has stopped answering")


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS does not tell a thread's processor time by its id")
def test_a_task_that_hangs_is_tried_again_and_a_slow_one_is_left_to_work(dask, shorten):
    shorten(STALL=0.5)
    hang_once = "if len(taken().splitlines()) == 1: time.sleep(1000)"
    dask.add_workers(stand_in(hang_once, "end = time.monotonic() + 1", "while time.monotonic() < end: pass"))
    assert Run(dask.address, 1).succeeds() and len(taken()) > 1


def test_workers_that_are_busy_with_other_work(dask, shorten):
    dask.add_workers(HEALTHY)
    with dask.client() as client:
        other_work = client.submit(time.sleep, 1000)
        wait_until(lambda: other_work.key in str(client.processing()))
        shorten(QUEUE=1)
        assert Run(dask.address).fails_with("other work may hold them")
        shorten(QUEUE=100, BEGIN=0.2)
        dask.add_workers(HEALTHY)
        assert Run(dask.address).succeeds()


def test_a_worker_that_is_paused_before_the_run(dask, shorten):
    shorten(FIRST_WORKER=0.5)
    dask.add_workers(HEALTHY + PAUSING)
    with dask.client() as client:
        wait_until(lambda: [each["status"] for each in client.scheduler_info()["workers"].values()] == ["paused"])
    with pytest.raises(cluster.ClusterProblem, match="memory limit"):
        Run(dask.address).errors()


def test_a_worker_that_pauses_finishes_what_it_has_begun(dask, shorten):
    dask.add_workers(stand_in(PAUSING, "wait_for((HERE / 'go').exists)", "time.sleep(1)"))
    run = Run(dask.address)
    with dask.client() as client:
        wait_until(lambda: [each["status"] for each in client.scheduler_info()["workers"].values()] == ["paused"])
    shorten(NO_WORKER=0.3)
    Path("go").touch()
    first, *others = run.errors()
    assert first is None and all("paused at its memory limit" in error for error in others)


def test_a_task_that_waits_on_a_paused_worker_goes_to_another(dask, shorten):
    shorten(BEGIN=1000)
    dask.add_workers(HEALTHY)
    with dask.client() as client:
        other_work = client.submit(time.sleep, 1000)
        wait_until(lambda: other_work.key in str(client.processing()))
        run = Run(dask.address, 1)
        wait_until(lambda: "gdl-denoise" in str(client.processing()))
        client.run(exec, PAUSING, {})
        dask.add_workers(HEALTHY)
        assert run.succeeds()


def test_unfit_workers_that_join_late_are_named_and_left_out(dask):
    (healthy,) = dask.add_workers(HELD)
    run = Run(dask.address, 8)
    wait_until(taken)
    dask.add_workers(*(HEALTHY + fault for fault in (OTHER_VERSION, NO_FILES, NOT_INSTALLED)))
    wait_until(lambda: len(run.warnings) == 3)
    Path("go").touch()
    assert run.succeeds() and {pid for _, pid, _ in taken()} == {healthy.pid}
    for words in ("version 0.0.1", "no access to", "cannot run gdl-denoise"):
        assert any(each.startswith("worker tcp://127.0.0.1:") and words in each for each in run.warnings)


def test_the_scheduler_needs_no_gdl_denoise(tmp_path_factory):
    absent = "sys.modules.update({name: None for name in sys.modules if name.startswith('gdl_denoise')})\n"
    with started(tmp_path_factory.mktemp("cluster"), absent + NOT_INSTALLED) as dask:
        dask.add_workers(HEALTHY)
        assert Run(dask.address).succeeds()


def test_an_adaptive_cluster_sees_the_tasks_that_wait(dask):
    dask.add_workers(HELD)
    run = Run(dask.address, 40)
    with dask.client() as client:

        def workers_wanted():
            return client.sync(client.scheduler.adaptive_target, target_duration=2)

        wait_until(lambda: workers_wanted() > 4)
        Path("go").touch()
        assert run.succeeds() and len(taken()) == 40
        wait_until(lambda: workers_wanted() <= 1)


def test_files_that_fail_through_their_worker_go_to_another(dask):
    fail = "return Outcome(job, 'failed', error='no')"
    _, unmounted, _, _ = dask.add_workers(
        after(4), stand_in(NO_FILES, fail), stand_in(fail), stand_in("raise MemoryError")
    )
    run = Run(dask.address, 6)
    assert run.succeeds() and [pid for _, pid, _ in taken()].count(unmounted.pid) == 1
    assert any("no access to" in each for each in run.warnings)


def test_a_file_that_two_workers_fail_waits_for_a_slow_healthy_one(dask):
    failing = stand_in("return Outcome(job, 'failed', error='no')")
    slow = stand_in("wait_for(lambda: len(taken().splitlines()) >= 5); time.sleep(0.5)")
    dask.add_workers(slow, failing, failing)
    assert Run(dask.address, 3).succeeds()


def test_a_bad_file_is_not_tried_on_every_worker(dask):
    bad = stand_in(
        "wait_for(lambda: len(set(taken().split()[1::3])) == 3)",
        "if name == '9': return Outcome(job, 'failed', error='bad')",
    )
    dask.add_workers(bad, bad, bad)
    assert Run(dask.address, 10).errors() == [None] * 9 + ["bad"]
    assert [name for name, _, _ in taken()].count("9") == 2


def test_a_file_that_kills_its_workers_takes_no_other_with_it(dask):
    # The others last until the first death, and long enough after it to be there at any later one.
    deadly = stand_in(
        "wait_for(lambda: len(taken().splitlines()) >= 4)",
        f"if name == '0': (HERE / 'died').touch(); {DIE}",
        "wait_for((HERE / 'died').exists); time.sleep(0.1)",
    )
    dask.add_workers(deadly, threads=4)
    run = Run(dask.address)
    wait_until(Path("died").exists)
    dask.add_workers(*[deadly] * 4, threads=4)
    first, *others = run.errors()
    assert "every worker that took it died" in first and others == [None] * 3


def test_workers_that_die_of_any_file_fail_none(dask):
    dask.add_workers(HELD)
    run = Run(dask.address, 2)
    wait_until(taken)
    dask.add_workers(*[stand_in(DIE)] * 3)
    wait_until(lambda: len(taken()) > 1)
    # Time for the others to take the file too, if they were given it.
    time.sleep(1)
    Path("go").touch()
    assert run.succeeds()


def test_an_error_that_cannot_be_pickled_keeps_its_words(dask):
    dask.add_workers(
        stand_in("import threading", "error = ValueError('its words'); error.held = threading.Lock(); raise error")
    )
    assert Run(dask.address, 1).errors() == ["its words"]


@pytest.mark.parametrize(("told", "has_nanny", "threads"), [("", False, 3), ("2", False, 2), ("1", True, 3)])
def test_workers_on_one_machine_share_its_cores(dask, told, has_nanny, threads):
    setup = f"""
from gdl_denoise.engine import quotas, threads
quotas.cores_allowed = threads.cores_allowed = lambda: 12
os.sched_getaffinity, os.environ["OMP_NUM_THREADS"] = lambda pid: range(16), {told!r}
"""
    dask.add_workers(HEALTHY + setup, HEALTHY + setup, threads=2)
    if has_nanny:
        with dask.client() as client:
            client.run(lambda dask_worker: setattr(dask_worker, "nanny", dask_worker.address))
    assert Run(dask.address).succeeds() and {count for _, _, count in taken()} == {threads}


# The real denoiser, held before each input.
WAITING = stand_in(
    "from gdl_denoise.batch.jobs.file import process",
    "def held(done): time.sleep(0.02); progress(done)",
    "try: wait_for(lambda: held(0) or (HERE / 'go').exists())",
    "finally: (HERE / 'stopped').touch()",
    "return process(job, request, progress)",
)


@posix_only
def test_work_on_the_cluster_stops_at_ctrl_c(dask):
    for index in range(3):
        save_noisy(f"in/{index}.png", side=16)
    dask.add_workers(WAITING)
    with subprocess.Popen([*COMMAND, "in", "-d", "out", *QUICK, "--scheduler", dask.address]) as process:
        try:
            wait_until(taken)
        finally:
            process.send_signal(signal.SIGINT)
    wait_until(Path("stopped").exists)
    Path("go").touch()
    with dask.client() as client:
        client.submit(os.getpid).result(timeout=60)
    assert listing("out") == [] and len(taken()) == 1


# Connects with the usual patience, and has little for connecting again.
IMPATIENT = """
import distributed
from gdl_denoise.cli.denoise import main
real = distributed.Client._reconnect
def reconnect(self):
    self._timeout = 0.5
    return real(self)
distributed.Client._reconnect = reconnect
main()
"""


def test_a_scheduler_that_dies_is_told_in_one_line(dask):
    for index in range(3):
        save_noisy(f"in/{index}.png", side=16)
    dask.add_workers(HELD)
    command = [sys.executable, "-c", IMPATIENT, "in", "-q", "--json", "--scheduler", dask.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(taken)
            dask.scheduler.kill()
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 1 and len(errors.splitlines()) == 1 and "scheduler" in errors, errors
    assert [json.loads(line)["status"] for line in output.splitlines()] == ["failed"] * 3


@pytest.mark.parametrize("settings", [{}, {"ca-file": "absent.pem", "client.cert": "absent.pem"}])
def test_tls_without_certificates_names_the_settings(settings):
    import dask

    configured = dask.config.set({f"distributed.comm.tls.{name}": value for name, value in settings.items()})
    with configured, socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(cluster.ClusterProblem, match=r"distributed\.comm\.tls\.ca-file"):
            Run(f"tls://127.0.0.1:{reserved.getsockname()[1]}").errors()
