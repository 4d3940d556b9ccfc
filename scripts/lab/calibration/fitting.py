"""Fit the estimator's coefficients toward what its errors cost in a denoised picture."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from lab.calibration.examples import Example

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.estimator.bands import AREAS, BANDS, leakage
from gdl_denoise.noise.estimator.network import WEIGHT_OF_BAND, judge, knot_weights

Coefficients = dict[str, Array]

_BATCH, _CELLS_A_STEP = 32, 96
_RATE, _DECAY = 3e-3, 0.05
# A squared error of about one grey level is beneath notice.
_UNNOTICED = 0.7
# A picture without added noise has grain of its own, and may lose about this much of it: 42 dB.
_OWN_GRAIN = 4.0
# Every decibel by which a result is worse than its input counts this many times more.
_HARM = 2.0
# The share of the noise that even a good filter lets through in a flat area.
_LET_THROUGH = 0.01
# Weights, beside the cost in the picture, of reporting the truth: the spectrum, the level, and whiteness.
_TRUE_SPECTRUM, _TRUE_LEVEL, _TRUE_WHITENESS = 0.25, 0.3, 0.1


def initial(rng: np.random.Generator, traits: int) -> Coefficients:
    powers = 3 * len(BANDS)
    facts, width, context, heads = powers + traits, 48, 96, 2
    hidden = {
        "alone_1": (facts, 64),
        "usual": (facts, 64),
        "alone_2": (64, width),
        "context": (facts + (1 + heads) * width, context),
        "among": (width, width),
        "informed": (context, width),
        "check_1": (powers + width, width),
        "check_2": (width, width),
        "summary_1": (powers + context + 3 * width, 192),
        "summary_2": (192, 128),
    }
    outputs = {
        "attend": (width, heads),
        "scores": (width, 4 + WEIGHT_OF_BAND.max()),
        "trust": (context, 3),
        "reading": (facts, 1),
        "kind": (128, 4),
        "correction": (128, powers),
        "unmixing": (powers, powers),
    }
    coefficients = {}
    for name, (inputs, size) in (hidden | outputs).items():
        matrix = rng.standard_normal((inputs, size)) * (1.2 if name in hidden else 0.05) / np.sqrt(inputs)
        coefficients[name] = np.vstack([np.zeros(size), matrix]).astype(np.float32)
    return coefficients


def _soft_size(errors: Any, knee: float) -> Any:
    return jnp.sqrt(errors**2 + knee**2) - knee


def losses(coefficients: Coefficients, example: Example, help_left: float = 0.0) -> dict[str, Any]:
    """For one picture. `cost` is the log of a shrinkage filter's error over what it would be with the true noise."""
    cells, truth = jax.tree.map(lambda each: each if each.dtype == bool else each.astype(np.float32), example)
    verdict = judge(jnp, coefficients, cells, help_left * jnp.where(truth.is_white, 10, -10))
    colours = jnp.where(cells.traits[0, -1] > 0, 1 / 3, jnp.array([1.0, 0, 0]))
    areas = (colours[:, None] * AREAS).ravel()
    weights = jnp.exp(truth.unit)[:, None] * areas / len(truth.unit)
    assumed = jnp.exp(verdict.level)[:, None] * (jnp.exp(verdict.power) @ leakage()).ravel()
    signal, noise = jnp.exp(truth.signal), jnp.exp(truth.level[:, None] + truth.noise)
    total = signal + noise + 1e-9

    has_noise = (weights * noise).sum() > _UNNOTICED / 2
    unnoticed = jnp.where(has_noise, _UNNOTICED, _OWN_GRAIN)

    # Each coefficient keeps 1 − assumed / total of itself, or nothing. The last term keeps a slope beyond that.
    least = (weights * (signal / total + _LET_THROUGH) * noise).sum() + unnoticed
    excess = jnp.square(jnp.minimum(assumed, total) - noise) / total
    excess += 0.3 * signal * jnp.log(jnp.maximum(assumed / total, 1))
    # The bias of one cell is mostly chance, so the truth is that of all cells of its brightness.
    hats = knot_weights(jnp, cells.brightness)
    true_shift = (hats * truth.bias[..., None]).sum(axis=0) / (hats.sum(axis=0) + 1)
    # White noise has its clipping undone by a model, and the lean of its values is no concern of the estimator.
    bias = (hats * (verdict.shift - true_shift * ~truth.is_white)).sum(axis=2) / truth.grey_level
    error = least + (weights * excess).sum() + jnp.square(bias).mean()
    harm = jnp.maximum(jnp.log(error / ((weights * noise).sum() + unnoticed)), 0)
    cost = jnp.log(error / least) + _HARM * has_noise * harm

    # Noise that is beneath notice need not be reported right.
    by_band = [(jnp.exp(truth.unit) @ each) / len(truth.unit) for each in (assumed, noise)]
    misses = jnp.log((by_band[0] + unnoticed) / (by_band[1] + unnoticed))
    by_cell = [jnp.exp(truth.unit) * (each @ areas) + unnoticed for each in (assumed, noise)]
    whole = jnp.log(by_cell[0].mean() / by_cell[1].mean())
    return {
        "cost": cost,
        "spectrum": _soft_size(misses, 0.15).reshape(3, -1).mean(axis=1) @ colours,
        "level": _soft_size(jnp.log(by_cell[0] / by_cell[1]), 0.3).mean() + truth.is_white * _soft_size(whole, 0.03),
        "whiteness": has_noise * optax.sigmoid_binary_cross_entropy(verdict.white_odds, truth.is_white.astype(float)),
    }


def _objective(coefficients: Coefficients, examples: Example, help_left: float) -> Any:
    parts = jax.vmap(losses, (None, 0, None))(coefficients, examples, help_left)
    truthfulness = _TRUE_SPECTRUM * parts["spectrum"] + _TRUE_LEVEL * parts["level"]
    return (parts["cost"] + truthfulness + _TRUE_WHITENESS * parts["whiteness"]).mean()


def _some(examples: Example, rng: np.random.Generator) -> Example:
    """A few examples, each with a run of its cells. Those are stored in random order."""
    count, cells = examples.cells.usable.shape
    chosen, start = rng.integers(count, size=_BATCH), rng.integers(cells - _CELLS_A_STEP + 1)
    run = slice(start, start + _CELLS_A_STEP)
    return jax.tree.map(lambda each: each[chosen, run] if each.shape[1:2] == (cells,) else each[chosen], examples)


def fit(examples: Example, steps: int, seed: int, observe: Callable[[int, Coefficients], None]) -> Coefficients:
    """`observe` is shown the coefficients after each tenth of the steps."""
    rng = np.random.default_rng(seed)
    coefficients = initial(rng, examples.cells.traits.shape[2])
    rate = optax.warmup_cosine_decay_schedule(0, _RATE, steps // 30, steps, _RATE / 200)
    optimiser = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adamw(rate, weight_decay=_DECAY))

    @jax.jit
    def step(coefficients: Any, state: Any, some: Example, help_left: float) -> tuple[Any, Any]:
        updates, state = optimiser.update(jax.grad(_objective)(coefficients, some, help_left), state, coefficients)
        return optax.apply_updates(coefficients, updates), state

    state = optimiser.init(coefficients)
    for done in range(1, steps + 1):
        # Left to itself, the fit would call all noise white before it had learned to describe any other.
        help_left = max(1 - 8 * done / steps, 0.0)
        coefficients, state = step(coefficients, state, _some(examples, rng), help_left)
        if done % (steps // 10) == 0:
            observe(done, coefficients)
    return {name: np.asarray(values) for name, values in coefficients.items()}


measure = jax.jit(jax.vmap(losses, (None, 0)))
