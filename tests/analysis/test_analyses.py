import sys
from pathlib import Path

import numpy as np
import pytest
from lab import noises, scenes
from lab.corpus import psnr, read
from PIL import Image, ImageSequence
from skimage import data, filters
from support import complaints, crop, noisy, records, run, sample, save_noisy

from gdl_denoise import analysis, denoise

ANALYZE = [sys.executable, "-c", "from gdl_denoise.cli.analyze import main; main()"]


@pytest.mark.parametrize("seed", [0, 1])
def test_edges_beat_sobel_under_noise(seed):
    drawing = scenes.shapes(seed)
    image, truth = noisy(drawing, noises.gaussian(40)), scenes.outlines(drawing)
    assert scenes.best_f_score(analysis.edges(image), truth) > scenes.best_f_score(filters.sobel(image), truth) + 0.1
    assert scenes.best_f_score(analysis.edges(drawing), truth) > 0.95


def test_complexity_ranks_flat_cartoon_photograph_and_texture():
    images = (
        np.full((128, 128), 90, np.uint8),
        scenes.shapes(0, 128),
        crop(side=128),
        data.grass()[:128, :128],
    )
    found = [analysis.complexity(image) for image in images]
    assert 0 == found[0].K < found[1].K < found[2].K < found[3].K
    assert found[2].per_patch == found[2].K / 121**2
    assert psnr(denoise(images[2], K=found[2].K, preset="paper").image, images[2]) == pytest.approx(30, abs=1)


def test_locate_finds_another_piece_of_a_texture():
    hidden = [scenes.hidden_texture(seed) for seed in range(100, 110)]
    assert sum(each.holds_centre_of(analysis.locate(each.scene, each.examples).box) for each in hidden) >= 8


def test_locate_is_not_drawn_by_contrast_and_follows_its_examples():
    scene = sample("camera_clean").copy()
    scene[10:74, 10:74] = 255 * (np.indices((64, 64)).sum(axis=0) // 8 % 2)
    places = {"brick": (180, 20), "gravel": (150, 180)}
    for name, (left, top) in places.items():
        scene[top : top + 64, left : left + 64] = getattr(data, name)()[300:364, 300:364]
    for name, place in places.items():
        box = analysis.locate(scene, [getattr(data, name)()[:200, :200]]).box
        assert scenes.Hidden(scene, [], (*place, 64, 64)).holds_centre_of(box)


def test_the_lit_area_grows_with_the_budget():
    maps = analysis.attention(crop(side=128))
    assert len(maps) == 8 and np.all(np.diff([np.mean(each > 0) for each in maps.values()]) > 0)


def test_the_commands():
    save_noisy("a.png", "chelsea", 64)
    save_noisy("examples/one.png", side=24)
    run("edges", "a.png", "-o", "edges.png", command=ANALYZE)
    assert read(Path("edges.png")).shape == (64, 64)
    (found,) = records(run("locate", "a.png", "--examples", "examples", "-o", "found.png", "--json", command=ANALYZE))
    left, top, *size = found["box"]
    assert size == [24, 24] and read(Path("found.png"))[top, left].tolist() == [0, 230, 255]
    for name in ("strip.png", "film.gif"):
        run("attention", "a.png", "-o", name, command=ANALYZE)
    with Image.open("strip.png") as strip, Image.open("film.gif") as film:
        assert strip.height == 64 and strip.width >= 8 * 64 and len(list(ImageSequence.Iterator(film))) == 8
    done = run("complexity", "a.png", "gone.png", "--psnr", 25, "--json", command=ANALYZE, status=1)
    assert records(done)[0]["K"] > 0 and complaints(done) == ["error: gone.png: no such file or directory"]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ("edges tiny.png -o b.png", 1),
        ("edges tiny.png -o tiny.png", 2),
        ("edges tiny.png", 2),
        ("attention tiny.png -o b.txt", 2),
    ],
)
def test_bad_input_gets_one_line(arguments, status):
    save_noisy("tiny.png", side=4)
    assert len(run(*arguments.split(), command=ANALYZE, status=status).stderr.splitlines()) == 1
