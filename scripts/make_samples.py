"""Make `sample_images/` from the CC0 pictures that scikit-image ships."""

from pathlib import Path

import click
import numpy as np
from lab import corpus, noises
from lab.simulation import camera
from PIL import Image
from skimage import data

NOISES = {
    "camera": {
        "ramp": noises.ramp(60),
        "saltpepper": noises.impulses(10),
        "mixed": noises.chain(noises.gaussian(20), noises.impulses(5)),
    },
    "brick": {"gaussian": noises.gaussian(25)},
    "chelsea": {"ramp": noises.ramp(60)},
    "coffee": {"mixed": noises.chain(noises.poisson(100), noises.impulses(3))},
}


def clean_picture(name: str) -> Image.Image:
    """The central square, at 256 pixels a side. Shrinking also removes most of the original's own noise."""
    image = Image.fromarray(getattr(data, name)())
    side = min(image.size)
    left, top = (image.width - side) // 2, (image.height - side) // 2
    return image.resize((256, 256), Image.Resampling.LANCZOS, (left, top, left + side, top + side))


def phone_pictures() -> list[Image.Image]:
    """Through the simulated camera, with its noise and without. The seed gives good light and heavy, blotchy noise."""
    scene = np.asarray(clean_picture("coffee"), np.float32) / 255
    shots = camera.photograph(np.random.default_rng(7), scene, False)
    return [Image.fromarray(corpus.as_bytes(255 * shot)).crop((70, 70, 326, 326)) for shot in shots]


@click.command(help=__doc__)
@click.option("--out", type=click.Path(path_type=Path), default=Path(__file__).parents[1] / "sample_images")
def main(out: Path) -> None:
    (out / "clean").mkdir(parents=True, exist_ok=True)
    for picture, folder in zip(phone_pictures(), (out, out / "clean"), strict=True):
        picture.save(folder / "coffee_phone.png")
    for name, corruptions in NOISES.items():
        clean = clean_picture(name)
        clean.save(out / f"{name}_clean.png")
        for kind, corrupt in corruptions.items():
            noisy = corpus.corrupted(f"{name}_{kind}", np.asarray(clean), corrupt).noisy
            Image.fromarray(corpus.as_bytes(noisy)).save(out / f"{name}_{kind}.png")
            clean.save(out / "clean" / f"{name}_{kind}.png")


if __name__ == "__main__":
    main()
