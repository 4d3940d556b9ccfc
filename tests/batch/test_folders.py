import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import QUICK, ROOT, complaints, invoke, listing, posix_only, records, run, save_noisy, windows_only

from gdl_denoise.batch.planning.layout import Layout
from gdl_denoise.batch.planning.outputs import plan


def planned(*inputs, **layout):
    return {
        job.input.as_posix(): [path.as_posix() for path in job.targets.paths]
        for job in plan([*map(Path, inputs)], Layout(**layout)).jobs
    }


@pytest.mark.parametrize("layout", [{}, {"extension": ".png"}, {"output_dir": Path("out")}])
def test_no_output_collides_with_another_or_an_input(layout):
    names = [
        "a.jpg",
        "a.png",
        "A.PNG",
        "a_png.png",
        "a_usage.png",
        "b_denoised.png",
        "my file.png",
        "写真.png",
        "sub/a.png",
    ]
    for name in names:
        save_noisy(name, side=8)
    outputs = [path.lower() for paths in planned(*names, **layout).values() for path in paths]
    assert len(set(outputs)) == 3 * len(names)
    assert not set(outputs) & {name.lower() for name in names}


def test_a_folder_run_takes_images_only_and_never_its_own_outputs():
    for name in ("in/a.png", "in/disk_usage.png", "in/.hidden.png", "in/sub/b.jpg", "in/.git/c.png"):
        save_noisy(name, side=16)
    Path("in/notes.txt").write_text("BM is no bitmap")
    assert list(planned("in")) == ["in/a.png", "in/disk_usage.png"]
    first = records(run("in", "-r", "--json"))
    files = listing()
    assert [each["input"] for each in records(run("in", "-r", "--json"))] == [each["input"] for each in first]
    assert len(first) == 3 and listing() == files


def test_a_users_own_picture_is_not_replaced_by_a_side_picture():
    save_noisy("disk.png", side=8)
    save_noisy("disk_usage.png", side=8)
    assert planned("disk.png")["disk.png"] == [
        "disk_denoised.png",
        "disk_dictionary.png",
        "disk_png_usage.png",
    ]


def test_one_bad_file_does_not_stop_the_rest_and_the_tree_is_mirrored():
    for name in ("in/a.png", "in/b.png", "in/deep/c.png"):
        save_noisy(name)
    Path("in/b.png").write_bytes(Path("in/b.png").read_bytes()[:900])
    done = run("in", "-r", "-d", "out/new", "--only-image", status=1)
    assert listing("out/new") == ["a_denoised.png", "deep/c_denoised.png"]
    assert complaints(done) == [f"error: {Path('in/b.png')}: damaged PNG: the file is cut short"]
    assert "3 files: 2 denoised, 0 skipped, 1 failed" in done.stdout


def test_naming_every_picture_twice_over_skips_the_first_runs_outputs():
    for name in ("a.png", "a.jpg", "a_png.png", "b.png", "b_usage.png", "my_cat.png", "my_cat_2_denoised.png"):
        save_noisy(name, side=16)
    invoke(*listing(), "--format", "png")
    files = listing()
    done = run(*files, "--format", "png", "--json", *QUICK)
    assert listing() == files
    assert [each["input"] for each in records(done)] == files
    assert [each["status"] for each in records(done)].count("ok") == 7
    assert "b_denoised.png: skipped, as it is an output for b.png" in done.stderr


def test_of_several_references_the_lossless_one_is_taken():
    for name in ("a.webp", "clean/a.jpg", "clean/a.png", "clean/a.gif"):
        save_noisy(name, side=8)
    assert plan([Path("a.webp")], Layout(reference=Path("clean"))).jobs[0].reference == Path("clean/a.png")


# The command, stopped for good in the middle of writing its sixth file: the second input's image.
STALLING = """
import itertools, os, sys, time
from gdl_denoise.cli.denoise import main
count, fsync = itertools.count(1), os.fsync
def stall(descriptor):
    if next(count) == 6:
        print("writing", flush=True)
        time.sleep(100)
    fsync(descriptor)
os.fsync = stall
main(["in", "-q", "--threads", "1", *sys.argv[1:]])
"""
INPUTS, FIRST_OUTPUTS = ["0.png", "1.png", "2.png"], ["0_denoised.png", "0_dictionary.png", "0_usage.png"]


def start_and_stall(command=(sys.executable, "-c", STALLING, *QUICK)):
    for name in INPUTS:
        save_noisy(f"in/{name}", side=16)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen(command, text=True, start_new_session=True, **pipes)
    assert process.stdout.readline() == "writing\n"
    assert len(list(Path("in").glob(".*.partial"))) == 3
    return process


def test_after_kill_9_outputs_are_whole_and_a_rerun_completes_them():
    process = start_and_stall()
    process.kill()
    process.communicate()
    assert [name for name in listing("in") if name[0] != "."] == sorted(INPUTS + FIRST_OUTPUTS)
    statuses = [each["status"] for each in records(run("in", "--skip-existing", "--json", *QUICK))]
    assert statuses == ["skipped", "ok", "ok"]
    assert len(listing("in")) == 4 * 3 and not list(Path("in").glob(".*"))


def test_an_input_is_skipped_only_if_all_its_outputs_exist():
    save_noisy("a.png", side=16)
    invoke("a.png")
    Path("a_usage.png").unlink()
    invoke("a.png", "--skip-existing")
    assert Path("a_usage.png").exists()


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_cleans_up_and_ends_by_the_signal(number):
    process = start_and_stall()
    process.send_signal(number)
    assert process.communicate(timeout=60)[1] == "interrupted\n"
    assert listing("in") == sorted(INPUTS + FIRST_OUTPUTS)
    assert process.returncode == -number


@windows_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGBREAK"])
def test_ctrl_c_on_windows_removes_a_file_that_is_still_open(name):
    # A console's event would reach the tests as well, so the process raises the signal itself.
    script = STALLING.replace("time.sleep", f"input(); import signal; signal.raise_signal(signal.{name}); time.sleep")
    process = start_and_stall([sys.executable, "-c", script, *QUICK])
    assert process.communicate("\n", timeout=60)[1].splitlines() == ["interrupted"]
    assert listing("in") == sorted(INPUTS + FIRST_OUTPUTS) and process.returncode == 130


@posix_only
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_ctrl_c_ends_a_shell_loop():
    # A background job starts with the signal ignored, and bash would go on ignoring it.
    bash = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); os.execvp('bash', sys.argv[1:])"
    loop = ["bash", "-c", 'for round in 1; do "$@"; echo went on; done', "loop"]
    process = start_and_stall([sys.executable, "-c", bash, *loop, sys.executable, "-c", STALLING, *QUICK])
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate(timeout=60)[0] == ""


@posix_only
def test_the_shell_example():
    save_noisy("my scans/a b.png")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run("my scans", "clean", command=["sh", str(ROOT / "scripts/denoise_folder.sh")], env=environment)
    assert listing("clean") == ["a b_denoised.png", "report.html", "results.jsonl"]
