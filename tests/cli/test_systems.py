"""The commands where Windows and macOS differ from Linux, and with odd standard streams."""

import contextlib
import ctypes
import io
import os
import subprocess
import sys
import threading
import unicodedata
from pathlib import Path

import pytest
from instruments import save_store
from support import COMMAND, QUICK, invoke, listing, posix_only, records, run, save_noisy, windows_only

from gdl_denoise import system
from gdl_denoise.batch.planning.layout import Layout
from gdl_denoise.batch.planning.outputs import plan
from gdl_denoise.files import limits
from gdl_denoise.files.disk import unfinished
from gdl_denoise.files.disk.atomic import Outputs
from gdl_denoise.files.format import Extra
from gdl_denoise.files.problems import FileProblem

ANALYZE = [sys.executable, "-c", "from gdl_denoise.cli.analyze import main; main()"]
COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "é.png") for form in ("NFC", "NFD"))
UNCHANGED = ["--sigma", "0", "--only-image"]


def contents():
    return {name: Path(name).read_bytes() for name in listing()}


@windows_only
def test_only_inputs_that_do_not_exist_are_taken_for_patterns():
    for name in ("a[1].png", "a1.png", "out1.png", "in[1]/b.png", "in[1]/c.png", "in1/d.png"):
        save_noisy(name, side=8)
    before = contents()
    (record,) = records(run("a[1].png", "-o", "out[1].png", "--json", *UNCHANGED))
    assert record["input"] == "a[1].png" and contents() == before | {"out[1].png": before["a[1].png"]}
    run("edges", "a1.pn?", "-o", "out[0-9].png", command=ANALYZE)
    assert Path("out[0-9].png").exists() and contents().items() >= before.items()
    done = run("in[1]/*.png", "a[0-9].png", "--json", *UNCHANGED, status=1)
    assert [Path(each["input"]).name for each in records(done)] == ["b.png", "c.png", "a[0-9].png"]
    assert "names 2 files" in run("edges", "a*.png", "-o", "e.png", command=ANALYZE, status=2).stderr


@pytest.mark.parametrize(
    ("name", "other"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED.upper()), ("a.png", "A.png")]
)
def test_no_other_spelling_of_an_input_is_written(name, other):
    save_noisy(name, side=8)
    for option in ("-o", "--report"):
        assert "would replace an input" in invoke(name, option, other, status=2)[0]
    assert "would replace an input" in run("edges", name, "-o", other, command=ANALYZE, status=2).stderr


def test_outputs_that_differ_only_in_the_coding_of_accents_are_set_apart():
    for folder, name in (("a", COMPOSED), ("b", DECOMPOSED)):
        save_noisy(Path(folder, name), side=8)
    jobs = plan([Path("a", COMPOSED), Path("b", DECOMPOSED)], Layout(output_dir=Path("out"))).jobs
    assert len({unicodedata.normalize("NFC", path.name) for job in jobs for path in job.targets.paths}) == 6


@windows_only
@pytest.mark.parametrize("obstacle", ["open in another program", "read-only"])
def test_an_output_that_cannot_be_replaced_leaves_the_others_as_they_were(obstacle):
    save_noisy("a.png", side=16)
    invoke("a.png")
    save_noisy("a.png", side=24)
    before, image = contents(), Path("a_denoised.png")
    with contextlib.ExitStack() as held:
        image.chmod(0o444) if obstacle == "read-only" else held.enter_context(image.open("rb"))
        (line,) = invoke("a.png", status=1)
        assert contents() == before and obstacle in line
        # The obstacle may also arise after the planning.
        with pytest.raises(FileProblem, match=obstacle), Outputs() as outputs:
            for target in (Path("a_usage.png"), image):
                with outputs.open(target) as stream:
                    stream.write(b"newer")
    assert contents() == before


def test_the_memory_at_hand_is_known():
    assert 1e7 < limits.memory_at_hand() < 1e14


@windows_only
def test_an_empty_report_of_memory_is_not_taken_for_a_full_machine(monkeypatch):
    monkeypatch.setattr(system._kernel, "GlobalMemoryStatusEx", lambda status: 1)
    assert limits.memory_at_hand() > 1e7


def test_the_null_device_is_no_terminal():
    save_noisy("a.png", side=8)
    done = subprocess.run([*COMMAND, "a.png", "-o", "-", *UNCHANGED], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    assert done.returncode == 0, done.stderr


@windows_only
def test_a_store_has_the_access_rights_of_any_new_folder():
    def rights(name):
        descriptor, length, access_list = ctypes.create_string_buffer(4096), ctypes.c_ulong(), 4
        assert ctypes.windll.advapi32.GetFileSecurityW(name, access_list, descriptor, 4096, ctypes.byref(length))
        return descriptor.raw[: length.value]

    save_store("a.zarr")
    invoke("a.zarr", *UNCHANGED)
    Path("plain").mkdir()
    assert rights("a_denoised.zarr") == rights("plain")


@windows_only
@pytest.mark.parametrize(("python", "typed"), [(r"C:\py\python.exe", "{}"), (r"C:\My Files\python.exe", '"{}"')])
def test_advice_is_quoted_for_the_shell_of_windows(python, typed, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    assert Extra("photo", "rawpy").command.startswith(typed.format(python) + " -m pip")


def link_folder(link, target):
    if os.name == "posix":
        Path(link).symlink_to(Path(target).absolute())
        return
    import _winapi

    with contextlib.suppress(OSError):
        _winapi.CreateJunction(str(Path(target).absolute()), link)
    if not Path(link).exists() or not Path(link).lstat().st_reparse_tag:
        pytest.skip("this system makes no junctions")


def test_linked_folders_are_not_entered():
    for name in ("in/a.png", "elsewhere/b.png"):
        save_noisy(name, side=8)
    save_store("a.zarr")
    for link in ("in/link", "a.zarr/link"):
        link_folder(link, "elsewhere")
    assert [job.input.name for job in plan([Path("in")], Layout(recursive=True)).jobs] == ["a.png"]
    assert "never followed" in invoke("a.zarr", status=1)[0]


@windows_only
def test_a_folder_marked_as_a_junction_is_not_entered(monkeypatch):
    """For Wine, which makes no real ones."""

    class Junction:
        st_mode, st_reparse_tag = 0o040777, 0xA0000003

    for name in ("in/a.png", "in/link/b.png"):
        save_noisy(name, side=8)
    monkeypatch.setattr(Path, "lstat", lambda path: Junction if path.name == "link" else os.lstat(path))
    assert [job.input.name for job in plan([Path("in")], Layout(recursive=True)).jobs] == ["a.png"]


def test_work_in_progress_is_not_taken_for_abandoned():
    (folder := unfinished.folder_for(target := Path("a.zarr"), "work")).mkdir()
    with contextlib.ExitStack() as other:
        with contextlib.ExitStack() as held:
            assert unfinished.hold(folder, held) and not list(unfinished.abandoned(target, other))
        assert list(unfinished.abandoned(target, other)) == [folder]


@posix_only
def test_it_denoises_with_standard_error_closed():
    save_noisy("a.png", side=16)
    done = run("a.png", "missing.png", "--json", *QUICK, preexec_fn=lambda: os.close(2), status=1)
    assert [each["status"] for each in records(done)] == ["ok", "failed"] and Path("a_denoised.png").exists()


@posix_only
@pytest.mark.parametrize(
    "setting", [{"TQDM_ASCII": "1"}, {"TQDM_NCOLS": "wide"}, {"TQDM_ASCII": "1", "TQDM_DELAY": "1e-9"}]
)
def test_a_bar_that_fails_does_not_stop_the_run(setting):
    import termios

    save_noisy("a.png", side=16)
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*COMMAND, "a.png", *QUICK], stderr=terminal, env=os.environ | setting, check=True, timeout=100)
    assert Path("a_denoised.png").exists()
    for descriptor in (screen, terminal):
        os.close(descriptor)


def test_the_bar_neither_draws_nor_waits_while_a_library_is_hushed(monkeypatch):
    from gdl_denoise.cli.bar import Bar
    from gdl_denoise.files.disk.stdio import suppressed_output

    monkeypatch.setattr("gdl_denoise.system.is_terminal", lambda stream: True)
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    bar = Bar(1, is_wanted=True)
    with suppressed_output():
        (worker := threading.Thread(target=bar.remark, args=["hushed"])).start()
        worker.join(10)
        assert not worker.is_alive()
    bar.remark("later")
    bar.close()
    assert "hushed" not in screen.getvalue() and "later" in screen.getvalue()
