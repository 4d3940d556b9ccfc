"""How an image responds as its budget grows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdl_denoise.analysis.plane import working_plane
from gdl_denoise.coding.coder import PatchCoder, Rebuilt, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.training import Learning, learn_as_published, settle_budget
from gdl_denoise.engine.arrays import Array, value_span, whole_number
from gdl_denoise.engine.grid import TRAINING_PATCHES, Grid
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.options import ATOMS, ITERATIONS, PATCH_SIZE

# Shares of the training patches, which make 250 to 32,000 nonzeros on the paper's grids.
_ATTENTION_SHARES = tuple(2.0**power for power in range(-8, 0))
# Prices on a range of one, from far below a grey level of 16 bits to more than any patch holds.
_LOG_PRICES = (-12.0, 3.0)
_HALVINGS = 12


class Complexity(NamedTuple):
    K: int
    """Nonzeros over the training patches."""
    per_patch: float


class _Spender:
    """Codes one image as the paper does, at any price."""

    def __init__(self, pixels: Array, seed: int) -> None:
        self.scene = NoisyImage(pixels)
        self._learning = Learning(ATOMS, ITERATIONS, TRAINING_PATCHES, whole_number("seed", seed, 0))
        self.training = Grid.spread(pixels.shape, PATCH_SIZE)
        self._covering = Grid.strided(pixels.shape, PATCH_SIZE, min(self.training.stride, PATCH_SIZE // 2))
        self._use(PatchDictionary.of_cosines(ATOMS, PATCH_SIZE, pixels.shape[2]).atoms)

    def _use(self, atoms: Array) -> None:
        whitener = Whitener(Spectrum.white(self.scene.pixels.shape[2]), PATCH_SIZE)
        self._coder = PatchCoder(atoms, whitener, with_missing=False, plain=True)

    def learn(self, budget: int) -> None:
        self._use(learn_as_published(self.scene, self.training, self._learning, budget, lambda done: None)[0])

    def rebuild(self, price: float) -> Rebuilt:
        return self._coder.rebuild(self.scene, self._covering, price)

    def spent_at(self, price: float) -> int:
        return settle_budget(self._coder, self.scene, self.training, None, price).spent

    def price_of(self, budget: int) -> float:
        return settle_budget(self._coder, self.scene, self.training, budget, 0.1).price

    def least_budget(self, error: float) -> int | None:
        """The fewest nonzeros that bring the mean squared error down to `error`; None if none do."""
        cheap, dear = _LOG_PRICES
        for _ in range(_HALVINGS):
            middle = (cheap + dear) / 2
            reached = np.square(self.rebuild(10**middle).image - self.scene.pixels).mean() <= error
            cheap, dear = (middle, dear) if reached else (cheap, middle)
        return None if cheap == _LOG_PRICES[0] else self.spent_at(10**cheap)


def complexity(
    image: ArrayLike,
    psnr: float = 30.0,
    channel_axis: int | None = None,
    seed: int = 0,
    *,
    peak: float | None = None,
) -> Complexity:
    """The smallest budget whose rebuilt image reaches `psnr` dB.

    `peak` is by default the span of an integer dtype; for floats it is 1 if they lie from 0 to 1, and
    otherwise their span. Raises ValueError if no budget reaches `psnr`.
    """
    pixels, units = working_plane(image, channel_axis)
    if not np.isfinite(psnr):
        raise ValueError(f"psnr must be finite, not {psnr!r}")
    error = ((peak or value_span(np.asarray(image))) / units.scale) ** 2 * 10 ** (-max(psnr, 0) / 10)
    with use_threads(None):
        spender = _Spender(pixels, seed)
        budgets = [spender.least_budget(error)]
        # The best dictionary depends on the budget, and the budget on the dictionary.
        for _ in range(2):
            if budgets[-1]:
                spender.learn(budgets[-1])
                budgets.append(spender.least_budget(error))
    reached = [budget for budget in budgets if budget is not None]
    if not reached:
        raise ValueError(f"no budget reaches {psnr:g} dB; ask for less")
    return Complexity(min(reached), min(reached) / spender.training.total)


def attention(
    image: ArrayLike, budgets: Sequence[int] | None = None, channel_axis: int | None = None, seed: int = 0
) -> dict[int, Array]:
    """Usage maps, (height, width), by budget in rising order. The most striking parts light up first.

    One dictionary serves all budgets, so whatever is lit stays lit. By default there are eight, each twice the last.
    """
    pixels, _ = working_plane(image, channel_axis)
    with use_threads(None):
        spender = _Spender(pixels, seed)
        if budgets is None:
            budgets = [max(round(share * spender.training.total), 1) for share in _ATTENTION_SHARES]
        rising = sorted({whole_number("a budget", budget, 1) for budget in budgets})
        spender.learn(max(rising, default=1))
        return {budget: spender.rebuild(spender.price_of(budget)).usage for budget in rising}
