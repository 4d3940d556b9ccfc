"""Before and after for each recipe. The results come from the command, with the options that the manual gives."""

import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import OpenEXR
import tifffile
from astropy.io import fits
from lab import corpus, noises, series
from lab.figures.panels import save_row
from lab.simulation import textures
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from gdl_denoise.engine.arrays import Array

SAMPLES = Path(__file__).parents[3] / "sample_images"


def _run(*arguments: str | Path) -> None:
    """In the current folder, which is a scratch one."""
    subprocess.run([sys.executable, "-m", "gdl_denoise", "--quiet", *arguments], check=True)


def _read(name: str) -> Array:
    return corpus.read(Path(name))


def example(path: Path) -> None:
    Image.open(SAMPLES / "coffee_phone.png").save("input.png")
    _run("input.png")
    parts = {"Before": "", "After": "_denoised", "Atoms": "_dictionary", "Their use": "_usage"}
    save_row(path, {f"{label}: input{part}.png": _read(f"input{part}.png") for label, part in parts.items()})


def photograph(path: Path) -> None:
    clean = corpus.read(SAMPLES / "chelsea_clean.png")
    noisy = corpus.as_bytes(corpus.corrupted("photograph", clean, noises.poisson(50)).noisy)
    Image.fromarray(noisy).save("photo.png")
    _run("photo.png", "--removed")
    _run("photo.png", "--keep-grain", "0.3", "-o", "grain.png")
    panels = {
        "Before": noisy,
        "After": _read("photo_denoised.png"),
        "With --keep-grain 0.3": _read("grain.png"),
        "What --removed shows": _read("photo_removed.png"),
    }
    save_row(path, panels)


def burst(path: Path) -> None:
    # The seed picks the coffee cup for the scene.
    shots = series.burst(np.random.default_rng(0), side=256, sigma=30).noisy
    Path("shots").mkdir()
    for number, shot in enumerate(shots):
        Image.fromarray(shot).save(f"shots/{number}.png")
    _run("shots/0.png", "-o", "alone.png")
    _run("shots", "--sequence", "--merge", "-o", "merged.png")
    panels = {
        "Before: the first shot": shots[0],
        "The last shot": shots[-1],
        "The first, denoised alone": _read("alone.png"),
        f"After: {len(shots)} shots merged": _read("merged.png"),
    }
    save_row(path, panels)


def microscope(path: Path) -> None:
    """Fibres that drift through 12 frames, at a few photons a pixel."""
    rng = np.random.default_rng(1)
    fibres = ndimage.gaussian_filter(textures.filaments(rng), 0.8)
    photons = 0.5 + 8 * fibres / np.quantile(fibres, 0.99)
    clean = np.array([ndimage.shift(photons, (0.3 * time, 0.2 * time), order=1)[8:136, 8:136] for time in range(12)])
    noisy = rng.poisson(clean).astype(np.uint16)
    tifffile.imwrite("cells.ome.tif", noisy, metadata={"axes": "TYX"})
    _run("cells.ome.tif", "--float")
    stacks = {"Before": noisy, "After": _read("cells_denoised.ome.tif"), "The truth": clean}
    white = np.quantile(clean, 0.998)
    save_row(path, {label: stack[6] * (255 / white) for label, stack in stacks.items()})


def diffusion(path: Path) -> None:
    rng = np.random.default_rng(0)
    clean = series.diffusion(rng, (8, 64, 64), 32).clean
    noisy = noises.rician(90)(clean, rng).astype(np.float32)
    nibabel.Nifti1Image(noisy.T, np.eye(4)).to_filename("dwi.nii.gz")
    _run("dwi.nii.gz", "--rician", "--float")
    result = nibabel.Nifti1Image.from_filename("dwi_denoised.nii.gz").get_fdata().T
    stacks = {"Before": noisy, "After": result, "The truth": clean}
    save_row(path, {label: stack[10, 4] * (255 / clean[10, 4].max()) for label, stack in stacks.items()})


def budget(path: Path) -> None:
    Image.open(SAMPLES / "camera_ramp.png").save("input.png")
    panels = {"Before": _read("input.png")}
    for options in ("--preset paper --K 3000", "--preset paper --K 15000", "--K 15000"):
        _run("input.png", *options.split())
        panels[options] = _read("input_denoised.png")
    save_row(path, panels)


def video(path: Path) -> None:
    """A camera that pans through nine frames."""
    scene, rng = data.coffee(), np.random.default_rng(0)
    frames = [corpus.as_bytes(rng.normal(scene[150:278, left : left + 128], 25)) for left in range(280, 298, 2)]
    Path("frames").mkdir()
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(f"frames/{number}.png")
    _run("frames/4.png", "-o", "alone.png")
    _run("frames", "--sequence", "--only-image", "-d", "clean")
    panels = {"Before": frames[4], "This frame alone": _read("alone.png")}
    save_row(path, panels | {"After: with --sequence": _read("clean/4_denoised.png")})


def scan(path: Path) -> None:
    rng, clean = np.random.default_rng(0), corpus.read(SAMPLES / "camera_clean.png")
    marks = Image.new("L", clean.shape[::-1])
    draw = ImageDraw.Draw(marks)
    for x, y in rng.uniform(0, len(clean), (40, 2)).tolist():
        draw.circle((x, y), rng.uniform(0.5, 2), 255)
    for start in rng.uniform(0, len(clean), (3, 2)):
        draw.line((start + np.cumsum(rng.normal(4, 6, (10, 2)), axis=0)).ravel().tolist(), 255)
    marks.save("dust.png")
    dust = _read("dust.png")
    Image.fromarray(corpus.as_bytes(np.maximum(noises.blurred(10, 0.6)(clean, rng), dust))).save("scan.png")
    _run("scan.png", "--mask", "dust.png")
    save_row(path, {"Before": _read("scan.png"), "The mask": dust, "After": _read("scan_denoised.png")})


def stars(path: Path) -> None:
    rng, points = np.random.default_rng(0), np.zeros((256, 256))
    points[*rng.integers(256, size=(2, 150))] = 250 * (1 + rng.pareto(1, 150))
    nebula = ndimage.gaussian_filter(rng.standard_normal(points.shape), 14)
    clean = 100 + 14 * np.maximum(nebula / nebula.std(), 0) + ndimage.gaussian_filter(points, 1.3)
    fits.writeto("sky.fits", rng.poisson(clean).astype(np.int32))
    _run("sky.fits", "--float", "--removed")
    shown = {"Before": fits.getdata("sky.fits"), "After": fits.getdata("sky_denoised.fits"), "The truth": clean}
    panels = {label: 2.5 * (each - 85.0) for label, each in shown.items()}
    save_row(path, panels | {"What --removed shows": _read("sky_removed.png")})


def render(path: Path) -> None:
    """A photograph stands in for the scene, under the noise of a few paths a pixel."""
    light = (corpus.read(SAMPLES / "coffee_clean.png") / 255) ** 2.2
    noisy = light * np.random.default_rng(0).gamma(6, 1 / 6, (*light.shape[:2], 1))
    OpenEXR.File({}, {"RGB": noisy.astype(np.float32)}).write("render.exr")
    _run("render.exr")
    shown = {"Before": noisy, "After": OpenEXR.File("render_denoised.exr").channels()["RGB"].pixels, "The truth": light}
    save_row(path, {label: 255 * each.clip(0) ** (1 / 2.2) for label, each in shown.items()})
