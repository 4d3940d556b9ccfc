"""Make the manual's pictures from the samples, and print the figures for the analyses."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
from lab import corpus, noises, scenes
from lab.ledger import table
from PIL import Image
from skimage import data, feature, filters

from gdl_denoise import analysis
from gdl_denoise.engine.arrays import Array
from gdl_denoise.pictures.heat import heat_map, outline, strip

SAMPLES = Path(__file__).parents[1] / "sample_images"


def save_row(path: Path, pictures: list[Array], height: int) -> None:
    images = [Image.fromarray(corpus.as_bytes(picture)).convert("RGB") for picture in pictures]
    fitted = [np.asarray(image.resize((image.width * height // image.height, height))) for image in images]
    Image.fromarray(strip(fitted)).save(path, quality=90, subsampling=0)


def front_page(out: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(shutil.copy(SAMPLES / "coffee_phone.png", folder))
        subprocess.run([sys.executable, "-m", "gdl_denoise", source], check=True)
        parts = [source.with_stem(source.stem + part) for part in ("", "_denoised", "_dictionary", "_usage")]
        save_row(out / "example.jpg", [corpus.read(path) for path in parts], 384)


def edges(out: Path) -> str:
    scores = []
    for seed in range(5):
        drawing = scenes.shapes(seed)
        noisy, truth = corpus.corrupted("shapes", drawing, noises.gaussian(40), seed).noisy, scenes.outlines(drawing)
        ours, sobel = analysis.edges(noisy), filters.sobel(noisy)
        tries = [feature.canny(noisy, width, low, 2 * low) for width in (1, 1.5, 2, 3) for low in (10, 15, 20, 30, 45)]
        canny = max(scenes.f_score(found, truth) for found in tries)
        scores.append([scenes.best_f_score(ours, truth), scenes.best_f_score(sobel, truth), canny])
    save_row(out / "edges.jpg", [noisy, 255 * ours, 255 * sobel / sobel.max()], 256)
    return table(["`edges`", "Sobel", "Canny"], [[f"{score:.3f}" for score in np.mean(scores, axis=0)]])


def complexity(out: Path) -> str:
    images = {
        "Flat": np.full((256, 256), 128, np.uint8),
        "Cartoon": scenes.shapes(0),
        "Photograph": corpus.read(SAMPLES / "camera_clean.png"),
        "Dense texture": data.grass()[:256, :256],
    }
    save_row(out / "complexity.jpg", list(images.values()), 192)
    return table(list(images), [[analysis.complexity(image).K for image in images.values()]])


def locate(out: Path) -> str:
    hits = 0
    for seed in range(200, 220):
        hidden = scenes.hidden_texture(seed)
        box, heat = analysis.locate(hidden.scene, hidden.examples)
        hits += hidden.holds_centre_of(box)
    save_row(out / "locate.jpg", [np.vstack(hidden.examples), hidden.scene, outline(heat_map(heat**8), box)], 320)
    return f"`locate` hits {hits} of 20\n"


def attention(out: Path) -> str:
    image = corpus.read(SAMPLES / "camera_clean.png")
    maps = dict(list(analysis.attention(image).items())[1::2])
    top = np.sqrt(max(each.max() for each in maps.values()))
    save_row(out / "attention.jpg", [image, *(heat_map(np.sqrt(each), top) for each in maps.values())], 192)
    return table(["K", *map(str, maps)], [["Lit area", *(f"{np.mean(each > 0):.0%}" for each in maps.values())]])


@click.command(help=__doc__)
@click.option("--out", type=click.Path(path_type=Path), default=SAMPLES.with_name("docs") / "pictures")
def main(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    front_page(out)
    for make in (edges, complexity, locate, attention):
        click.echo(make(out))


if __name__ == "__main__":
    main()
