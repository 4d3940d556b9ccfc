"""`--skip-existing` skips only what the same call would make again, and our own outputs are no inputs."""

import dataclasses
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import contents, in_process, invoke, listing, records, run, save_noisy, statuses, without_attributes

from gdl_denoise import __version__
from gdl_denoise.batch.job import Request
from gdl_denoise.batch.jobs import sequences
from gdl_denoise.settings import Settings


def is_skipped(*arguments):
    (status,) = statuses(*arguments, "--skip-existing")
    return status == "skipped"


@pytest.mark.parametrize(
    "options",
    [
        *("--strength 0.9", "--K 300", "--sigma 20", "--seed 1", "--preset paper", "--iterations 2", "--atoms 17"),
        *("--patch-size 5", "--chroma-strength 2", "--keep-grain 0.1", "--noise-region 0,0,16,16", "--rician"),
        *("--separate-planes", "--quality 70", "--usage-scale 3", "--removed"),
    ],
)
def test_another_option_makes_the_result_again(options):
    save_noisy("a.jpg", side=16)
    invoke("a.jpg")
    assert [is_skipped("a.jpg", *options.split()) for _ in range(2)] == [False, True]


def test_what_shapes_no_output_does_not_count_and_the_version_does(monkeypatch):
    save_noisy("a.png", side=16)
    invoke("a.png")
    assert is_skipped("a.png", "--threads", 2, "--max-pixels", 999, "--report", "a.html", "--strength", 1, "-v")
    monkeypatch.setattr("gdl_denoise.batch.planning.recipes.__version__", "99")
    assert not is_skipped("a.png")


def test_the_history_states_any_new_option_and_no_name():
    from gdl_denoise.batch.planning.recipes import history_for

    later = dataclasses.make_dataclass("Later", [("no_data", tuple, ())], bases=(Request,), frozen=True)
    Path("secret.png").write_bytes(b"mask")
    settings = Settings.checked(K=9, noise_region=(1, 2, 30, 40))
    plain = history_for(later(settings, 10, save_dictionary=Path("secret.npz")))
    words = "preset=balanced K=9 strength=1.0 n_atoms=256 patch_size=8 seed=0 noise_region=1,2,30,40"
    assert plain == f"Denoised by gdl-denoise {__version__}: {words}"
    full = history_for(later(settings, 10, merges=True, mask=Path("secret.png"), no_data=(0, -1.5)))
    assert full.startswith(f"{plain} merge mask=") and full.endswith(" no_data=0,-1.5") and "secret" not in full


def test_a_mask_and_a_dictionary_count_by_their_content():
    save_noisy("a.png", side=16)
    for seed in range(2):
        invoke("a.png", "-d", "other", "--seed", seed, "--save-dictionary", f"{seed}.npz")
        Image.fromarray(np.eye(16, k=seed, dtype=bool)).save(f"{seed}.png")
    for option, ending in (("--mask", "png"), ("--dictionary", "npz")):
        invoke("a.png", option, f"0.{ending}")
        Path(f"0.{ending}").rename(given := f"given.{ending}")
        assert is_skipped("a.png", option, given)
        Path(f"1.{ending}").replace(given)
        assert not is_skipped("a.png", option, given)


def test_a_saved_dictionary_must_be_this_results():
    save_noisy("a.png", side=16)
    Path("atoms.npz").write_bytes(b"of another picture")
    invoke("a.png")
    assert [is_skipped("a.png", "--save-dictionary", "atoms.npz") for _ in range(2)] == [False, True]


@pytest.mark.parametrize("share", [0, 0.9])
@pytest.mark.parametrize("name", ["a_denoised.png", "a_usage.png"])
def test_an_output_that_is_not_whole_is_made_again(name, share):
    save_noisy("a.png", side=16)
    invoke("a.png")
    whole = Path(name).read_bytes()
    os.truncate(name, int(share * len(whole)))
    assert not is_skipped("a.png") and Path(name).read_bytes() == whole


def test_a_file_that_was_edited_after_its_folder_was_renamed_is_made_again():
    save_noisy("in/a.png", side=16)
    invoke("in", "-d", "out")
    Path("in").rename("moved")
    assert is_skipped("moved", "-d", "out")
    save_noisy("moved/a.png", side=16, variant=1)
    assert not is_skipped("moved", "-d", "out")


def test_a_bare_result_is_skipped_where_there_are_no_extended_attributes(monkeypatch):
    without_attributes(monkeypatch)
    save_noisy("a.bmp", side=16)
    assert [is_skipped("a.bmp", "--only-image", "--seed", seed) for seed in (0, 0, 1)] == [False, True, False]


def test_a_changed_frame_renews_the_pieces_that_read_it(monkeypatch):
    monkeypatch.setattr(sequences, "PIECE_FRAMES", 4)
    for index in range(12):
        save_noisy(f"in/{index}.png", side=16, variant=index)
    command = ("in", "--sequence", "--only-image", "-d")
    invoke(*command, "out")
    save_noisy("in/2.png", side=16, variant=99)
    assert statuses(*command, "out", "--skip-existing") == ["ok"] * 8 + ["skipped"] * 4
    invoke(*command, "fresh")
    assert contents("out") == contents("fresh")


@pytest.mark.parametrize("options", ["", "-o c.png", "-d out", "--sigma 0", "--sigma 0 -o c.tif"])
def test_a_result_that_is_named_gets_a_warning_under_any_name(options):
    save_noisy("a.png", side=16)
    invoke("a.png", "-o", "b.png")
    (warning,) = invoke("b.png", *options.split())
    assert "result of an earlier run" in warning and ("denoised again" in warning) == ("--sigma" not in options)


def test_a_result_among_the_later_shots_gets_a_warning():
    for variant in range(2):
        save_noisy(f"shots/{variant}.png", side=32, variant=variant)
    invoke("shots/1.png", "-o", "shots/best.png")
    (warning,) = invoke("shots", "--sequence", "--merge")
    assert "best.png is the result of an earlier run" in warning


def test_a_mirror_within_the_library_is_not_mirrored_again_once_an_input_is_gone():
    for variant, name in enumerate(("a.png", "b.png", "clean/mine.png")):
        save_noisy(name, side=16, variant=variant)
    command = (".", "-r", "-d", "clean", "--suffix", "", "--only-image")
    invoke(*command)
    Path("b.png").unlink()
    files = listing()
    assert statuses(*command) == ["ok", "ok"] and listing() == files and "clean/clean/mine.png" in files


def test_a_side_picture_does_not_pass_for_the_result():
    save_noisy("a.png", side=16)
    invoke("a.png")
    shutil.copyfile("a_usage.png", "a_denoised.png")
    assert not is_skipped("a.png")


def test_a_side_picture_is_skipped_under_any_name_and_through_a_pipe():
    save_noisy("a.png", side=16)
    invoke("a.png")
    shutil.copyfile("a_usage.png", "map.png")
    files = listing()
    assert statuses("map.png") == statuses("map.png", "-o", "b.png") == ["skipped"]
    with Path("map.png").open("rb") as stream:
        assert records(run("-", "-o", "b.png", "--json", stdin=stream))[0]["status"] == "skipped"
    assert listing() == files


@pytest.mark.parametrize("name", ["merged.png", "merged.bmp"])
@pytest.mark.parametrize("as_pattern", [False, True])
def test_a_merged_result_in_its_bursts_folder_is_no_shot(name, as_pattern):
    for variant in range(3):
        save_noisy(f"shots/{variant}.png", side=32, variant=variant)
    for output in (f"shots/{name}", f"shots/{name}", "other.png"):
        inputs = sorted(Path("shots").iterdir()) if as_pattern else ["shots"]
        assert "3 of 3 shots" in in_process(*inputs, "--sequence", "--merge", "-o", output).stdout


def test_merged_results_can_themselves_be_merged_and_a_mended_frame_stays_in_its_sequence():
    for variant in range(4):
        save_noisy(f"shots/{variant}.png", side=32, variant=variant)
    Path("means").mkdir()
    for first in (0, 2):
        invoke(f"shots/{first}.png", f"shots/{first + 1}.png", "--sequence", "--merge", "-o", f"means/{first}.png")
    assert "2 of 2 shots" in in_process("means", "--sequence", "--merge", "-o", "all.png").stdout
    invoke("shots/1.png", "-o", "shots/10.png")
    assert statuses("shots", "--sequence", "-d", "out") == ["ok"] * 5
