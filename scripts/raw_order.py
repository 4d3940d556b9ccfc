"""Denoise the mosaic and then develop, against develop and then denoise, on simulated raw captures.

    python scripts/raw_order.py [--preset balanced] [--pictures 6]

Both orders go through the command, and are scored against the developed capture without noise.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from lab import corpus
from lab.raw_files import PATTERNS, capture, save_raw

from gdl_denoise.engine.arrays import Array

_FULL_WELLS = (250, 2000)  # electrons at white: high and middling ISO on a small sensor
# The pictures are mirrored out to the size that LibRaw needs for its usual X-Trans method.
_MARGINS = ((0, 16), (0, 16), (0, 0))


def _passed(source: Path, name: str, *options: str) -> Path:
    command = [sys.executable, "-m", "gdl_denoise", str(source), "--only-image", "-q", *options]
    subprocess.run([*command, "-d", str(source.parent / name), "--format", "tif"], check=True)
    return source.parent / name


def _scores(scenes: list[Array], pattern: Array, full_well: float, preset: str, folder: Path) -> list[float]:
    for name, electrons in (("clean", None), ("noisy", full_well)):
        (folder / name).mkdir()
        for seed, scene in enumerate(scenes):
            save_raw(folder / name / f"{seed}.dng", capture(scene, pattern, electrons, seed), pattern)
    truth, developed = (_passed(folder / name, f"developed {name}", "--sigma", "0") for name in ("clean", "noisy"))
    for path in sorted(developed.iterdir()):
        # In a folder, the command passes over its own outputs.
        path.rename(path.with_name(path.name.replace("_denoised", "")))
    last, first = _passed(developed, "last", "--preset", preset), _passed(folder / "noisy", "first", "--preset", preset)

    def pictures(place: Path) -> list[Array]:
        return [corpus.read(path) / 257 for path in sorted(place.iterdir())]

    return [float(np.mean(list(map(corpus.psnr, pictures(it), pictures(truth))))) for it in (developed, last, first)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--preset", default="balanced")
    parser.add_argument("--pictures", type=int, default=6, help="How many of the McMaster set.")
    given = parser.parse_args()
    paths = sorted(corpus.folder("mcmaster").iterdir())[: given.pictures]
    scenes = [np.pad(corpus.read(path), _MARGINS, "symmetric") for path in paths]
    print(
        "| Sensor | Electrons at white | Noisy | Develop, then denoise | Denoise, then develop |\n" + "|---" * 5 + "|"
    )
    for name, pattern in PATTERNS.items():
        for full_well in _FULL_WELLS:
            with tempfile.TemporaryDirectory() as folder:
                scores = _scores(scenes, pattern, full_well, given.preset, Path(folder))
            print(f"| {name} | {full_well} |", *(f"{score:.2f} |" for score in scores), flush=True)


if __name__ == "__main__":
    main()
