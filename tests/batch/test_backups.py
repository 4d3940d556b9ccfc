"""Under a name that we chose, only our own earlier result of the same input is replaced."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest
from instruments import NOISY, save_dicom, save_store
from PIL import Image, PngImagePlugin
from support import (
    QUICK,
    complaints,
    contents,
    invoke,
    listing,
    posix_only,
    records,
    run,
    save_noisy,
    statuses,
    without_attributes,
)


def backups(folder="."):
    return {name: content for name, content in contents(folder).items() if name.endswith("~")}


@pytest.fixture(params=["side pictures", "attributes", "neither"])
def options(request, monkeypatch):
    """For each place that the record of a result's origin may have."""
    if request.param != "attributes":
        without_attributes(monkeypatch)
    return () if request.param == "side pictures" else ("--only-image",)


def test_a_users_own_file_goes_to_the_next_backup():
    save_noisy("a.png", side=16)
    Path("a_denoised.png").write_bytes(b"mine")
    Path("a_denoised.png.~9~").write_bytes(b"older")
    done = run("a.png", "--json", *QUICK)
    assert backups() == {"a_denoised.png.~9~": b"older", "a_denoised.png.~10~": b"mine"}
    (record,) = records(done)
    assert complaints(done) == [f"warning: a.png: {each}" for each in record["warnings"]]
    assert "a_denoised.png.~10~" in record["warnings"][0] and record["outputs"]["denoised"] == "a_denoised.png"
    assert Path("a_denoised.png").read_bytes().startswith(b"\x89PNG")


def test_our_result_is_replaced_until_it_is_retouched(options):
    save_noisy("in/a.png", side=16)
    warnings = invoke("in", "-d", "out", *options) + invoke("in", "-d", "out", "--strength", 2, *options)
    save_noisy("in/a.png", side=16, variant=1)
    warnings += invoke("in", "-d", "out", *options)
    Path("in").rename("moved")
    warnings += invoke("moved", "-d", "out", "--strength", 2, "--only-image")
    assert not warnings and not backups()
    with Path("out/a_denoised.png").open("ab") as result:
        result.write(b"retouched")
    assert len(invoke("moved", "-d", "out", *options)) == 1
    assert backups()["out/a_denoised.png.~1~"].endswith(b"retouched") and len(backups()) == 1


@pytest.mark.parametrize("skipping", [(), ("--skip-existing",)])
def test_namesakes_that_take_turns_keep_each_others_results_and_make_no_pile(options, skipping):
    results = []
    for variant, name in 3 * list(enumerate(("may/1.png", "june/1.png"))):
        save_noisy(name, side=16, variant=variant)
        warnings = invoke(name, "-d", "out", *options, *skipping)
        results.append(Path("out/1_denoised.png").read_bytes())
    assert "another input" in warnings[0] and results[0] != results[1] and results == 3 * results[:2]
    assert [content for name, content in backups().items() if "denoised" in name] == results[:2]


def test_a_merged_result_is_replaced_only_by_a_merge(options):
    for variant in range(3):
        save_noisy(f"shots/{variant}.png", side=32, variant=variant)
    merge = ("shots", "--sequence", "--merge", *options)
    assert not invoke("shots/0.png", *options) + invoke(*merge) + invoke(*merge, "--strength", 2)
    merged = Path("shots/0_denoised.png").read_bytes()
    assert "a merged result" in invoke("shots/0.png", *options)[0]
    assert backups()["shots/0_denoised.png.~1~"] == merged


def test_without_any_record_only_the_same_bytes_are_replaced():
    save_noisy("a.png", side=16)
    invoke("a.png", "-d", "first", "--only-image")
    shutil.copyfile("first/a_denoised.png", "a_denoised.png")
    assert statuses("a.png", "--only-image", "--skip-existing") == ["ok"] and not backups()
    Path("out").mkdir()
    shutil.copyfile("a_denoised.png", "out/a_denoised.png")
    assert invoke("a.png", "-d", "out", "--only-image", "--strength", 2) and len(backups()) == 1


def test_a_result_of_the_first_release_is_made_again_and_kept_once():
    save_noisy("a.png", side=16)
    content = hashlib.sha256(b"." + hashlib.sha256(Path("a.png").read_bytes()).digest()).hexdigest()[:32]
    text = PngImagePlugin.PngInfo()
    text.add_text("Software", "gdl-denoise side picture")
    text.add_text("Source", f"made from {content} at 0a1b2c")
    for role in ("denoised", "dictionary", "usage"):
        Image.new("L", (16, 16)).save(f"a_{role}.png", pnginfo=None if role == "denoised" else text)
    assert statuses("a.png", "--skip-existing") + statuses("a.png", "--skip-existing") == ["ok", "skipped"]
    assert list(backups()) == ["a_denoised.png.~1~"]


def test_a_given_name_is_replaced_with_our_side_pictures_but_not_with_the_users():
    for variant, name in enumerate(("a.png", "b.png", "out.png", "out_usage.png")):
        save_noisy(name, side=16, variant=variant)
    mine = Path("out_usage.png").read_bytes()
    assert len(invoke("a.png", "-o", "out.png") + invoke("b.png", "-o", "out.png")) == 1
    assert backups() == {"out_usage.png.~1~": mine}


@posix_only
@pytest.mark.parametrize("option", ["-o", "--report", "--save-dictionary"])
def test_a_given_name_that_is_write_protected_fails(option):
    save_noisy("a.png", side=16)
    Path("b.png").write_bytes(b"mine")
    Path("b.png").chmod(0o444)
    before = contents()
    (line,) = invoke("a.png", option, "b.png", status=1)
    assert "cannot write b.png: it is write-protected" in line and contents() == before


@posix_only
def test_our_result_is_kept_once_it_is_write_protected():
    save_noisy("a.png", side=16)
    invoke("a.png")
    Path("a_denoised.png").chmod(0o444)
    assert len(invoke("a.png", "--strength", 2) + invoke("a.png", "--strength", 3)) == len(backups()) == 1


@posix_only
def test_the_file_behind_a_link_is_backed_up_and_the_link_stays():
    save_noisy("a.png", side=16)
    Path("mine").write_bytes(b"mine")
    Path("a_denoised.png").symlink_to("mine")
    invoke("a.png")
    assert Path("a_denoised.png").is_symlink() and backups() == {"mine.~1~": b"mine"}


def test_a_backup_is_told_of_even_if_the_result_then_cannot_be_scored():
    save_noisy("a.png", side=16)
    Image.new("F", (16, 16), float("nan")).save("clean.tif")
    Path("a_denoised.png").write_bytes(b"mine")
    warning, error = invoke("a.png", "--reference", "clean.tif", status=1)
    assert "a_denoised.png.~1~" in warning and "nothing to score" in error


def test_stores_are_backed_up_whole_and_no_backup_is_an_input():
    save_store("a.zarr", 2, NOISY[:1])
    save_store("a_denoised.zarr", 2, NOISY[1:2])
    save_dicom("b.dcm.~1~", NOISY[0])
    mine = contents("a_denoised.zarr")
    assert statuses(".", "--only-image") == statuses(".", "--only-image", "--strength", 2) == ["ok"]
    assert contents("a_denoised.zarr.~1~") == mine and not os.path.lexists("a_denoised.zarr.~2~")
    files = listing()
    assert statuses("a_denoised.zarr.~1~", "b.dcm.~1~") == ["skipped"] * 2 and listing() == files


def test_labels_that_were_added_to_a_store_are_no_reason_to_make_it_again_and_are_not_lost():
    save_store("a.zarr", 2, NOISY[:1])
    invoke("a.zarr")
    Path("a_denoised.zarr/cells").write_text("outlines")
    assert statuses("a.zarr", "--skip-existing") == ["skipped"]
    next(Path("a_denoised.zarr/0").glob("0*")).unlink()
    assert statuses("a.zarr", "--skip-existing") == ["ok"] and Path("a_denoised.zarr.~1~/cells").exists()
