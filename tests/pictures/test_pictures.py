import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from lab.corpus import read
from skimage.color import rgb2lab
from support import run, save_noisy

from gdl_denoise.pictures.heat import heat_map, palette
from gdl_denoise.pictures.mosaic import mosaic

HOSTILE = "<img src=x onerror=document.title=1337>&$rows'.png"


def test_the_colour_map_gains_lightness_evenly():
    steps = np.diff(rgb2lab(palette())[15::16, 0])
    assert steps.min() > 0.7 * steps.mean() and steps.max() < 1.3 * steps.mean()
    np.testing.assert_array_equal(heat_map(np.array([[0, 4.0]]))[0], palette()[[0, 255]])


def test_the_mosaic_shows_the_most_used_atom_first_at_full_contrast():
    patterns = np.zeros((3, 8, 8, 1))
    patterns[0, :4], patterns[1, :, :4], patterns[2, 0, 0] = 1, 1e-3, 1
    first = mosaic(patterns, np.array([1, 9, 0]))[3:43, 3:43, 0]
    assert (first[:, :20] == 255).all() and not first[:, 20:].any()


@pytest.fixture
def report():
    if os.name != "posix":
        pytest.skip("needs file names with angle brackets")
    save_noisy(f"in/{HOSTILE}", "chelsea", 120)
    save_noisy("in/grey.tif", side=120)
    Path("in/bad.png").write_text("<script>")
    run("in", "--report", "report.html", "--only-image", status=1)
    return Path("report.html").absolute()


def test_the_report_is_self_contained_and_names_stay_text(report):
    page = report.read_text()
    assert HOSTILE not in page and "&lt;img src=x" in page and "not an image" in page
    sources = re.findall(r'<img [^>]*src="([^"]{11})', page)
    assert sources == ["data:image/"] * 16 and "http" not in page


def test_the_report_works_in_a_browser(report):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on PATH")
    probe = """<script>addEventListener("load", () => {
      const slider = document.querySelector("input"); slider.value = 20;
      slider.dispatchEvent(new Event("input", {bubbles: true}));
      const before = document.querySelector(".before");
      document.body.dataset.probe = [document.title, before.naturalWidth, getComputedStyle(before).clipPath];
    })</script>"""
    report.write_text(report.read_text().replace('loading="lazy"', "") + probe)
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update --disable-sync"
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={report.parent / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    command += ["--window-size=1300,1000", "--screenshot=page.png", "--dump-dom", report.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert re.search(r'data-probe="gdl-denoise report,120,inset\(0px 80%', dom)
    assert read(Path("page.png"))[400:900, 50:600].std() > 20
