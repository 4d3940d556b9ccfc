"""Shell scripts that give one file a call."""

import os
import re
import shutil
from pathlib import Path

import pytest
from support import (
    QUICK,
    SAMPLES,
    complaints,
    invoke,
    listing,
    manual_block,
    posix_only,
    records,
    run,
    save_noisy,
    shell,
)


def status_of(*arguments):
    """Under --skip-existing, and without a warning."""
    done = run(*arguments, "--skip-existing", "--json", *QUICK)
    assert not complaints(done)
    return records(done)[0]["status"]


def save_namesakes():
    for variant, folder in enumerate(("may", "june")):
        save_noisy(f"in/{folder}/IMG 1.png", variant=variant)


@posix_only
def test_the_manuals_loop_can_be_run_twice():
    Path("sample_images").symlink_to(SAMPLES)
    shell(manual_block("for f in"))
    times = {name: Path("out", name).stat().st_mtime_ns for name in listing("out")}
    done = shell(manual_block("for f in"))
    assert listing("out") == list(times) and len(times) == 4
    assert all(Path("out", name).stat().st_mtime_ns == time for name, time in times.items() if "_denoised" in name)
    assert done.stderr.count("skipped, as it is an output for") == 3 and not complaints(done)


@posix_only
def test_a_plain_loop_run_twice_denoises_no_side_picture():
    save_noisy("a.png", side=16)
    invoke("a.png")
    done = shell(f'for f in *.png; do gdl-denoise "$f" --json {" ".join(QUICK)}; done')
    found = {each["input"]: (each["status"], len(each["warnings"])) for each in records(done)}
    skipped = dict.fromkeys(("a_dictionary.png", "a_usage.png"), ("skipped", 0))
    assert found == {"a.png": ("ok", 0), "a_denoised.png": ("ok", 1), **skipped}
    assert "denoised again" in done.stderr and len(listing()) == 7


def test_our_outputs_are_known_without_their_input_and_a_users_files_are_not_taken_for_them():
    for name in ("a.png", "mine_denoised.png", "disk.png", "disk_usage.png"):
        save_noisy(name, side=16)
    invoke("a.png", "-d", "out")
    done = run("out/a_denoised.png", "out/a_usage.png", "--skip-existing")
    assert done.stderr.count("an output of an earlier run") == 2 and len(listing("out")) == 3
    assert status_of("mine_denoised.png") == status_of("disk_usage.png") == "ok"
    invoke("out/a_denoised.png")
    assert Path("out/a_denoised_denoised.png").exists()


@posix_only
def test_calls_side_by_side_keep_each_others_results():
    save_namesakes()
    (warning,) = complaints(shell("find in -name '*.png' -print0 | xargs -0 -n1 -P2 gdl-denoise -d out"))
    assert "another input" in warning and "-r" in warning and len(listing("out")) == 6
    for name in listing("out"):
        content = Path("out", name).read_bytes()
        assert not any(word in content for word in (b"IMG 1", b"june", b"may/"))


@pytest.mark.parametrize("options", [(), ("--only-image",)])
def test_an_input_is_done_again_when_its_content_changes_whatever_its_time(options):
    save_noisy("in/a.png", side=16)
    invoke("in/a.png", "-d", "out", *options)
    Path("in/a.png").touch()
    assert status_of("in/a.png", "-d", "out", *options) == "skipped"
    save_noisy("in/a.png", side=16, variant=1)
    os.utime("in/a.png", (0, 0))
    assert status_of("in/a.png", "-d", "out", *options) == "ok"


def test_namesakes_of_two_formats_warn_of_their_shared_side_pictures():
    save_noisy("a.jpg", side=16)
    save_noisy("a.png", side=16)
    (warning,) = invoke("a.jpg") + invoke("a.png")
    assert "a_dictionary.png" in warning


def test_a_copied_tree_keeps_its_results_and_notices_changes():
    save_noisy("old/in/a.png", side=16)
    invoke("old/in", "-d", "old/out")
    for folder in ("out", "in"):
        shutil.copytree(f"old/{folder}", f"new/{folder}", copy_function=shutil.copyfile)
    assert status_of("new/in", "-d", "new/out") == "skipped"
    save_noisy("new/in/a.png", side=16, variant=1)
    assert status_of("new/in", "-d", "new/out") == "ok"


def test_the_report_of_a_resumed_run_shows_the_skipped_results_too():
    def previews():
        return re.findall(r'src="([^"]*)" alt="(?:Before|After|1:1[^"]*|Removed[^"]*)"', Path("a.html").read_text())

    save_noisy("a.png", side=32)
    invoke("a.png", "--report", "a.html")
    first = previews()
    assert status_of("a.png", "--report", "a.html") == "skipped" and previews() == first and len(first) == 5


@posix_only
def test_a_lock_that_another_program_holds_on_the_folder_stops_nothing():
    import fcntl

    save_noisy("a.png", side=16)
    descriptor = os.open(".", os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    assert status_of("a.png") == "ok"
    os.close(descriptor)
