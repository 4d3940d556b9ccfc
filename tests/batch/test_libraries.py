"""Libraries of photographs: other names, times, sidecars, and the files in between."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import QUICK, contents, in_process, invoke, listing, run, save_noisy, statuses

TIME = 1_234_567_890_000_000_000


def test_a_suffix_and_the_inputs_time():
    save_noisy("a.jpg", side=16)
    os.utime("a.jpg", ns=(TIME, TIME))
    run("a.jpg", "--suffix", "-clean", "--keep-times", *QUICK)
    assert listing() == ["a-clean.jpg", "a.jpg", "a_dictionary.png", "a_usage.png"]
    assert Path("a-clean.jpg").stat().st_mtime_ns == TIME


def test_a_skipped_result_gets_its_inputs_time_too():
    save_noisy("a.png", side=16)
    os.utime("a.png", ns=(TIME, TIME))
    invoke("a.png")
    assert Path("a_denoised.png").stat().st_mtime_ns != TIME
    assert statuses("a.png", "--keep-times", "--skip-existing") == ["skipped"]
    assert Path("a_denoised.png").stat().st_mtime_ns == TIME


@pytest.mark.parametrize("name", ["a.png", "a.bmp"])
@pytest.mark.parametrize("options", [("--suffix", "_x"), ("--suffix", "", "-d", "clean"), ("--suffix=_x", "--sigma=0")])
def test_results_under_any_suffix_are_no_inputs(name, options):
    save_noisy(name, side=16)
    assert statuses(".", "-r", *options) == ["ok"]
    files = listing()
    assert statuses(".", "-r", *options) == ["ok"] and listing() == files
    assert statuses(*files, *options).count("ok") == 1 and listing() == files
    assert statuses(".", "-r", *options[2:], "--suffix", "_y") == ["ok"]


def test_a_users_picture_that_ends_in_the_suffix_is_an_input_and_is_not_replaced():
    for variant, name in enumerate(("IMG_1.png", "IMG_12.png")):
        save_noisy(name, side=16, variant=variant)
    before = contents()
    assert statuses(".", "--suffix", "2") == statuses(".", "--suffix", "2") == ["ok", "ok"]
    assert before.items() < contents().items() and len(listing()) == 8


def test_a_run_with_an_empty_suffix_serves_as_a_reference():
    save_noisy("in/a.png", side=16)
    invoke("in", "-d", "golden", "--suffix", "")
    assert not invoke("in", "-d", "new", "--suffix", "_x", "--reference", "golden", "--min-psnr", 200)
    assert not invoke("in", "-d", "newer", "--suffix", "_x", "--reference", "new", "--min-psnr", 200)


@pytest.mark.parametrize("extension", ["jpg", "tif"])
def test_xmp_sidecars_follow_their_picture(extension):
    save_noisy("in/A.jpg", side=16)
    Path("in/A.xmp").write_text("five stars")
    Path("in/A.jpg.xmp").write_text("keywords")
    invoke("in", "-d", "out", "--format", extension)
    copies = {name: content for name, content in contents("out").items() if name.endswith("xmp")}
    assert copies == {"A_denoised.xmp": b"five stars", f"A_denoised.{extension}.xmp": b"keywords"}


def test_a_sidecar_is_kept_up_to_date_and_work_on_its_copy_is_not_lost():
    save_noisy("A.png", side=16)
    sidecar, copy = Path("A.xmp"), Path("A_denoised.xmp")
    for text in ("one star", "two stars"):
        sidecar.write_text(text)
        assert not invoke("A.png", "--skip-existing") and copy.read_text() == text
    copy.write_text("an hour of edits")
    assert statuses("A.png", "--skip-existing") == ["skipped"]
    assert invoke("A.png") and Path("A_denoised.xmp.~1~").read_text() == "an hour of edits"
    sidecar.unlink()
    assert invoke("A.png", "--skip-existing") and not copy.exists()
    assert Path("A_denoised.xmp.~2~").read_text() == "two stars"


def test_a_sidecar_that_the_result_shares_with_its_input_stays():
    save_noisy("A.png", side=16)
    Path("A.xmp").write_text("five stars")
    invoke("A.png", "--format", "tif")
    Path("A_denoised.tif").rename("A.tif")
    assert not invoke("A.png", "-o", "A.tif") and Path("A.xmp").read_text() == "five stars"


def test_under_a_mask_a_sidecar_loses_its_thumbnail_and_nothing_else():
    save_noisy("A.png", side=16)
    Image.fromarray(np.eye(16, dtype=bool)).save("mask.png")
    Path("A.xmp").write_text(
        '<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="http://ns.adobe.com/xap/1.0/">'
        '<r:Description x:Rating="5"><x:Thumbnails>a face</x:Thumbnails></r:Description></r:RDF>'
    )
    (warning,) = invoke("A.png", "--mask", "mask.png")
    copy = Path("A_denoised.xmp").read_text()
    assert "previews" in warning and 'Rating="5"' in copy and "a face" not in copy


def test_the_summary_counts_the_files_that_were_not_looked_at():
    save_noisy("in/a.png", side=16)
    for name in ("a.xmp", "b.spe", "c.SPE", "d.jpk", "README", ".hidden", "b.spe.~1~"):
        Path("in", name).write_text("no picture")
    for _ in range(2):
        summary = in_process("in", "--report", "in/report.html").stdout
        assert "0 failed; not looked at: 2 .spe, 1 with no extension, 1 .jpk\n" in summary
