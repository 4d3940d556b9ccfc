"""Pictures and commands that many tests use."""

import errno
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from lab.corpus import as_bytes, corrupted, read
from lab.noises import gaussian
from PIL import Image

from gdl_denoise import denoise
from gdl_denoise.cli.denoise import main
from gdl_denoise.files.formats.jxl.library import library

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_images"
COMMAND = [sys.executable, "-m", "gdl_denoise"]
# For tests of files and of the shell, where the quality of the result is beside the point.
QUICK = ["--preset", "fast", "--atoms", "16", "--patch-size", "4", "--iterations", "1"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and permissions")
windows_only = pytest.mark.skipif(os.name != "nt", reason="concerns only Windows")


def require_libjxl(name=".jxl"):
    """For what JPEG XL can do only through the shared library. Files of other formats pass."""
    if name.endswith("jxl") and not library():
        pytest.skip("needs libjxl as a shared library")


def sample(name):
    return read(SAMPLES / f"{name}.png")


def crop(name="camera", side=64):
    return sample(f"{name}_clean")[40 : 40 + side, 90 : 90 + side]


def noisy(clean, corrupt=None, variant=0):
    return corrupted("test", clean, corrupt or gaussian(20), variant).noisy


def save_noisy(path, name="camera", side=48, variant=0, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pixels = as_bytes(noisy(crop(name, side), variant=variant))
    Image.fromarray(pixels).save(path, **options)
    return pixels


def denoised(image, **options):
    return denoise(image, channel_axis=-1 if image.ndim > 2 else None, **options)


def error(image, clean):
    return float(np.sqrt(np.mean(np.square(np.asarray(image, float) - clean))))


def run(*arguments, status=0, command=COMMAND, **options):
    done = subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr and "internal error" not in done.stderr
    return done


def shell(script, status=0):
    """With the commands on the PATH."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return run(script, command=["sh", "-ec"], env=environment, status=status)


def manual_block(words):
    """The one shell block of the usage page that holds these words."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "usage.md").read_text(), re.DOTALL)
    (block,) = (each for each in blocks if words in each)
    return block


def in_process(*arguments, status=0):
    """`gdl-denoise` in this process and with a tiny dictionary, for tests of files."""
    done = CliRunner().invoke(main, [*QUICK, "--threads", "1", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    assert "internal error" not in done.stderr
    return done


def invoke(*arguments, status=0):
    """Returns its complaints."""
    return complaints(in_process(*arguments, status=status))


def statuses(*arguments, status=0):
    return [each["status"] for each in records(in_process(*arguments, "--json", status=status))]


def without_attributes(monkeypatch):
    """As on macOS, on Windows, and on many network disks."""

    def refuse(*arguments, **options):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    for name in ("getxattr", "setxattr"):
        monkeypatch.setattr(os, name, refuse, raising=False)


def records(done):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in done.stdout.splitlines()]


def complaints(done):
    return [line for line in done.stderr.splitlines() if line.startswith(("error:", "warning:"))]


def listing(folder="."):
    """Without the hidden files that stand in for extended attributes on some systems."""
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.parent.name != ".gdl-denoise")
    return sorted(path.relative_to(folder).as_posix() for path in files)


def contents(folder="."):
    return {name: Path(folder, name).read_bytes() for name in listing(folder)}


def random_image(channels, seed=0):
    return np.random.default_rng(seed).random((37, 29, channels), np.float32)


def patch_at(image, corner, size):
    y, x = divmod(corner, image.shape[1])
    return image[y : y + size, x : x + size]


def corners_of(grid, width):
    return (grid.rows[:, None] * width + grid.columns).ravel()


def known_miss(is_met, reason):
    """For a bound that today's estimator misses. The run reports it as an expected failure until it is met."""
    if not is_met:
        pytest.xfail(reason)
