"""Statistics of small squares of an image, from which the estimator judges its noise."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.filters import halve
from gdl_denoise.engine.grid import Grid, cosine_waves
from gdl_denoise.noise.estimator.bands import AREAS, BANDS, CELL, averaging
from gdl_denoise.noise.level.reading import Reading
from gdl_denoise.noise.model import drawn_together
from gdl_denoise.noise.spectrum import opponent_colours

# The fits saw 160 cells. More make a verdict steadier, and are likelier to meet the quiet places of a large picture.
_ENOUGH_CELLS, MOST_CELLS, _STRIDES = 1400, 2048, (5, 21)
_COARSE_BLOCK = 8
_FINE = np.array([band.span > 0.1 and band.row + band.column > 1 for band in BANDS])
# Powers are held within this factor of the first reading, whose logarithm this is.
_LOG_REACH = 12
# Of the 49 squares of a cell, by rank.
_QUIETEST = (slice(0, 2), slice(3, 9), slice(12, 22))


class Cells(NamedTuple):
    """Arrays lead with the cell. There are always three opponent colours: a grey image has nothing in the last two."""

    powers: Array  # (3 × bands): their logarithms, over the first reading of the level
    traits: Array  # whatever else may tell noise from picture
    usable: Array
    brightness: Array  # (channels,)
    curve: Array  # (channels,): the log of the first reading's level curve, over that channel's typical level
    shares: Array  # (channels,): each channel's part of the typical level
    field: Array  # the log of its field
    reference: Array  # the log of the level that `powers` are relative to, over the typical level
    lean: Array  # (channels,): the median less the mean


def cell_grid(shape: tuple[int, ...], most: int = MOST_CELLS) -> Grid:
    """An odd stride meets every phase of a Bayer pattern, and of JPEG's blocks."""
    return Grid.strided(shape, CELL, Grid.sampling(shape, CELL, (_ENOUGH_CELLS, most), _STRIDES).stride | 1)


def _transformed(squares: Array) -> Array:
    """The DCT of (..., size, size), flattened."""
    size, waves = squares.shape[-1], cosine_waves(squares.shape[-1]).astype(np.float32)
    across = (squares.reshape(-1, size) @ waves.T).reshape(squares.shape)
    return (waves @ across).reshape(*squares.shape[:-2], -1)


def squares_of(image: Array, grid: Grid) -> Array:
    """(cells, channels, size, size), and so in memory: sums over interleaved channels are several times slower."""
    return np.ascontiguousarray(grid.windows(image)).reshape(grid.total, -1, grid.size, grid.size)


def coefficients_by_scale(image: Array, grid: Grid) -> dict[int, Array]:
    """The DCT of each cell, and of the blocks around it at coarser scales: (cells, channels, size²)."""
    found = {0: _transformed(squares_of(image, grid))}
    for scale in (1, 2, 3):
        image = halve(image)
        if scale > 1:
            lacking = [(0, max(_COARSE_BLOCK - side, 0)) for side in image.shape[:2]]
            padded = np.pad(image, [*lacking, (0, 0)], mode="symmetric")
            rows, columns = (
                np.clip(((starts + CELL // 2) >> scale) - _COARSE_BLOCK // 2, 0, side - _COARSE_BLOCK)
                for starts, side in zip(grid[:2], padded.shape, strict=False)
            )
            found[scale] = _transformed(squares_of(padded, Grid(rows, columns, _COARSE_BLOCK)))
    return found


def in_opponent_colours(by_scale: dict[int, Array], deviations: Array) -> dict[int, Array]:
    """Coefficients, with each channel over its deviation, (cells, channels)."""
    mixing = opponent_colours(deviations.shape[1]).T.astype(np.float32) / deviations[:, None]
    return {
        scale: mixing @ coefficients if mixing.shape[1] > 1 else mixing * coefficients
        for scale, coefficients in by_scale.items()
    }


def band_powers(by_scale: dict[int, Array]) -> Array:
    """(cells, 3, bands)."""
    powers = np.sum([np.tensordot(np.square(each), averaging(scale), 1) for scale, each in by_scale.items()], axis=0)
    if powers.shape[1] == 1:
        return np.pad(powers, ((0, 0), (0, 2), (0, 0)))
    return np.stack([powers[:, 0], powers[:, 1], powers[:, min(2, powers.shape[1] - 1) :].mean(axis=1)], axis=1)


def channel_independence(by_scale: dict[int, Array], levels: Array) -> float:
    """From 0, where the finest grain is the same in all channels, to 1, where each has its own."""
    if levels.shape[1] == 1:
        return 0.0
    alike = np.sqrt(levels.mean(axis=1, keepdims=True)) * np.ones_like(levels)
    fine = band_powers(in_opponent_colours({0: by_scale[0]}, alike))[..., _FINE].mean(axis=2) + 1e-9
    return float(min(1, median(fine[:, 1:].mean(axis=1) / fine[:, 0])))


def _peakedness(values: Array) -> Array:
    """The log of the mean square over the squared mean size: 0 for Gaussian values, and more for sparse ones."""
    values = np.abs(values.reshape(len(values), -1)) + 1e-7
    share = np.full(values.shape[1], 1 / values.shape[1], np.float32)
    return np.log(np.square(values) @ share / np.square(values @ share) * np.float32(2 / np.pi))


def _shape_traits(squares: Array, by_scale: dict[int, Array], powers: Array) -> list[Array]:
    """Noise is Gaussian in every domain; edges are sparse in space, and weave is sparse in frequency."""
    grey = squares.mean(axis=1)
    down, across = np.diff(grey, axis=1), np.diff(grey, axis=2)
    twists, blocks = np.diff(down, axis=2), halve(np.moveaxis(grey, 0, 2))
    traits = [_peakedness(each) for each in (down, across, twists, np.diff(np.moveaxis(blocks, 2, 0), axis=1))]
    members = (averaging(0) > 0).astype(np.float32)
    middle = np.array([band.scale == 0 and max(band.row, band.column) < 2 for band in BANDS])
    for colour in range(3):
        if colour >= by_scale[0].shape[1]:
            traits += traits[-4:]
            continue
        evened = by_scale[0][:, colour] / np.sqrt(powers[:, colour] @ members.T + 1e-12)
        for chosen in (middle, _FINE):
            part = evened.compress(members[:, chosen].any(axis=1), axis=1)
            # A screen or a weave raises the same few frequencies in cell after cell.
            usual = np.square(part).mean(axis=0) + 1e-6
            traits += [_peakedness(part), np.square(part) @ (np.log(usual / median(usual)) / len(usual))]
    # The colours of a picture change together with its brightness.
    for scale, chosen in ((0, middle), (2, ~middle)):
        part = by_scale[scale].compress(averaging(scale)[:, chosen].any(axis=1), axis=2)
        shared = np.square(np.einsum("nf,ncf->nc", part[:, 0], part[:, 1:])).sum(axis=1)
        energies = np.square(part).sum(axis=2)
        traits.append(shared / (energies[:, 0] * energies[:, 1:].sum(axis=1) + 1e-12))
    return traits


def _ground_traits(squares: Array, levels: Array) -> list[Array]:
    """The log variance of a cell's quietest 4×4 squares, over its level. They fit between strokes and between stars."""
    grey = np.moveaxis(squares.mean(axis=1), 0, 2)
    grey = grey - grey.mean(axis=(0, 1))
    means, powers = ((each[1:] + each[:-1]) / 2 for each in (halve(grey), halve(np.square(grey))))
    means, powers = ((each[:, 1:] + each[:, :-1]) / 2 for each in (means, powers))
    variances = np.sort((powers - np.square(means)).reshape(-1, len(squares)).T, axis=1).clip(0) / levels[:, None]
    return [np.log(variances[:, ranks].mean(axis=1) + 1e-3).clip(max=_LOG_REACH) / 3 for ranks in _QUIETEST]


def narrow_ground(cells: Cells) -> Array:
    """For each cell, the variance of its quieter 4×4 squares, in the units of its powers."""
    return np.exp(3 * cells.traits[:, 1])


def blockiness(image: Array) -> float:
    """How far the steps between pixels gather at every eighth one, as they do after JPEG compression."""
    excesses = []
    for lines in (image[:: len(image) // 128 + 1], image[:, :: image.shape[1] // 128 + 1].swapaxes(0, 1)):
        # The root keeps a few strong edges from outweighing many faint steps.
        steps = np.sqrt(np.abs(np.diff(np.einsum("ijc->ij", lines), axis=1))).mean(axis=0)
        phases = steps[: len(steps) // 8 * 8].reshape(-1, 8).mean(axis=0) + 1e-6
        excesses.append(np.log(phases.max() / median(phases)))
    return min(*excesses, 0.5)


class Measured(NamedTuple):
    cells: Cells
    deviations: Array  # (cells, channels): the units of the powers
    typical: Array  # (channels,): the first reading's usual level
    independence: float


def measure_cells(image: Array, missing: Array | None, reading: Reading, grid: Grid) -> Measured:
    """Of an image whose missing values have been filled."""
    squares, by_scale = squares_of(image, grid), coefficients_by_scale(image, grid)
    values = np.sort(squares.reshape(*squares.shape[:2], -1), axis=2)
    brightness, centres = by_scale[0][..., 0] / CELL, [each + (CELL - 1) / 2 for each in grid[:2]]
    lean = values[..., 7 * CELL : 9 * CELL].mean(axis=2) - brightness
    usable = reading.blocks.usable_near(*centres).ravel()
    usable |= not usable.any()

    field = reading.level.field_at(*centres).ravel() + 1e-3
    curve = reading.level.curve_at(brightness)
    curve += 1e-4 * curve.mean()
    typical = np.exp(np.log(curve[usable]).mean(axis=0))
    clipped = reading.clipping.touches(values).mean(axis=2, dtype=np.float32)
    levels = curve * field[:, None] * reading.blocks.left_by(clipped)
    independence = channel_independence({0: by_scale[0][usable]}, levels[usable])
    deviations = np.sqrt(drawn_together(levels, independence))
    by_scale = in_opponent_colours(by_scale, deviations)
    powers = band_powers(by_scale)

    logs = np.log(powers.reshape(len(powers), -1) + 1e-30).clip(-_LOG_REACH / 2, _LOG_REACH)
    is_colour = image.shape[2] > 1
    logs[:, len(BANDS) :] *= is_colour
    reference = np.log(curve.mean(axis=1) / typical.mean() * field)
    spread = np.sqrt(np.square(values - brightness[..., None]).mean(axis=2)) + 1e-6
    columns = [
        *_ground_traits(squares, levels.mean(axis=1)),  # `narrow_ground` reads the second
        *_shape_traits(squares, by_scale, powers),
        (lean / spread).mean(axis=1) * 3,
        (squares[..., 1:] == squares[..., :-1]).mean(axis=(1, 2, 3)),
        clipped.mean(axis=1),
        0 if missing is None else 3 * squares_of(missing, grid).mean(axis=(1, 2, 3)),
        brightness.mean(axis=1).clip(-0.5, 2),
        np.log(field) / 2,
        (reference - np.log(field)) / 2,
        np.log(powers.sum(axis=1) @ AREAS + 1e-3).clip(max=_LOG_REACH) / 3,
        # The same in all cells: how strong the grain is beside the picture's range, and how much there is to go by.
        np.log(typical.mean()).clip(-20, 0) / 4 + 2,
        np.log(min(image.shape[0] * image.shape[1] / 256**2, 1)) / 2,
        4 * np.sqrt(blockiness(image)) - 0.5,
        independence * is_colour,
        is_colour,
    ]
    traits = np.column_stack(np.broadcast_arrays(*columns)).astype(np.float32)
    shares = np.broadcast_to(typical / typical.sum(), curve.shape)
    cells = Cells(logs, traits, usable, brightness, np.log(curve / typical), shares, np.log(field), reference, lean)
    return Measured(cells, deviations, typical, independence)
