"""What the last stage sees of a simulated picture, and what any choice of its gains would cost there."""

from typing import NamedTuple

import cv2
import numpy as np
from lab.calibration.examples import in_working_values
from lab.simulation import faint, hard_pairs, pairs
from lab.simulation.tools import Rng, one_of
from scipy import ndimage

from gdl_denoise.engine.arrays import Array, channel_mean
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.frame import Frame
from gdl_denoise.region import Region
from gdl_denoise.restore.analyse import analyse
from gdl_denoise.restore.filtering.scales import FullSize, denoise_smaller_copies
from gdl_denoise.restore.filtering.shrinkage import CELL, Shrinkage, by_cell
from gdl_denoise.restore.filtering.stages import Work
from gdl_denoise.restore.learn import learn, silent
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Layout
from gdl_denoise.temporal.window import Window

KINDS = {
    pairs.white: 16,
    pairs.textured: 3,
    pairs.developed: 7,
    pairs.from_camera: 12,
    pairs.from_compact_camera: 8,
    pairs.micrograph: 8,
    pairs.grainy: 5,
    pairs.reworked: 6,
    hard_pairs.compressed_drawing: 2,
    pairs.rendered: 5,
    hard_pairs.page: 4,
    hard_pairs.sparse: 16,
    hard_pairs.swamped: 4,
    hard_pairs.resampled: 3,
    hard_pairs.overlaid: 2,
    hard_pairs.clipped: 2,
    faint.featureless: 7,
    faint.dim: 12,
    faint.puncta: 8,
}
_SIDE, _CELLS = 160, 512


class Example(NamedTuple):
    """Arrays lead with a sample of the cells. With v = (gains, 1), a cell's error is v·products·v."""

    facts: Array
    doubt: Array
    products: Array  # over the picture's error without this stage
    light: Array  # v·light, summed, is the share by which the light of bright things is off
    weights: Array  # of the cells, which add up to one
    kind: Array  # its place in KINDS


def _last_work(frame: Frame, full_size: FullSize) -> tuple[Work, Shrinkage]:
    *stages, shrinkage = full_size.recipe.stages
    assert isinstance(shrinkage, Shrinkage)
    seen: list[Work] = []

    def keep(work: Work) -> Array:
        seen.append(work)
        return work.estimate

    recipe = full_size.recipe._replace(stages=[*stages, keep])
    full_size._replace(recipe=recipe).denoise(Region.all_of(frame.pixels.shape[:2]))
    return seen[0], shrinkage


def _attempt(rng: Rng) -> Example | None:
    kind = one_of(rng, list(KINDS), list(KINDS.values()))
    pair = kind(rng, _SIDE)
    if pair.noisy is pair.clean:
        return None
    settings = Settings.checked(preset=one_of(rng, ["fast", "balanced", "best"], (8, 15, 0.5)))
    plan, _, _, frame = analyse(Frame(pair.noisy), settings)
    noise, settings, window = frame.known_noise, plan.settings, Window([frame])
    share = noise.to_remove(1).confidence.share
    if plan.all(Layout) or noise.is_none or share < 0.3 or settings.preset.effort is None or len(pair.clean) < 100:
        return None
    if frame.units.is_logarithmic:
        return None
    learned = learn([frame], plan, None, silent)
    beneath = denoise_smaller_copies(window, settings)
    work, shrinkage = _last_work(frame, FullSize.of(window, settings, learned.coder, learned.budget, beneath))
    evidence, clean = shrinkage.evidence(work), in_working_values(pair.clean, plan.steps)

    estimate = work.estimate + np.float32(1 - share) * work.removed
    error = noise.unbiased(estimate, np.arange(len(clean)), np.arange(clean.shape[1])) - clean
    terms = np.dstack(
        [*(np.float32(share) * each[: len(clean), : clean.shape[1]] for each in evidence.parts), channel_mean(error)]
    )
    terms /= np.sqrt(np.square(error).mean())
    grey = channel_mean(clean)[..., 0]
    is_bright = ndimage.binary_dilation(grey >= np.quantile(grey, 0.95), iterations=2)
    # Light that chance alone would move by much is not to be kept exactly.
    chance = channel_mean(frame.pixels - clean).std() * np.sqrt(is_bright.sum())
    light = ((grey - np.quantile(grey, 0.1))[is_bright].sum() + 5 * chance) / np.sqrt(np.square(error).mean())

    # Cells with a large error are drawn more often, and count less.
    odds = np.sqrt(by_cell(np.square(terms[..., -1:])).ravel() + 0.3) * (
        1 + by_cell(1.0 * is_bright[..., None]).ravel()
    )
    chosen = rng.choice(len(odds), _CELLS, p=odds / odds.sum(dtype=float))
    weights = 1 / odds[chosen] / (1 / odds[chosen]).sum()

    def picked(values: Array) -> Array:
        return values.reshape(len(odds), -1)[chosen]

    # A cell's gains reach a little into its neighbours.
    products = picked(by_cell(box_mean((terms[..., None] * terms[..., None, :]).reshape(*grey.shape, -1), 1)))
    products[:, -1] += max(1 - np.square(terms[..., -1]).mean(), 0)
    lights = picked(by_cell(terms * is_bright[..., None])) * (weights[:, None] * len(odds) * CELL**2 / light)
    return Example(
        picked(evidence.facts).astype(np.float16),
        picked(evidence.doubt),
        products.reshape(_CELLS, terms.shape[2], -1),
        lights.astype(np.float32),
        weights.astype(np.float32),
        np.array(list(KINDS).index(kind)),
    )


def batch(seed: int, index: int, size: int) -> Example:
    """The same arguments always give the same examples."""
    cv2.setNumThreads(1)
    rng, examples = np.random.default_rng([seed, index, 1]), list[Example]()
    with use_threads(1):
        while len(examples) < size:
            if (example := _attempt(rng)) is not None:
                examples.append(example)
    return Example(*map(np.stack, zip(*examples, strict=True)))
