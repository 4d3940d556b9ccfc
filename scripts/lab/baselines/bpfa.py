"""Beta-process factor analysis (Zhou, Chen, Paisley, Ren, Sapiro and Carin), by Gibbs sampling.

    signal = (z ∘ s) @ atoms + noise        atom ~ N(0, I / features)      s ~ N(0, 1 / γs)
    z ~ Bernoulli(π),  π ~ Beta(a / K, b (K − 1) / K)                      noise ~ N(0, I / γε)

with vague gamma priors on both precisions. It is told neither the noise level nor the sparsity.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.patches import patch_means
from gdl_denoise.coding.training import training_signals
from gdl_denoise.engine.arrays import Array, dense, unit_rows
from gdl_denoise.engine.grid import Grid

_VAGUE = 1e-6


def _svd_start(signals: Array, n_atoms: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The singular vectors, fully used; any further atoms come from the prior, unused."""
    left, strengths, right = np.linalg.svd(signals, full_matrices=False)
    rank = min(n_atoms, len(strengths))
    atoms = rng.standard_normal((n_atoms, signals.shape[1])) / np.sqrt(signals.shape[1])
    codes = np.zeros((n_atoms, len(signals)), np.float32)
    atoms[:rank], codes[:rank] = right[:rank], (left * strengths).T[:rank]
    return atoms.astype(np.float32), codes


def sample(signals: Array, n_atoms: int, sweeps: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """The atoms and the codes, (signals, atoms), after each sweep. The arrays are reused."""
    count, features = signals.shape
    atoms, codes = _svd_start(signals, n_atoms, rng)
    residual = (signals - codes.T @ atoms).astype(np.float32)
    # Zhou's choices: b grows with the data, which keeps the codes sparse.
    prior_a, prior_b = 1 / n_atoms, count / 8 * (n_atoms - 1) / n_atoms
    shares = np.full(n_atoms, 0.01)
    weight_precision, noise_precision = 1 / (features * signals.var()), 4 / signals.var()
    for _ in range(sweeps):
        for k in range(n_atoms):
            users = np.flatnonzero(codes[k])
            weights = codes[k, users]
            residual[users] += np.outer(weights, atoms[k])
            precision = features + noise_precision * (weights @ weights)
            atoms[k] = noise_precision * (weights @ residual[users]) / precision + rng.standard_normal(
                features
            ) / np.sqrt(precision)

            # z is drawn with s integrated out, then s given z: one exact block step, which mixes faster than two.
            precision = weight_precision + noise_precision * float(atoms[k] @ atoms[k])
            means = (residual @ atoms[k]) * (noise_precision / precision)
            odds = (
                np.log(shares[k] / (1 - shares[k]))
                + 0.5 * np.log(weight_precision / precision)
                + 0.5 * precision * means**2
            )
            users = np.flatnonzero(rng.random(count) < expit(odds))
            codes[k] = 0
            codes[k, users] = means[users] + rng.standard_normal(len(users)) / np.sqrt(precision)
            residual[users] -= np.outer(codes[k, users], atoms[k])
        used = np.count_nonzero(codes, axis=1)
        shares = np.clip(rng.beta(prior_a + used, prior_b + count - used), 1e-30, 1 - 1e-9)
        weight_precision = (
            rng.gamma(_VAGUE + used.sum() / 2) / (_VAGUE + np.square(codes).sum(dtype=float) / 2) + _VAGUE
        )
        noise_precision = rng.gamma(_VAGUE + residual.size / 2) / (_VAGUE + np.square(residual).sum(dtype=float) / 2)
        yield atoms, codes.T


def denoise_image(noisy: Array, sweeps: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The mean over the later sweeps of the averaged patches; the last atoms, and their usage map."""
    scene, grid = NoisyImage(dense(noisy[..., None] / 255)), Grid.spread(noisy.shape, 8)
    signals = training_signals(scene, grid)
    total = np.zeros(signals.shape, np.float32)
    for sweep, (atoms, codes) in enumerate(sample(signals, 256, sweeps, rng)):
        if sweep >= sweeps // 2:
            total += codes @ atoms / (sweeps - sweeps // 2)
    patches = total.reshape(*grid.shape, 8, 8) + patch_means(scene.pixels, grid)[..., None]
    counts = np.count_nonzero(codes, axis=1).reshape(grid.shape)
    sums = np.zeros((3, *noisy.shape))
    for y, x in np.ndindex(8, 8):
        sums[:, grid.rows[:, None] + y, grid.columns + x] += [patches[..., y, x], counts, np.ones(grid.shape)]
    return 255 * sums[0] / sums[2], unit_rows(atoms), sums[1] / sums[2]
