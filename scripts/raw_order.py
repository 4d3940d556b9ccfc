"""Denoise the mosaic and then develop, against develop and then denoise, on simulated raw captures.

    python scripts/raw_order.py [--preset balanced] [--pictures 6]

Both orders go through the command, and are scored against the developed capture without noise.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import corpus
import numpy as np
import tifffile

from gdl_denoise.engine.arrays import Array

PATTERNS = {
    name: np.array([["RGB".index(letter) for letter in row] for row in rows.split()], np.uint8)
    for name, rows in {"Bayer": "RG GB", "X-Trans": "GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG"}.items()
}
BLACK, WHITE = 512, 16383
# A made-up camera with filters that overlap as real ones do. Its response to sRGB's primaries, and to white.
_MIXING = np.array([[0.66, 0.29, 0.05], [0.10, 0.72, 0.18], [0.03, 0.30, 0.67]])
_NEUTRAL = np.array([0.5, 1, 0.65])
_XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
_READ_NOISE = 2.0  # electrons
_FULL_WELLS = (250, 2000)  # electrons at white: high and middling ISO on a small sensor
# The pictures are mirrored out to the size that LibRaw needs for its usual X-Trans method.
_MARGINS = ((0, 16), (0, 16), (0, 0))


def capture(scene: Array, pattern: Array | None, full_well: float | None = None, seed: int = 0) -> Array:
    """The sensor's values for an 8-bit scene. Without a full well, they have no noise."""
    light = (scene / 255) ** 2.2 @ _MIXING.T * _NEUTRAL
    if pattern is not None:
        rows, columns = np.indices(light.shape[:2])
        light = light[rows, columns, pattern[rows % len(pattern), columns % len(pattern)]]
    if full_well:
        rng = np.random.default_rng(seed)
        light = rng.normal(rng.poisson(light * full_well), _READ_NOISE) / full_well
    return np.clip(np.rint(BLACK + light * (WHITE - BLACK)), 0, WHITE).astype(np.uint16)


def save_raw(path: Path | str, values: Array, pattern: Array | None, *more_tags: Any, is_dng: bool = True) -> None:
    def fractions(numbers: Array) -> list[int]:
        return [half for number in numbers.ravel() for half in (round(number * 10000), 10000)]

    tags = [
        (271, "s", 0, "Simulated"),
        (272, "s", 0, "Camera"),
        (50714, "I", 1, BLACK),
        (50717, "I", 1, WHITE),
        (50721, "2i", 9, fractions(_NEUTRAL[:, None] * _MIXING @ _XYZ_TO_SRGB)),
        (50728, "2I", 3, fractions(_NEUTRAL)),
        *more_tags,
    ]
    tags += [(50706, "B", 4, b"\1\4\0\0"), (50708, "s", 0, "Simulated Camera"), (50778, "H", 1, 21)] * is_dng
    if pattern is not None:
        tags += [(33421, "H", 2, pattern.shape), (33422, "B", pattern.size, pattern.tobytes())]
    layout = {"photometric": "linear_raw", "planarconfig": "contig"} if pattern is None else {"photometric": "cfa"}
    tifffile.imwrite(path, values, extratags=tags, metadata=None, subfiletype=0, **layout)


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
