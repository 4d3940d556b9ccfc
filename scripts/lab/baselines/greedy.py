"""Baselines that code by OMP: MOD (Engan, Aase and Husøy), K-SVD (Aharon, Elad and Bruckstein) and the DCT."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from gdl_denoise.coding import aggregation
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.patches import Strip, Synthesis, paste
from gdl_denoise.coding.training import training_signals
from gdl_denoise.engine.arrays import Array, dense, unit_rows
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.matrix import add_row, dot
from gdl_denoise.engine.simd import aligned_zeros, pad_columns
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.sparse.codes import Codes
from gdl_denoise.sparse.learn import as_matrix
from gdl_denoise.sparse.pursuit import Coder

# Atoms and rebuilt signals.
Estimate = tuple[Array, Array]
Coding = Callable[[Array, Array], Codes]
Update = Callable[[Array, Array, Codes], tuple[Array, Codes]]

# Elad and Aharon's factor on σ in the error bound.
_GAIN = 1.15
# The K-SVD paper replaces atoms that are nearly unused, or nearly copies of others.
_FEWEST_USERS, _MOST_ALIKE = 4, 0.99


def fixed_sparsity(nonzeros: int) -> Coding:
    return lambda atoms, signals: Coder(atoms).code_all(signals, nonzeros)[0]


def error_bound(sigma: float, most: int) -> Coding:
    """Add atoms until the residual is no more than the noise, or there are `most`."""

    def code(atoms: Array, signals: Array) -> Codes:
        coder = Coder(atoms)

        def code_span(span: slice) -> Codes:
            needs = np.einsum("ij,ij->i", signals[span], signals[span]) - signals.shape[1] * (_GAIN * sigma) ** 2
            active = np.flatnonzero(needs > 0).astype(np.int32)
            codes, _ = coder.code(signals[span][active], most, needs=needs[active])
            return codes._replace(signals=active[codes.signals] + np.int32(span.start))

        return Codes.joined(run_all(code_span, spans(len(signals), 4096)))

    return code


def rebuild(codes: Codes, atoms: Array, count: int) -> Array:
    return as_matrix(codes, (count, len(atoms))).astype(np.float32) @ atoms


def mod_update(atoms: Array, signals: Array, codes: Codes) -> tuple[Array, Codes]:
    """All atoms at once, by least squares."""
    matrix = as_matrix(codes, (len(signals), len(atoms)))
    fitted = np.linalg.lstsq((matrix.T @ matrix).toarray(), matrix.T @ signals, rcond=None)[0]
    lengths = np.linalg.norm(fitted, axis=1).astype(np.float32)
    return np.where(lengths[:, None] > 1e-6, unit_rows(fitted), atoms), codes._replace(
        values=codes.values * lengths[codes.atoms]
    )


@kernel
def _refit_atoms(residual: Array, atoms: Array, codes: Codes, starts: Array, total: Array) -> None:
    for atom in range(len(atoms)):
        for i in range(starts[atom], starts[atom + 1]):
            add_row(residual, np.intp(codes.signals[i]), codes.values[i], atoms, atom)
        # Power iterations from the old atom, which is already close to the leading singular vector.
        for _ in range(3):
            for j in range(total.shape[1]):
                total[0, j] = 0
            for i in range(starts[atom], starts[atom + 1]):
                add_row(
                    total,
                    0,
                    dot(residual, np.intp(codes.signals[i]), atoms, atom),
                    residual,
                    np.intp(codes.signals[i]),
                )
            length = np.sqrt(dot(total, 0, total, 0))
            for j in range(total.shape[1] if length > 0 else 0):
                atoms[atom, j] = total[0, j] / length
        for i in range(starts[atom], starts[atom + 1]):
            codes.values[i] = dot(residual, np.intp(codes.signals[i]), atoms, atom)
            add_row(residual, np.intp(codes.signals[i]), -codes.values[i], atoms, atom)


def ksvd_update(atoms: Array, signals: Array, codes: Codes) -> tuple[Array, Codes]:
    """Each atom in turn, with its coefficients, by a rank-one fit over the signals that already use it."""
    codes, fitted = codes.by_atom(), pad_columns(atoms)
    residual = pad_columns(signals - rebuild(codes, atoms, len(signals)))
    starts = np.searchsorted(codes.atoms, np.arange(len(atoms) + 1))
    _refit_atoms(residual, fitted, codes, starts, aligned_zeros(1, fitted.shape[1]))
    return fitted[:, : atoms.shape[1]], codes


def drawn_atoms(signals: Array, n_atoms: int, rng: np.random.Generator) -> Array:
    usable = np.flatnonzero(signals.any(axis=1))
    return unit_rows(signals[rng.choice(usable, n_atoms, replace=False)])


def alternate(signals: Array, atoms: Array, coding: Coding, update: Update, iterations: int) -> Iterator[Estimate]:
    """The estimate after each round of coding and updating."""
    for _ in range(iterations):
        atoms, codes = update(atoms, signals, coding(atoms, signals))
        rebuilt = rebuild(codes, atoms, len(signals))
        yield atoms, rebuilt
        alike = np.abs(np.tril(atoms @ atoms.T, -1)).max(axis=1) > _MOST_ALIKE
        idle = np.flatnonzero(alike | (np.bincount(codes.atoms, minlength=len(atoms)) < _FEWEST_USERS))
        worst = np.argsort(-np.square(signals - rebuilt).sum(axis=1))[: len(idle)]
        atoms = atoms.copy()
        atoms[idle] = unit_rows(signals[worst] + 1e-9)


def overcomplete_dct(size: int = 8, per_side: int = 16) -> Array:
    waves = np.cos(np.pi * np.outer(np.arange(per_side), np.arange(size)) / per_side)
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    return unit_rows(np.kron(waves, waves))


def denoise_image(noisy: Array, sigma: float, iterations: int) -> tuple[Array, Array, Array]:
    """Elad and Aharon's denoiser: K-SVD from the overcomplete DCT, which 0 iterations leave as it is.

    Returns the image, the atoms and the usage map.
    """
    scene, coding, atoms = NoisyImage(dense(noisy[..., None])), error_bound(sigma, 32), overcomplete_dct()
    if iterations:
        signals = training_signals(scene, Grid.spread(noisy.shape, 8))
        atoms = deque(alternate(signals, atoms, coding, ksvd_update, iterations), 1)[0][0]
    grid = Grid.strided(noisy.shape, 8, 1)
    image, usage = average(scene, grid, lambda signals: coding(atoms, signals), atoms)
    # Their estimate keeps the noisy image with a weight of 30 / σ against one for each patch.
    weight, patches = (
        30 / sigma,
        box_sum(np.pad(np.ones((*grid.shape, 1)), ((0, 7), (0, 7), (0, 0))), 7, 0)[..., 0],
    )
    return (weight * noisy + patches * image) / (weight + patches), atoms, usage


def average(scene: NoisyImage, grid: Grid, code: Callable[[Array], Codes], atoms: Array) -> tuple[Array, Array]:
    """The plain mean of the coded patches of a grey image, and the usage map."""
    synthesis = Synthesis(pad_columns(atoms), len(atoms), doubt=0.0)

    def strip(band: Grid) -> Strip:
        flat = Strip.flat(band, scene.levels(band)[0], scene.pixels.shape[1])
        return paste(code(scene.signals(band)), synthesis, flat)

    image, usage = aggregation.average(run_all(strip, grid.bands(16384)), grid, scene.pixels.shape)
    return image[..., 0], usage
