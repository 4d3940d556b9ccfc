import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from lab import series
from lab.corpus import psnr, read
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image
from support import QUICK, complaints, error, invoke, listing, records, run, sample

SHOTS, CLEAN, _ = series.burst(np.random.default_rng(1), side=128, shots=4)


@pytest.fixture(autouse=True)
def burst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "burst").mkdir()
    for number, shot in zip((8, 9, 10, 11), SHOTS, strict=True):
        Image.fromarray(shot).save(f"burst/{number}.png", dpi=(number * 10, number * 10))


def test_files_and_a_stack_give_one_picture_with_the_first_name_and_metadata():
    (record,) = records(run("burst", "--sequence", "--merge", "-d", "out", "--only-image", "--json", *QUICK))
    assert record["status"] == "ok" and listing("out") == ["8_denoised.png"]
    with Image.open("out/8_denoised.png") as image:
        assert round(image.info["dpi"][0]) == 80 and psnr(np.asarray(image), CLEAN) > psnr(SHOTS[0], CLEAN) + 8
    tifffile.imwrite("stack.tif", SHOTS, photometric="rgb")
    for name in ("one.png", "one.tif"):
        assert not [line for line in invoke("stack.tif", "--merge", "-o", name) if "frames" in line]
        np.testing.assert_array_equal(read(Path(name)), read(Path("out/8_denoised.png")))


def test_a_changed_shot_is_merged_again():
    command = ("burst", "--sequence", "--merge", "-o", "one.png", "--skip-existing")
    invoke(*command)
    written = Path("one.png").stat().st_mtime_ns
    invoke(*command)
    assert Path("one.png").stat().st_mtime_ns == written
    os.utime("burst/10.png", ns=(written + 10**9, written + 10**9))
    invoke(*command)
    assert Path("one.png").stat().st_mtime_ns != written


def test_another_scene_is_named_and_another_size_is_refused():
    Image.fromarray(sample("coffee_clean")[:128, :128][::-1]).save("burst/12.png")
    (line,) = invoke("burst", "--sequence", "--merge", "-d", "out")
    assert "12.png shows another scene" in line
    Image.fromarray(SHOTS[0][:100]).save("burst/12.png")
    (line,) = complaints(run("burst", "--sequence", "--merge", "-d", "other", *QUICK, status=1))
    assert "12.png" in line and "128×100" in line and not listing("other")


def test_a_single_picture_is_refused_and_no_shot_is_overwritten():
    (line,) = invoke("burst/8.png", "--merge", status=1)
    assert "two or more shots" in line
    invoke("burst", "--sequence", "--merge", "-o", "burst/10.png", status=2)
    np.testing.assert_array_equal(read(Path("burst/10.png")), SHOTS[2])


def test_raw_shots_merge_into_one_mosaic():
    rawpy = pytest.importorskip("rawpy")
    scene, bayer = sample("coffee_clean"), PATTERNS["Bayer"]
    for shot, (top, left) in enumerate([(10, 10), (13, 8), (7, 15), (12, 12)]):
        save_raw(f"{shot}.dng", capture(scene[top : top + 160, left : left + 160], bayer, 150, shot), bayer)
    invoke(*(f"{shot}.dng" for shot in range(4)), "--sequence", "--merge", "-o", "merged.dng")
    invoke("0.dng", "-o", "alone.dng")
    clean = capture(scene[10:170, 10:170], bayer)
    with rawpy.imread("merged.dng") as merged, rawpy.imread("alone.dng") as alone:
        assert error(merged.raw_image_visible, clean) < 0.9 * error(alone.raw_image_visible, clean)
