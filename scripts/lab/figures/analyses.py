"""A picture of each analysis. Each function returns the figures that it measured, as Markdown."""

from pathlib import Path

import numpy as np
from lab import corpus, noises, scenes
from lab.figures.panels import save_row
from lab.figures.recipes import SAMPLES
from lab.ledger import table
from skimage import data, feature, filters

from gdl_denoise import analysis
from gdl_denoise.pictures.heat import heat_map, outline


def edges(path: Path) -> str:
    scores = []
    for seed in range(5):
        drawing = scenes.shapes(seed)
        noisy, truth = corpus.corrupted("shapes", drawing, noises.gaussian(40), seed).noisy, scenes.outlines(drawing)
        ours, sobel = analysis.edges(noisy), filters.sobel(noisy)
        tries = [feature.canny(noisy, width, low, 2 * low) for width in (1, 1.5, 2, 3) for low in (10, 15, 20, 30, 45)]
        canny = max(scenes.f_score(found, truth) for found in tries)
        scores.append([scenes.best_f_score(ours, truth), scenes.best_f_score(sobel, truth), canny])
    save_row(path, {"Input": noisy, "gdl-analyze edges": 255 * ours, "Sobel filter": 255 * sobel / sobel.max()})
    return table(["`edges`", "Sobel", "Canny"], [[f"{score:.3f}" for score in np.mean(scores, axis=0)]])


def complexity(path: Path) -> str:
    images = {
        "Flat": np.full((256, 256), 128, np.uint8),
        "Cartoon": scenes.shapes(0),
        "Photograph": corpus.read(SAMPLES / "camera_clean.png"),
        "Dense texture": data.grass()[:256, :256],
    }
    budgets = {name: analysis.complexity(image).K for name, image in images.items()}
    save_row(path, {f"{name}: K = {budgets[name]:,}": image for name, image in images.items()})
    return table(list(budgets), [list(budgets.values())])


def locate(path: Path) -> str:
    hits = 0
    for seed in range(200, 220):
        hidden = scenes.hidden_texture(seed)
        box, heat = analysis.locate(hidden.scene, hidden.examples)
        hits += hidden.holds_centre_of(box)
        if seed == 204:  # bricks, in the picture of the cameraman
            examples = np.block([hidden.examples[:2], hidden.examples[2:]])
            found = outline(heat_map((heat / heat.max()) ** 8), box)
            save_row(path, {"Four examples": examples, "Scene": hidden.scene, "Heat map and best box": found}, 320)
    return f"`locate` hits {hits} of 20\n"


def attention(path: Path) -> str:
    image = corpus.read(SAMPLES / "camera_clean.png")
    maps = dict(list(analysis.attention(image).items())[1::2])
    top = np.sqrt(max(each.max() for each in maps.values()))
    panels = {f"K = {budget:,}": heat_map(np.sqrt(each), top) for budget, each in maps.items()}
    save_row(path, {"Input": image, **panels}, 192)
    return table(["K", *map(str, maps)], [["Lit area", *(f"{np.mean(each > 0):.0%}" for each in maps.values())]])
