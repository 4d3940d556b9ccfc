"""The outside test images, found through GDL_DENOISE_DATA, and the figures published for them."""

import itertools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from lab import noises
from PIL import Image

from gdl_denoise.engine.arrays import Array, middle

# Meng, Zhao, Leung and Xu: mean PSNR in E1 to E4, for DCT, K-SVD, BPFA and GDL.
PUBLISHED_METHODS = ("DCT", "K-SVD", "BPFA", "GDL")
PUBLISHED = {
    "lena": [
        (26.77, 26.99, 22.96, 27.55),
        (25.49, 25.33, 15.95, 25.73),
        (25.59, 25.69, 18.87, 26.33),
        (25.70, 25.62, 17.34, 26.35),
    ],
    "barbara": [
        (24.44, 24.69, 23.73, 24.02),
        (23.06, 22.56, 15.85, 23.12),
        (23.26, 23.15, 18.02, 23.52),
        (22.98, 22.90, 17.17, 23.49),
    ],
    "boat": [
        (25.10, 25.28, 20.07, 25.54),
        (24.15, 23.78, 16.06, 24.58),
        (24.18, 24.10, 19.72, 24.94),
        (24.19, 24.03, 18.41, 24.85),
    ],
    "fingerprint": [
        (21.79, 22.14, 23.12, 22.67),
        (21.09, 20.70, 15.91, 22.10),
        (21.18, 21.12, 18.71, 22.40),
        (21.07, 20.96, 17.55, 22.54),
    ],
    "house": [
        (26.45, 27.03, 23.83, 28.79),
        (25.51, 25.22, 16.02, 27.06),
        (25.73, 25.67, 19.60, 27.37),
        (25.48, 25.51, 18.47, 27.64),
    ],
    "peppers": [
        (24.62, 25.10, 23.48, 25.93),
        (23.61, 23.44, 15.84, 24.65),
        (23.72, 23.84, 18.39, 24.89),
        (23.61, 23.88, 17.18, 24.81),
    ],
}

_KINDS = (
    *("bayer_mosaic", "demosaiced_hot_pixels", "enlarged", "few_photons", "halftone", "jpeg_over_noise"),
    *("lamp_in_hdr", "magnitude", "pixel_doubled", "random_impulses", "stripes"),
)


class Case(NamedTuple):
    name: str
    noisy: Array
    clean: Array
    white: float | None = None  # if given, results are scored from zero to this
    rician: bool = False
    is_grey_stack: bool = False
    gain: float = 1.0  # otherwise they are multiplied by this

    def scored(self, image: Array) -> Array:
        """On a scale of 0 to 255."""
        return self.gain * image.astype(float) if self.white is None else np.clip(image * (255 / self.white), 0, 255)

    def psnr(self, image: Array) -> float:
        return psnr(self.scored(image), self.scored(self.clean))

    @property
    def channel_axis(self) -> int | None:
        return None if self.is_grey_stack or self.clean.ndim == 2 else -1


def folder(name: str) -> Path:
    path = Path(os.environ.get("GDL_DENOISE_DATA", "")) / name
    if "GDL_DENOISE_DATA" not in os.environ or not path.is_dir():
        raise SystemExit(f"Set GDL_DENOISE_DATA to a folder that holds {name}/ (see docs/quality.md).")
    return path


def read(path: Path) -> Array:
    if path.suffix == ".tif":
        return np.asarray(tifffile.imread(path))
    with Image.open(path) as image:
        return np.asarray(image)


def as_bytes(image: Array) -> Array:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def psnr(image: Array, clean: Array) -> float:
    """With a peak of 255, and at most 100 dB."""
    return float(10 * np.log10(255**2 / max(np.mean(np.square(image - clean.astype(float))), 255**2 * 1e-10)))


def corrupted(name: str, clean: Array, corrupt: noises.Corruption, variant: int = 0) -> Case:
    """The same name and variant always give the same noise."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), variant])
    return Case(name, corrupt(clean.astype(float), rng).astype(np.float32), clean)


def synthetic(name: str, corrupt: noises.Corruption) -> Callable[[], Iterator[Case]]:
    return lambda: (corrupted(path.stem, read(path), corrupt) for path in sorted(folder(name).iterdir()))


def paired(name: str, start: str = "") -> Callable[[], Iterator[Case]]:
    return lambda: (
        Case(path.stem, read(path), read(path.with_name(path.name.replace("_real", "_mean"))))
        for path in sorted(folder(name).glob(f"{start}*_real.*"))
    )


def faint(name: str) -> Callable[[], Iterator[Case]]:
    """Deeper pictures are scaled so that the reference's range is 255."""

    def scaled(case: Case) -> Case:
        return (
            case if case.noisy.dtype == np.uint8 else case._replace(gain=255 / float(np.ptp(case.clean.astype(float))))
        )

    return lambda: map(scaled, paired("faint", name)())


def kinds_of_noise() -> Iterator[Case]:
    """One pair for each kind."""
    for name in _KINDS:
        (case,) = paired("cases", name)()
        if name == "few_photons":
            yield Case(name, case.noisy.astype(np.float32), case.clean, float(case.clean.max()))
        else:
            yield Case(name, case.noisy, case.clean, 1 if name == "lamp_in_hdr" else 255, name == "magnitude")


def _busiest(picture: Array, side: int = 192) -> Array:
    """The square with most texture."""
    roughness = np.log(np.abs(np.gradient(picture.astype(float), axis=(0, 1))).sum(axis=0) + 1)
    squares = [
        np.s_[y : y + side, x : x + side]
        for y in range(0, len(picture) - side, 32)
        for x in range(0, picture.shape[1] - side, 32)
    ]
    return picture[max(squares, key=lambda square: roughness[square].mean())]


def textures(corrupt: noises.Corruption) -> Callable[[], Iterator[Case]]:
    """Foliage, fur, fabric and the like, from pictures that the calibration has not seen. Every other one is grey."""

    def cases() -> Iterator[Case]:
        for index, path in enumerate(
            path for name in ("mcmaster", "classic") for path in sorted(folder(name).iterdir())
        ):
            square = Image.fromarray(_busiest(read(path)))
            yield corrupted(path.stem, np.asarray(square.convert("L") if index % 2 else square), corrupt)

    return cases


def jpeg_over_noise(is_subsampled: bool) -> Callable[[], Iterator[Case]]:
    """The middle of each McMaster picture with white noise of 5, at qualities 50, 70 and 90 in turn."""

    def cases() -> Iterator[Case]:
        for path, quality in zip(sorted(folder("mcmaster").iterdir()), itertools.cycle((50, 70, 90))):
            corrupt = noises.chain(noises.gaussian(5), noises.jpeg(quality, is_subsampled))
            case = corrupted(f"{path.stem}-q{quality}", middle(read(path), 256), corrupt)
            yield case._replace(noisy=as_bytes(case.noisy))

    return cases


def mri_block() -> Case:
    block = read(folder("stacks") / "mri_ch2.tif")[70:102, 44:172, 26:154]
    return corrupted("mri", block, noises.gaussian(15))._replace(is_grey_stack=True)


def spectral_cube() -> Case:
    cube = np.moveaxis(read(folder("stacks") / "jasper_ridge.tif"), 0, -1)
    return corrupted("jasper_ridge", cube * (255 / cube.max()), noises.gaussian(15))


def videos() -> Iterator[Case]:
    for name in ("hypersmooth", "rafting"):
        yield corrupted(name, read(folder("stacks") / f"{name}.tif"), noises.gaussian(20))


def captures() -> Case:
    noisy, clean = (read(folder("stacks") / f"fmd_confocal_fish_{name}.tif") for name in ("noisy", "ref"))
    return Case("fish", noisy, np.broadcast_to(clean, noisy.shape), is_grey_stack=True)


def still_scenes() -> Iterator[Case]:
    """Nine frames each, in grey and in colour."""
    for path in (folder("classic") / "boat.png", min(folder("mcmaster").iterdir())):
        frames = np.repeat(read(path)[None, 128:384, 128:384], 9, axis=0)
        yield corrupted(path.stem, frames, noises.gaussian(20))._replace(is_grey_stack=frames.ndim == 3)


def paper_cell(image: str, series: str) -> list[Case]:
    clean = read(folder("classic") / f"{image}.png")
    return [corrupted(f"{image}-{series}", clean, corrupt, i) for i, corrupt in enumerate(noises.PAPER_SERIES[series])]


FAINT = ("w2s", "hagen", "s95", "mayo", "render", "stars")
REAL = ("sidd", "polyu", "fmd", "cc15", "confocal", *FAINT)
SETS: dict[str, Callable[[], Iterable[Case]]] = {
    **{f"set12-{sigma}": synthetic("set12", noises.gaussian(sigma)) for sigma in (0, 10, 15, 25, 50)},
    "mcmaster-25": synthetic("mcmaster", noises.gaussian(25)),
    **{name: faint(name) if name in FAINT else paired(name) for name in REAL},
    **{f"textures-{sigma}": textures(noises.gaussian(sigma)) for sigma in (0, 5)},
    "jpeg-444": jpeg_over_noise(False),
    "jpeg-420": jpeg_over_noise(True),
    "cases": kinds_of_noise,
    "mri": lambda: [mri_block()],
    "cube": lambda: [spectral_cube()],
    "video": videos,
    "captures": lambda: [captures()],
    "still": still_scenes,
    "ramp": synthetic("set12", noises.ramp(50)),
    "vignette": synthetic("set12", noises.vignette(10, 50)),
    "half": synthetic("set12", noises.left_half(30)),
    **{f"poisson-{peak}": synthetic("set12", noises.poisson(peak)) for peak in (10, 30, 100)},
    "blurred": synthetic("set12", noises.blurred(15, 1.0)),
    "hot-pixels": synthetic("set12", noises.chain(noises.gaussian(15), noises.impulses(1, (255,)))),
}
