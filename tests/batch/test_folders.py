import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from PIL import Image
from support import COMMAND, ROOT, complaints, listing, records, run, save_noisy

from gdl_denoise.batch.plan import Layout, plan

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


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
        "a_denoised.png",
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


def start_long_run(count=16):
    for index in range(count):
        save_noisy(f"in/{index:02}.png", side=160, variant=index)
    process = subprocess.Popen([*COMMAND, "in", "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    process.stdout.readline()
    return process


@posix_only
def test_after_kill_9_outputs_are_whole_and_a_rerun_completes_them():
    process = start_long_run()
    process.kill()
    process.communicate()
    Path("in/00_usage.png").unlink()
    finished = {path: path.stat().st_mtime_ns for path in Path("in").glob("*_denoised.png") if path.name[:2] != "00"}
    for path in Path("in").glob("*.png"):
        with Image.open(path) as image:
            image.load()
    statuses = [each["status"] for each in records(run("in", "--skip-existing", "--json"))]
    assert statuses[0] == statuses[-1] == "ok" and statuses.count("skipped") == len(finished)
    assert len(listing("in")) == 4 * 16
    assert all(path.stat().st_mtime_ns == modified for path, modified in finished.items())


@posix_only
def test_ctrl_c_ends_the_run_and_leaves_nothing_partial():
    process = start_long_run()
    time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60)[1].endswith("interrupted\n")
    assert process.returncode == 130
    assert len(listing("in")) < 4 * 16 and not list(Path("in").glob(".*"))
    assert len({len(list(Path("in").glob(f"*_{role}.png"))) for role in ("denoised", "dictionary", "usage")}) == 1


@posix_only
def test_a_full_disk_leaves_earlier_results_and_outputs_have_normal_permissions():
    import resource

    save_noisy("a.png")
    run("a.png", umask=0o027)
    assert Path("a_denoised.png").stat().st_mode & 0o777 == 0o640
    before = {name: Path(name).read_bytes() for name in listing()}
    done = run(
        "a.png",
        "--seed",
        1,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
    )
    assert len(complaints(done)) == 1 and "cannot write" in done.stderr
    assert {name: Path(name).read_bytes() for name in listing()} == before


@posix_only
def test_the_shell_example():
    save_noisy("my scans/a b.png")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run("my scans", "clean", command=["sh", str(ROOT / "scripts/denoise_folder.sh")], env=environment)
    assert listing("clean") == ["a b_denoised.png", "report.html", "results.jsonl"]
