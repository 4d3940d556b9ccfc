import json
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from lab.corpus import as_bytes, psnr, read
from lab.sweep import scenes
from PIL import Image
from support import (
    QUICK,
    ROOT,
    SAMPLES,
    complaints,
    crop,
    in_process,
    invoke,
    listing,
    manual_block,
    posix_only,
    records,
    run,
    save_noisy,
    shell,
)


def write_lines(path, entries):
    Path(path).write_text("".join(json.dumps(each) + "\n" for each in entries))


@pytest.fixture
def job():
    """The arguments of a scored run over two pictures."""
    Path("clean").mkdir()
    for name in ("camera", "brick"):
        save_noisy(f"in/{name}.png", name)
        Image.fromarray(crop(name, 48)).save(f"clean/{name}.png")
    return ("in", "-d", "out", "--reference", "clean", "--json", *QUICK)


@pytest.mark.parametrize("options", [(), ("--format", "tif")])
def test_an_earlier_run_serves_as_the_reference(options):
    for variant, name in enumerate(("in/a.png", "in/a.jpg", "in/sub/b.png")):
        save_noisy(name, side=16, variant=variant)
    invoke("in", "-r", "-d", "golden", *options)
    invoke("in", "-r", "-d", "new", "--reference", "golden", "--min-psnr", 200, *options)


def test_an_earlier_run_is_not_replaced_while_it_is_the_reference():
    save_noisy("a.png", side=16)
    invoke("a.png", "-d", "golden")
    kept = Path("golden/a_denoised.png").read_bytes()
    for _ in range(2):
        invoke("a.png", "-d", "golden", "--reference", "golden", "--strength", 2, "--min-psnr", 200, status=3)
    assert Path("golden/a_denoised.png").read_bytes() == kept


def test_each_picture_is_held_to_its_own_earlier_score(job):
    brick, camera = records(run(*job))
    write_lines("old.jsonl", [camera | {"psnr": camera["psnr"] + 0.3}, brick | {"psnr": brick["psnr"] + 0.1}])
    done = run(*job, "--baseline", "old.jsonl", status=3)
    (line,) = complaints(done)
    assert "camera.png" in line and "0.3 dB below" in line
    assert [each["status"] for each in records(done)] == ["ok", "ok"]
    run(Path("in").absolute(), *job[1:], "--baseline", "old.jsonl", "--tolerance", 0.4)
    assert len(complaints(run(*job, "--baseline", "old.jsonl", "--tolerance", 0, "--skip-existing", status=3))) == 2


def test_a_picture_that_is_not_in_the_baseline_cannot_pass(job):
    write_lines("old.jsonl", [{"input": "in/brick.png", "psnr": 1}, {"input": "other/camera.png", "psnr": 1}])
    (line,) = complaints(run(*job, "--baseline", "old.jsonl", status=1))
    assert "camera.png: the baseline old.jsonl has no score" in line
    assert Path("out/camera_denoised.png").exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "no such file"),
        (b'{"input": "a.png", "status": "failed"}\n', "no scores"),
        (b'{"input": "a.png", "psnr": 30}\n{"input": "b.pn', "line 2"),
        (b'{"input": "a.png", "psnr": NaN}', "line 1"),
        (b'{"input": "a.png", "psnr": "30"}', "line 1"),
        (b"\x89PNG\xff", "line 1"),
    ],
)
def test_a_bad_baseline_gets_one_line_before_any_work(job, content, words):
    if content:
        Path("old.jsonl").write_bytes(content)
    (line,) = run(*job, "--baseline", "old.jsonl", status=1).stderr.splitlines()
    assert line.startswith("error: baseline old.jsonl: ") and words in line
    assert listing("out") == []


def test_every_noisy_sample_has_its_clean_picture_and_its_scores():
    names = sorted(path.name for path in SAMPLES.glob("*.png") if not path.stem.endswith("_clean"))
    assert listing(SAMPLES / "clean") == names
    assert all(psnr(read(SAMPLES / name), read(SAMPLES / "clean" / name)) > 14 for name in names)
    for scores in ("default.jsonl", "paper.jsonl"):
        lines = (SAMPLES / "expected" / scores).read_text().splitlines()
        assert [json.loads(line)["input"] for line in lines] == names and "/" not in "".join(lines)


@posix_only
def test_the_manuals_check_of_the_samples_notices_a_fall_and_can_be_updated():
    shutil.copytree(ROOT / "scripts", "scripts")
    for folder in ("clean", "expected"):
        Path("sample_images", folder).mkdir(parents=True)
    for name in ("camera_ramp.png", "clean/camera_ramp.png", "expected/paper.jsonl"):
        shutil.copy(SAMPLES / name, Path("sample_images", name))
    write_lines("sample_images/expected/default.jsonl", [{"input": "camera_ramp.png", "psnr": 40}])
    assert "below the baseline's 40.00" in shell(manual_block("check_samples.sh"), status=3).stderr
    shell("sh scripts/check_samples.sh --update && sh scripts/check_samples.sh --tolerance 0")
    assert list(json.loads(Path("sample_images/expected/default.jsonl").read_text())) == ["input", "psnr"]


def test_skipping_does_not_pass_a_job_that_a_fresh_run_fails(job):
    Path("old.jsonl").write_text(in_process(*job).stdout)
    gate = ("--baseline", "old.jsonl", "--strict", "--skip-existing")
    assert [each["failed_checks"] for each in records(in_process(*job, *gate))] == [[], []]
    done = run(*job, *gate, "--strength", 0.1, "--min-psnr", 40, status=3)
    assert [each["failed_checks"] for each in records(done)] == [["min-psnr", "baseline"]] * 2


def test_a_doubt_is_a_failed_check_only_under_strict():
    Image.fromarray(as_bytes(230 - 200 * scenes.ink(np.random.default_rng(1), 128)[..., 0])).save("page.png")
    for options, status, checks in (((), 0, []), (("--strict",), 3, ["strict"])):
        (record,) = records(in_process("page.png", "--sigma", 45, "--json", *options, status=status))
        assert record["failed_checks"] == checks and record["doubts"][0] in record["warnings"][-1]


def test_a_picture_of_the_baseline_that_is_gone_fails_the_job(job):
    names = ("in/brick.png", "in/camera.png", "in/sub/a.png", "inner/b.png", "other/c.png")
    write_lines("old.jsonl", [{"input": name, "psnr": 1} for name in names])
    gated = (*job[1:], "--baseline", "old.jsonl")
    assert not invoke("in", *gated)
    assert str(Path("in/sub/a.png")) in invoke("in", "-r", *gated, status=1)[0]
    Path("in/brick.png").unlink()
    assert not invoke("in/camera.png", *gated)
    done = run(Path("in").absolute(), *gated, status=1)
    assert complaints(done) == [f"error: {Path('in/brick.png')}: it is in the baseline old.jsonl, but is gone"]
    assert [(each["status"], each["failed_checks"]) for each in records(done)] == [("ok", []), ("failed", ["baseline"])]


def test_a_picture_of_the_baseline_is_gone_if_a_side_picture_has_taken_its_name(job):
    Path("old.jsonl").write_text(in_process(*job).stdout)
    shutil.copyfile("out/brick_usage.png", "in/brick.png")
    assert "is gone" in invoke(*job, "--baseline", "old.jsonl", status=1)[0]


def test_a_picture_of_the_baseline_that_is_passed_over_fails_the_job(job):
    Path("in/a.psd").touch()
    write_lines("old.jsonl", [{"input": f"in/{name}", "psnr": 1} for name in ("a.psd", "brick.png", "camera.png")])
    assert "can no longer be read" in invoke(*job, "--baseline", "old.jsonl", status=1)[-1]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "utf-8"])
@pytest.mark.parametrize(("on_disk", "listed"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_a_baseline_from_another_system_gives_the_same_verdict(encoding, on_disk, listed):
    name = unicodedata.normalize(on_disk, "été/café.png")
    for variant, folder in enumerate(("in", "clean")):
        save_noisy(f"{folder}/{name}", side=16, variant=variant)
    spelt = ".\\in\\" + unicodedata.normalize(listed, name).replace("/", "\\")
    for score, status in ((1, 0), (99, 3)):
        line = json.dumps({"input": spelt, "psnr": score}, ensure_ascii=False)
        Path("old.jsonl").write_text(line + "\n", encoding, newline="\r\n")
        invoke("in", "-r", "--reference", "clean", "--baseline", "old.jsonl", status=status)
