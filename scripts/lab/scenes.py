"""Made-up scenes with a known answer, for measuring and showing the analyses."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import color, data

from gdl_denoise.engine.arrays import Array


def shapes(seed: int, side: int = 256) -> Array:
    """Overlapping ellipses and triangles in five flat greys."""
    rng, image = np.random.default_rng(seed), Image.new("L", (side, side), 128)
    draw = ImageDraw.Draw(image)
    for index in range(8):
        grey, (x, y) = (38, 173, 83, 218)[index % 4], rng.integers(0, side * 3 // 4, 2).tolist()
        if index % 2:
            draw.ellipse([x, y, *(rng.integers(side // 8, side // 3, 2) + np.array([x, y])).tolist()], grey)
        else:
            draw.polygon(
                [
                    x,
                    y,
                    x + side // 3,
                    y + int(rng.integers(side // 4)),
                    x + int(rng.integers(side // 4)),
                    y + side // 3,
                ],
                grey,
            )
    return np.asarray(image)


def outlines(drawing: Array) -> Array:
    edge = np.zeros(drawing.shape, bool)
    edge[:-1] |= drawing[1:] != drawing[:-1]
    edge[:, :-1] |= drawing[:, 1:] != drawing[:, :-1]
    return edge


def f_score(found: Array, truth: Array, tolerance: float = 2) -> float:
    if not found.any():
        return 0.0
    precision = np.mean(ndimage.distance_transform_edt(~truth)[found] <= tolerance)
    recall = np.mean(ndimage.distance_transform_edt(~found)[truth] <= tolerance)
    return float(2 * precision * recall / max(precision + recall, 1e-9))


def best_f_score(strength: Array, truth: Array) -> float:
    return max(f_score(strength > bar, truth) for bar in np.quantile(strength, np.linspace(0.8, 0.99, 20)))


class Hidden(NamedTuple):
    scene: Array
    examples: list[Array]
    box: tuple[int, int, int, int]

    def holds_centre_of(self, box: tuple[int, int, int, int]) -> bool:
        return all(0 <= box[axis] + box[axis + 2] / 2 - self.box[axis] < self.box[axis + 2] for axis in (0, 1))


def hidden_texture(seed: int, side: int = 80) -> Hidden:
    """A piece of a texture's right half pasted into a photograph, with examples from its left half."""
    rng = np.random.default_rng(seed)
    texture = (data.brick, data.grass, data.gravel)[seed % 3]()
    photograph = (data.camera, data.coffee, data.chelsea, data.astronaut)[seed % 4]()
    scene = photograph.copy() if photograph.ndim == 2 else np.rint(255 * color.rgb2gray(photograph)).astype(np.uint8)

    def piece(first_column: int) -> Array:
        y, x = rng.integers(512 - side), first_column + rng.integers(256 - side)
        return texture[y : y + side, x : x + side]

    top, left = (int(rng.integers(length - side)) for length in scene.shape)
    scene[top : top + side, left : left + side] = piece(256)
    return Hidden(scene, [piece(0) for _ in range(4)], (left, top, side, side))
