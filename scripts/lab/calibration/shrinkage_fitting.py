"""Fit the rule of the last stage toward the least error in decibels, with the light of bright things kept."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from lab.calibration.shrinkage import KINDS, Example
from lab.simulation import faint

from gdl_denoise.engine.arrays import Array
from gdl_denoise.restore.filtering.shrinkage import OCTAVES, gains

Rule = dict[str, Array]

_WIDTHS, _BATCH, _RATE, _DECAY = (48, 32), 24, 5e-3, 0.03
# Light that is off by a tenth costs about as much as 0.4 dB.
_LIGHT, _LIGHT_KNEE = 1.3, 0.03
# A loss counts this many times more than a gain.
_HARM = 2.0
# Real pictures differ from simulated ones, so a change must gain this much more than it risks.
_CAUTION = 0.4
# In an empty field, an error that gathers in a few places is an invented spot, so its fourth power counts too.
_PEAKS, _FEATURELESS = 2.0, list(KINDS).index(faint.featureless)


def losses(rule: Rule, example: Example) -> dict[str, Any]:
    """For one picture. Errors are over that without the stage, and `light` is the share by which that is off."""
    found = gains(jnp, rule, example.facts.astype(np.float32), example.doubt)
    terms = jnp.concatenate([found, jnp.ones_like(found[:, :1])], axis=1)
    errors = ((example.products * terms[:, None]).sum(axis=2) * terms).sum(axis=1)
    before = example.weights @ example.products[:, -1, -1]
    error = example.weights @ errors
    changes = ((example.products[:, :-1, :-1] * found[:, None]).sum(axis=2) * found).sum(axis=1)
    return {
        "error": jnp.log(error / before),
        "change": example.weights @ changes / before * (example.kind != _FEATURELESS),
        "light": (terms * example.light).sum(),
        "peaks": jnp.log(example.weights @ jnp.square(errors / before)) / 2 * (example.kind == _FEATURELESS),
    }


measure = jax.jit(jax.vmap(losses, (None, 0)))


def _objective(rule: Rule, examples: Example) -> Any:
    parts = measure(rule, examples)
    light = jnp.hypot(parts["light"], _LIGHT_KNEE)
    return (
        parts["error"]
        + _HARM * jnp.maximum(parts["error"], 0)
        + _LIGHT * light
        + _CAUTION * parts["change"]
        + _PEAKS * parts["peaks"]
    ).mean()


def fit(examples: Example, steps: int, seed: int) -> Rule:
    rng, sizes = np.random.default_rng(seed), (examples.facts.shape[2], *_WIDTHS, 2 * OCTAVES + 1)
    rule = {
        name: np.vstack([np.zeros(size), rng.standard_normal((inputs, size)) * spread / inputs**0.5]).astype(np.float32)
        for name, inputs, size, spread in zip(("first", "second", "gains"), sizes, sizes[1:], (1, 1, 0.1), strict=False)
    }
    # It starts near to changing nothing.
    rule["gains"][0] = -1.0
    rate = optax.warmup_cosine_decay_schedule(0, _RATE, steps // 30, steps, _RATE / 200)
    optimiser = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adamw(rate, weight_decay=_DECAY))

    @jax.jit
    def step(rule: Any, state: Any, some: Example) -> tuple[Any, Any]:
        updates, state = optimiser.update(jax.grad(_objective)(rule, some), state, rule)
        return optax.apply_updates(rule, updates), state

    state = optimiser.init(rule)
    for _ in range(steps):
        chosen = rng.integers(len(examples.kind), size=_BATCH)
        rule, state = step(rule, state, Example(*(each[chosen] for each in examples)))
    return {name: np.asarray(values) for name, values in rule.items()}
