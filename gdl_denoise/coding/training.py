"""Learn a dictionary from an image's training patches, and find the price at which the budget is spent."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.coder import PatchCoder, Whitener
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.patches import cut
from gdl_denoise.engine.arrays import Array, unit_rows
from gdl_denoise.engine.grid import Grid, frequency_radii
from gdl_denoise.engine.simd import padded
from gdl_denoise.engine.threads import run_all
from gdl_denoise.sparse.codes import Codes
from gdl_denoise.sparse.gdl import Learner, spend_budget
from gdl_denoise.sparse.pursuit import price_for

# In units of the noise variance. The best of 256 atoms gains about 9 on pure noise.
NOISE_PRICE = 10.5
_MOST_ATOMS_WHILE_LEARNING = 8
# So many patches tell the automatic budget to about 3%.
_ENOUGH_PATCHES = 6500
# Atoms span the features with this many times the noise's power, and as many as a grey patch has in any case.
_LIVE_POWER, _FEWEST_FEATURES = 1.15, 64


class Learning(NamedTuple):
    n_atoms: int
    iterations: int
    most_signals: int  # to learn from at a price; those with structure are preferred
    seed: int


class Budget(NamedTuple):
    price: float
    spent: int  # nonzeros over the training patches at that price
    suggested: int | None  # and at the price that the noise suggests
    detail: float = 0.0  # atoms a patch at that second price, noisier patches counting more


def training_signals(noisy: NoisyImage, grid: Grid, whitening: Array | None = None) -> Array:
    def of_band(band: Grid) -> Array:
        signals = noisy.signals(band)
        return signals if whitening is None else signals @ whitening

    return np.concatenate(run_all(of_band, grid.bands()))


def learn_as_published(
    noisy: NoisyImage, grid: Grid, learning: Learning, budget: int, progress: Callable[[float], None]
) -> tuple[Array, Codes]:
    """The paper's GDL: the dictionary, and the codes of the grid's patches."""
    learner = Learner(training_signals(noisy, grid), learning.n_atoms, np.random.default_rng(learning.seed))
    # One round of sPCA-rSVD per atom is enough on images.
    fit = spend_budget(learner, budget, learning.iterations, 1, lambda done: progress(done / learning.iterations))
    return fit.atoms, fit.codes.by_signal()


def _starting_atoms(signals: Array, live: Array, n_atoms: int, whitener: Whitener, rng: np.random.Generator) -> Array:
    """In whitened space, whose axes are frequencies: the lowest of those, then signals with structure."""
    features, (frequency, colour) = len(live), np.divmod(live, whitener.channels)
    order = np.argsort(frequency_radii(whitener.size)[frequency] * (1 + (colour > 0)), kind="stable")
    axes = np.eye(features, dtype=np.float32)[order[frequency[order] > 0][: n_atoms * 3 // 8]]
    energies = np.maximum(np.einsum("ij,ij->i", signals, signals) - features, 0) ** 0.5 + 1e-3
    drawn = signals[rng.choice(len(signals), n_atoms - len(axes), p=energies / energies.sum(dtype=float))]
    # A trace of noise parts signals drawn twice, and gives flat ones a direction.
    drawn = drawn + 1e-3 * rng.standard_normal(drawn.shape, np.float32)
    drawn[:, frequency == 0] = 0
    return unit_rows(np.vstack([axes, drawn]))


def _structured_signals(noisy: NoisyImage, grid: Grid, whitener: Whitener, wanted: int) -> tuple[Array, Array]:
    """Whitened signals, and which hold more than noise. The grid is taken by samples, until enough of them do."""
    signals, structured = [], []
    for sample in grid.samples(wanted):
        signals.append(training_signals(noisy, sample, whitener.forward))
        features = signals[-1].shape[1]
        structured.append(np.einsum("ij,ij->i", signals[-1], signals[-1]) > features + 1.5 * np.sqrt(2 * features))
        if sum(map(np.count_nonzero, structured)) >= wanted:
            break
    return np.concatenate(signals), np.concatenate(structured)


def _live_features(signals: Array) -> Array:
    """Those in which the picture shows above the noise. In most of the fine colour, atoms would learn only noise."""
    powers = np.einsum("ij,ij->j", signals, signals) / len(signals)
    count = padded(max(int(np.count_nonzero(powers > _LIVE_POWER)), _FEWEST_FEATURES))
    return np.sort(np.argsort(-powers, kind="stable")[:count])


def learn_whitened(
    noisy: NoisyImage,
    grid: Grid,
    whitener: Whitener,
    learning: Learning,
    budget: int | None,
    progress: Callable[[float], None],
) -> Array:
    """GDL on whitened patches. Each column update spends what the noise suggests, within `budget` if given."""
    rng, n_atoms = np.random.default_rng(learning.seed), learning.n_atoms
    signals, structured = _structured_signals(noisy, grid, whitener, learning.most_signals)
    chosen = np.sort(np.argsort(rng.random(len(signals)) - structured)[: learning.most_signals])
    chosen = chosen[structured[chosen]] if structured.sum() > 8 * n_atoms else chosen
    share = len(chosen) / max(structured.sum(), len(chosen)) * len(signals) / grid.total
    signals = signals[chosen]
    # A given budget may be meant to buy the faintest detail too. A measured spectrum may hide some of it, and the four
    # sites of a mosaic spread it over all frequencies.
    is_plain = budget is None and whitener.is_white and whitener.channels <= 3
    live = _live_features(signals) if is_plain else np.arange(signals.shape[1])
    signals = signals.take(live, axis=1)
    learner = Learner(signals, n_atoms, rng, _starting_atoms(signals, live, n_atoms, whitener, rng))
    rounds = learning.iterations
    for done in range(rounds):
        most = None if budget is None else round(budget * share)
        learner.update_columns(_MOST_ATOMS_WHILE_LEARNING, NOISE_PRICE, most)
        learner.update_rows(learner.codes.size, 1, restart=False)
        if done < rounds - 1:
            learner.revive_atoms()
        progress((done + 1) / rounds)
    return unit_rows(learner.atoms @ whitener.backward[live])


def settle_budget(coder: PatchCoder, noisy: NoisyImage, grid: Grid, budget: int | None, noise_price: float) -> Budget:
    """The least price at which the training patches take at most `budget` nonzeros; without one, `noise_price`."""

    def code_band(price: float, band: Grid) -> tuple[Array, float, float]:
        levels, gaps = noisy.levels(band)
        codes, gains = coder.code(cut(noisy.pixels, band, levels), gaps, price)
        # Free atoms cost no budget.
        real = np.isfinite(gains)
        variances = np.square(levels.scales[:, 0], dtype=float)
        return gains[real], variances[codes.signals[real]].sum(), variances.sum()

    def code_all(price: float) -> tuple[Array, float]:
        gains, atoms, patches = zip(*run_all(partial(code_band, price), grid.bands()), strict=True)
        return np.concatenate(gains), sum(atoms) / sum(patches)

    price = noise_price
    gains, detail = code_all(price)
    suggested = len(gains)
    if budget is None:
        return Budget(price, suggested, suggested, detail)
    while len(gains) <= budget and price > 1e-4 * noise_price:
        price /= 4
        gains, _ = code_all(price)
    price = price_for(gains, budget, price)
    return Budget(price, int(np.count_nonzero(gains > price)), suggested, detail)


def automatic_budget(coder: PatchCoder, noisy: NoisyImage, grid: Grid, price: float = NOISE_PRICE) -> Budget:
    """What the noise suggests. No price hangs on the count, so on a large grid it is taken from a sample."""
    counted = grid.samples(_ENOUGH_PATCHES)[0]
    budget = settle_budget(coder, noisy, counted, None, price)
    spent = round(budget.spent * grid.total / counted.total)
    return budget._replace(spent=spent, suggested=spent)
