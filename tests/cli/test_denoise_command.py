import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from lab.corpus import psnr, read
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from support import COMMAND, QUICK, SAMPLES, complaints, crop, error, invoke, listing, noisy, records, run, save_noisy

from gdl_denoise import denoise

# PSNR for paper, fast, balanced and best: about 0.3 dB under what they reach.
FLOORS = {
    "brick_gaussian": (24.6, 32.2, 32.6, 33.3),
    "camera_mixed": (26.3, 30.2, 30.5, 30.6),
    "camera_ramp": (27.7, 29.2, 29.3, 29.4),
    "camera_saltpepper": (24.2, 36.5, 36.8, 36.9),
    "chelsea_ramp": (27.6, 29.2, 29.6, 29.6),
    "coffee_mixed": (27.2, 33.4, 34.5, 34.7),
}


def sample_scores(*options):
    done = run(*(SAMPLES / f"{name}.png" for name in FLOORS), "-d", "out", "--json", *options)
    clean = (read(SAMPLES / f"{name.split('_')[0]}_clean.png") for name in FLOORS)
    return np.array(
        [psnr(read(Path(each["outputs"]["denoised"])), truth) for each, truth in zip(records(done), clean, strict=True)]
    )


@pytest.mark.parametrize(("column", "preset"), list(enumerate(["paper", "fast", "balanced", "best"])))
def test_the_samples_reach_their_floors(column, preset):
    np.testing.assert_array_less([floors[column] for floors in FLOORS.values()], sample_scores("--preset", preset))


def test_the_papers_budget_does_better_under_the_default_preset():
    np.testing.assert_array_less(sample_scores("--preset", "paper"), sample_scores("--K", 15000))


def test_the_main_job_writes_three_pictures_and_a_summary():
    save_noisy("input.png", "chelsea", side=36)
    done = run("input.png", "--K", 15000)
    assert listing() == ["input.png", "input_denoised.png", "input_dictionary.png", "input_usage.png"]
    assert all(words in done.stdout for words in ("noise sigma 2", "K 15000", "atoms per patch", "input_usage.png"))
    assert "noise will stay" in complaints(done)[0]
    assert read(Path("input_usage.png")).shape == (36, 36, 3)
    assert np.ptp(read(Path("input_dictionary.png")), axis=2).max() > 100


def test_json_and_scores():
    pixels = save_noisy("a.png")
    Image.fromarray(crop(side=48)).save("clean.png")
    started = time.perf_counter()
    (record,) = records(run("a.png", "-o", "b.tif", "--json", "--reference", "clean.png", "--min-psnr", 20))
    assert 0 < record.pop("seconds") < time.perf_counter() - started
    result, expected = read(Path("b.tif")), denoise(pixels)
    assert record == {
        "input": "a.png",
        "status": "ok",
        "outputs": {"denoised": "b.tif", "dictionary": "b_dictionary.png", "usage": "b_usage.png"},
        "preset": "balanced",
        "removed": pytest.approx(expected.removed),
        "doubts": [],
        "failed_checks": [],
        "warnings": [],
        "K": expected.K,
        "suggested_K": expected.suggested_K,
        "usage": {name: pytest.approx(getattr(expected.usage, name)()) for name in ("min", "mean", "max")},
        "noise": {"sigma": pytest.approx(20, rel=0.2), "impulse_fraction": 0, "kinds": ["white noise"]},
        "psnr": pytest.approx(peak_signal_noise_ratio(crop(side=48), result)),
        "ssim": pytest.approx(structural_similarity(crop(side=48), result)),
    }


def test_min_psnr_gates_a_folder_even_when_results_are_skipped():
    save_noisy("in/sub/a.png")
    Path("clean/sub").mkdir(parents=True)
    Image.fromarray(crop(side=48).astype(np.uint16) * 257).save("clean/sub/a.tif")
    common = ("in", "-r", "--reference", "clean", "--skip-existing", "--json")
    assert 24 < records(run(*common, "--min-psnr", 24))[0]["psnr"] < 40
    done = run(*common, "--min-psnr", 40, status=3)
    assert records(done)[0]["status"] == "skipped" and "below --min-psnr" in complaints(done)[0]


def test_identical_pictures_score_a_finite_psnr():
    save_noisy("a.png")
    assert records(run("a.png", "--sigma", 0, "--reference", "a.png", "--json"))[0]["psnr"] == 200


@pytest.mark.parametrize(("dtype", "scale", "sigma"), [("uint8", 1, 0.1), ("float32", 1 / 255, 25)])
def test_a_sigma_in_the_wrong_units_is_obeyed_with_a_warning(dtype, scale, sigma):
    np.save("a.npy", (np.clip(noisy(crop()), 0, 255) * scale).astype(dtype))
    done = run("a.npy", "--sigma", sigma, "--json")
    assert records(done)[0]["noise"]["sigma"] == sigma
    assert "estimate of" in complaints(done)[0] and dtype in complaints(done)[0]


def test_a_mask_is_filled_in():
    scratch = np.eye(64, dtype=bool) | np.eye(64, k=1, dtype=bool)
    # In a corner, the picture is known on one side only, and any fill is a guess.
    scratch[:4] = scratch[-4:] = False
    Image.fromarray(np.where(scratch, 255, crop())).save("a.png")
    Image.fromarray(scratch).save("mask.png")
    run("a.png", "--mask", "mask.png")
    assert error(read(Path("a_denoised.png"))[scratch], crop()[scratch]) < 25


@pytest.mark.parametrize(
    "arguments",
    [
        "--K 0",
        "--K many",
        "--sigma nan",
        "--strength -1",
        "--preset slow",
        "--atoms 99999",
        "--patch-size 1",
        "--format pdf",
        "-o out.txt",
        "-o a.png",
        "-o b.png -d out",
        "other.png -o b.png",
        "--min-psnr 30",
        "--baseline b.jsonl",
        "--reference a.png --tolerance 1",
        "--reference a.png --baseline b.jsonl --report b.jsonl",
        "--usage-scale 0",
        "--report a.png",
        "--unknown",
        "--suffix=",
        "--suffix= -d .",
        "--suffix /x",
        "--suffix _usage",
        "--suffix _x -o b.png",
        "--quality 101",
        "other.png --save-dictionary d.npz",
    ],
)
def test_wrong_usage_gets_one_line_and_status_2(arguments):
    save_noisy("a.png")
    done = run("a.png", *arguments.split(), status=2)
    assert len(done.stderr.splitlines()) == 1 and not done.stdout
    assert listing() == ["a.png"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("gone.png", "gone.png: no such file"),
        ("empty", "empty: no images"),
        ("a.png -o gone/b.png", "cannot write gone"),
        ("a.png -d a.png/below", "cannot write a.png"),
        ("a.png --report gone/r.html", "cannot write gone"),
        ("a.png --max-pixels 100", "--max-pixels"),
        ("a.png --mask gone.png", "mask gone.png"),
        ("a.png --mask small.png", "small.png: it is 9×9"),
        ("a.png --reference small.png", "small.png: it is 9×9"),
        ("a.png --dictionary small.png", "small.png: not a dictionary"),
    ],
)
def test_bad_input_gets_one_line_and_status_1(arguments, words):
    save_noisy("a.png")
    save_noisy("small.png", side=9)
    Path("empty").mkdir()
    done = run(*arguments.split(), "--json", status=1)
    assert len(done.stderr.splitlines()) == 1 and words in done.stderr
    assert records(done)[0]["status"] == "failed" and words.split(": ")[-1] in records(done)[0]["error"]
    assert listing() == ["a.png", "small.png"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs names that are not text")
def test_hostile_names_stay_on_one_line():
    name = os.fsdecode(b"line\nbreak\x1b[31m\xff.png")
    save_noisy(name)
    assert len(run(name).stdout.splitlines()) == 2
    assert records(run(name, "--json"))[0]["input"] == name


def test_ordinary_names_are_shown_as_they_are():
    name = "Screenshot at 9.41\u202fAM \u00a0\U0001f469\u200d\U0001f52c"
    save_noisy(f"{name}.png", side=16)
    Path(f"{name}_denoised.png").mkdir()
    assert invoke(f"{name}.png", status=1)[0].count(name) == 2
    assert "\\u202e" in invoke("gnp.\u202eexe", status=1)[0]


@pytest.mark.skipif(os.name != "posix" or not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize(
    ("arguments", "is_pipe"), [("a.png --json", False), ("a.png --json", True), ("a.png -o -", True), ("--help", False)]
)
def test_a_full_or_closed_standard_output_gets_one_line(arguments, is_pipe):
    save_noisy("a.png", side=16)
    invoke("a.png")
    reader, writer = os.pipe() if is_pipe else (os.open(os.devnull, os.O_RDONLY), os.open("/dev/full", os.O_WRONLY))
    os.close(reader)
    done = subprocess.run([*COMMAND, *QUICK, *arguments.split()], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    cause = "broken pipe" if is_pipe else "no space left on device"
    assert (done.returncode, done.stderr) == (1, f"error: cannot write to standard output: {cause}\n")


def test_a_disabled_compiler_gets_one_line():
    save_noisy("a.png", side=16)
    done = run("a.png", status=1, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert len(done.stderr.splitlines()) == 1 and "NUMBA_DISABLE_JIT" in done.stderr


def test_a_formats_library_is_loaded_only_for_its_files():
    save_noisy("a.png", side=16)
    loaded = run("a.png", *QUICK, command=[sys.executable, "-X", "importtime", *COMMAND[1:]]).stderr
    assert "imagecodecs" in loaded and not re.search("tifffile|imageio|minidom", loaded)


def test_help_is_grouped_and_loads_nothing_heavy():
    done = run("--help", command=[sys.executable, "-X", "importtime", *COMMAND[1:]])
    assert "Outputs:" in done.stdout and "gdl-denoise" in done.stdout.splitlines()[-1]
    assert "numpy" not in done.stderr and "numba" not in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_progress_bar_shows_on_terminals_only():
    import termios

    save_noisy("a.png")
    assert "%|" not in run("a.png").stderr
    reader, writer = os.openpty()
    termios.tcsetwinsize(writer, (24, 80))
    subprocess.run([*COMMAND, "a.png"], stderr=writer, stdout=subprocess.DEVNULL, check=True)
    assert b"%|" in os.read(reader, 4096)


def test_compilation_is_announced_once():
    save_noisy("a.png", side=16)
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    assert [run("a.png", "--sigma", 0, env=environment).stderr.count("compiling") for _ in range(2)] == [1, 0]


def test_a_reference_with_nothing_to_compare_cannot_pass_the_gate():
    save_noisy("a.png", side=16)
    np.save("clean.npy", np.full((16, 16), np.nan))
    assert "nothing to score" in complaints(run("a.png", "--reference", "clean.npy", "--min-psnr", 40, status=1))[0]
