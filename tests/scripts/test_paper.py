import sys
from collections import deque
from pathlib import Path

import numpy as np
import pytest
from lab.baselines import bpfa, efficient, greedy
from lab.corpus import psnr, read
from lab.paper import planted
from sklearn.decomposition import sparse_encode
from support import ROOT, SAMPLES, crop, listing, noisy, run


def script(name):
    return [sys.executable, str(ROOT / "scripts" / name)]


@pytest.mark.parametrize("method", planted.METHODS)
def test_every_method_recovers_most_atoms_at_low_noise(method):
    assert planted.METHODS[method](planted.plant("1", 0.02), 60)["DR"][-1] > 60


def test_l1_coding_agrees_with_scikit_learn():
    problem = planted.plant("1", 0.05)
    atoms, signals = problem.atoms.astype(float), problem.noisy[:50].astype(float)
    expected = sparse_encode(signals, atoms, algorithm="lasso_lars", alpha=0.1)
    np.testing.assert_allclose(efficient.lasso(atoms, signals, 0.1, np.zeros((50, 50))), expected, atol=5e-3)


def test_the_ksvd_update_is_a_rank_one_fit():
    signals = planted.plant("1", 0.01).noisy[:200] * 2.0 ** -np.arange(20, dtype=np.float32)
    atom = greedy.unit_rows(np.ones((1, 20)))
    fitted, _ = greedy.ksvd_update(atom, signals, greedy.fixed_sparsity(1)(atom, signals))
    assert abs(fitted[0] @ np.linalg.svd(signals)[2][0]) > 0.999


def test_the_error_bound_stops_as_soon_as_it_is_met():
    problem = planted.plant("1", 0.05)
    codes = greedy.error_bound(0.05, 20)(problem.atoms, problem.noisy)
    assert (
        np.square(problem.noisy - greedy.rebuild(codes, problem.atoms, 1500)).sum(axis=1).max()
        < 20 * (1.16 * 0.05) ** 2
    )
    assert codes.size < 3.2 * 1500


def test_bpfa_infers_the_noise_level():
    problem = planted.plant("1", 0.05)
    atoms, codes = deque(bpfa.sample(problem.noisy, 50, 300, np.random.default_rng(0)), 1)[0]
    assert np.std(problem.noisy - codes @ atoms) == pytest.approx(0.05, rel=0.3)


def test_the_image_baselines_denoise():
    clean = crop(side=64)
    image = noisy(clean)
    results = [
        greedy.denoise_image(image, 20, 0),
        greedy.denoise_image(image, 20, 5),
        bpfa.denoise_image(image, 20, np.random.default_rng(0)),
    ]
    assert min(psnr(result[0], clean) for result in results) > psnr(image, clean) + 4


def test_the_quick_mode_writes_tables_and_plots_and_resumes():
    first = run("--quick", "--out", "out", command=script("reproduce_paper.py"))
    assert {"series.png", "series.md", "stability.png", "case.jpg", "images.md"} <= set(listing("out"))
    modified = Path("out/quick.json").stat().st_mtime_ns
    assert (
        run("series", "--quick", "--out", "out", command=script("reproduce_paper.py")).stdout[:400]
        == first.stdout[:400]
    )
    assert Path("out/quick.json").stat().st_mtime_ns == modified


def test_the_samples_are_what_their_script_makes():
    run("--out", "made", command=script("make_samples.py"))
    assert len(listing("made")) == len(list(SAMPLES.rglob("*.png")))
    for name in listing("made"):
        assert psnr(read(Path("made", name)), read(SAMPLES / name)) > 50
