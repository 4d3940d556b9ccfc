"""What the command says and shows of the budget and of the learning."""

import re
from pathlib import Path

import numpy as np
import pytest
from lab.corpus import read
from support import SAMPLES, crop, noisy, records, run, save_noisy

from gdl_denoise import __version__, denoise
from gdl_denoise.pictures.heat import heat_map


def test_given_iterations_are_obeyed_and_recorded():
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", noisy(crop()).astype(np.float32))

    def result(*options):
        run("a.fits", "--only-image", *options)
        pixels, header = fits.getdata("a_denoised.fits", header=True, memmap=False)
        return pixels, "".join(header["HISTORY"]).replace(" ", "")

    (usual, usual_history), (longer, longer_history) = result(), result("--iterations", 10)
    assert usual_history.endswith(f"{__version__}:preset=balancedstrength=1.0n_atoms=256patch_size=8seed=0")
    assert "iterations=10" in longer_history
    assert longer_history != usual_history and not np.array_equal(longer, usual)


@pytest.mark.parametrize(
    ("preset", "words"),
    [
        ("balanced", "a later filter restored detail; --preset paper shows GDL alone"),
        ("fast", "no later filter restored it; --preset paper shows GDL alone"),
        ("paper", "this is GDL alone"),
    ],
)
def test_the_summary_says_what_a_given_budget_did(preset, words):
    save_noisy("a.png")
    assert words in run("a.png", "--K", 500, "--preset", preset).stdout


def test_the_summary_and_the_json_name_the_same_suggestion():
    save_noisy("a.png")
    (record,) = records(run("a.png", "--K", 500, "--json"))
    assert record["K"] == 500 != record["suggested_K"]
    assert f"--K auto would use {record['suggested_K']}\n" in run("a.png", "--K", 500).stdout
    (skipped,) = records(run("a.png", "--K", 500, "--skip-existing", "--json"))
    assert skipped["suggested_K"] is None and skipped["usage"] is None


@pytest.mark.parametrize("options", [(), ("--usage-scale", 2.5)])
def test_the_summary_and_the_report_state_the_scale_of_the_usage_map(options):
    pixels = save_noisy("a.png")
    summary = run("a.png", "--report", "report.html", *options).stdout
    scale = re.search(r"lightest colour from ([\d.]+)", summary)[1]
    assert not options or scale == "2.5"
    np.testing.assert_array_equal(read(Path("a_usage.png")), heat_map(denoise(pixels).usage, float(scale)))
    assert f'class="colour-bar"><span>0</span><span>{scale} or more<' in Path("report.html").read_text()


def test_a_few_lamps_do_not_leave_the_usage_map_black():
    rng = np.random.default_rng(0)
    night = read(SAMPLES / "camera_clean.png")[:128, 64:192] / 4 + rng.normal(0, 4, (128, 128))
    for top, left in ((10, 10), (20, 100), (100, 60)):
        night[top : top + 6, left : left + 6] += rng.uniform(0, 900, (6, 6))
    np.save("night.npy", night.astype(np.float32))
    run("night.npy")
    assert np.mean(read(Path("night_usage.png")).mean(axis=2) > 64) > 0.15
