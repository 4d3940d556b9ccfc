"""Series of frames whose truth is known: a shaken burst, diffusion MRI, calcium imaging, fMRI and an sCMOS film."""

from typing import NamedTuple

import numpy as np
from lab import corpus
from lab.simulation import textures
from lab.simulation.tools import Rng
from scipy import ndimage
from skimage import data

from gdl_denoise.engine.arrays import Array


class Series(NamedTuple):
    noisy: Array
    clean: Array  # for a burst, its first frame
    change: Array  # what happens in it; for diffusion, each volume's direction times the root of its b-value


def _field(rng: Rng, shape: tuple[int, ...], width: float) -> Array:
    field = ndimage.gaussian_filter(rng.standard_normal(shape), width)
    return field / field.std()


def burst(rng: Rng, side: int = 224, shots: int = 8, sigma: float = 14) -> Series:
    """Shaken by up to 20 pixels and a degree, with a disc that crosses it. `change` is the disc's path."""
    scene, frames = data.astronaut() if rng.random() < 0.5 else data.coffee(), []
    corner, places = rng.integers(40, 400 - 40 - side, 2), np.indices((side, side)) - side / 2
    for shot in range(shots):
        angle, shift = np.radians(rng.uniform(-1, 1)) * bool(shot), rng.uniform(-20, 20, 2) * bool(shot)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        seen = np.tensordot(turn, places, 1) + shift[:, None, None]
        at = seen + (corner + side / 2)[:, None, None]
        frame = np.dstack([ndimage.map_coordinates(each * 0.8 + 25, at, order=5) for each in scene.transpose(2, 0, 1)])
        frame[np.hypot(seen[0], seen[1] - (shot - shots / 2) * side / 14) < side / 22] = (60, 190, 90)
        frames.append(frame)
    path = (np.abs(places[0]) < side / 22) & (np.abs(places[1]) < (shots + 2) * side / 28)
    return Series(corpus.as_bytes(rng.normal(frames, sigma)), frames[0], path)


def diffusion(rng: Rng, shape: tuple[int, ...] = (12, 44, 44), volumes: int = 48) -> Series:
    """Two families of bending fibres, and free water."""
    gradients = rng.standard_normal((volumes, 3))
    gradients *= (1000**0.5 * (np.arange(volumes) > 1) / np.linalg.norm(gradients, axis=1))[:, None]
    weights = np.square(gradients).sum(axis=1).reshape(-1, 1, 1, 1)
    shares = np.exp(2.5 * np.array([_field(rng, shape, 2.5) for _ in range(3)]))
    signals = [np.exp(-2.5e-3 * weights) * np.ones(shape)]
    for _ in range(2):
        fibres = np.array([_field(rng, shape, 6) for _ in range(3)])
        along = np.tensordot(gradients, fibres / np.linalg.norm(fibres, axis=0), 1)
        signals.append(np.exp(-0.3e-3 * weights - 1.4e-3 * along**2))
    clean = (1100 + 120 * _field(rng, shape, 1)) * np.einsum("k...,kv...->v...", shares / shares.sum(axis=0), signals)
    return Series(rng.normal(clean, 50).astype(np.float32), clean, gradients)


def calcium(rng: Rng, side: int = 72, frames: int = 60) -> Series:
    """Cells of 50 pixels, each of which now and then rises for one frame by 0.6 deviations."""
    rows, columns = np.indices((side, side))
    cells = np.array([np.hypot(rows - y, columns - x) <= 4 for y, x in rng.uniform(5, side - 5, (side**2 // 260, 2))])
    rest = 30 + 3 * _field(rng, (side, side), 1) + 12 * cells.any(axis=0)
    change = np.tensordot(1.0 * (rng.random((frames, len(cells))) < 0.06), cells, 1) * 0.6 * np.sqrt(rest)
    return Series(rng.poisson(rest + change).astype(np.uint16), rest + change, change)


def fmri(rng: Rng, shape: tuple[int, ...] = (6, 48, 48), volumes: int = 40) -> Series:
    """Sharply textured anatomy, in which two small regions are on and off by turns, by one deviation."""
    anatomy, places = 700 + 150 * np.sign(_field(rng, shape, 1.2)) + 50 * _field(rng, shape, 0.5), np.indices(shape)
    centres = rng.uniform(0.25, 0.75, (2, 3, 1, 1, 1)) * np.reshape(shape, (3, 1, 1, 1))
    active = (np.linalg.norm(places - centres, axis=1) < 4.2).any(axis=0)
    change = 20.0 * (np.arange(volumes) // 5 % 2).reshape(-1, 1, 1, 1) * active
    return Series(rng.normal(anatomy + change, 20).astype(np.float32), anatomy + change, change)


def outside(name: str) -> Series:
    """The draw of that name among the outside data."""
    import nibabel

    folder = corpus.folder("series")

    def read(part: str) -> Array:
        if name == "diffusion" and part == "change":
            weights, directions = (np.loadtxt(folder / f"diffusion_real.{each}") for each in ("bval", "bvec"))
            return (directions * np.sqrt(weights)).T
        path = next(each for each in folder.glob(f"{name}_{part}.*") if each.suffix in (".tif", ".gz"))
        return corpus.read(path) if path.suffix == ".tif" else np.asarray(nibabel.load(path).dataobj).T

    return Series(read("real"), read("mean").astype(float), read("change").astype(float))


def error(image: Array, clean: Array) -> float:
    return float(np.sqrt(np.square(image - clean).mean()))


def height_kept(result: Array, series: Series) -> float:
    """The change's amplitude, by least squares against what each place does on the whole, over that in the input."""
    weights = series.change - series.change.mean(axis=0)
    return float((result * weights).sum() / (series.noisy * weights).sum())


def error_elsewhere(result: Array, series: Series) -> float:
    """Over the input's."""
    still = series.change == 0
    return error(result[still], series.clean[still]) / error(series.noisy[still], series.clean[still])


def leak(result: Array, series: Series) -> float:
    """The share of a change's height that shows in the frame before it began."""
    starts = np.maximum(series.change[1:] - series.change[:-1], 0) * (series.change[:-1] == 0)
    return float(((result - series.clean)[:-1] * starts).sum() / np.square(starts).sum())


def anisotropy(volumes: Array, gradients: Array) -> Array:
    """Fractional anisotropy, of the tensor that fits the logarithms best."""
    design = np.column_stack([-np.einsum("vi,vj->vij", gradients, gradients).reshape(-1, 9), np.ones(len(gradients))])
    fits = np.linalg.pinv(design) @ np.log(np.maximum(volumes.reshape(len(volumes), -1), 1.0))
    rates = np.linalg.eigvalsh(fits[:9].T.reshape(-1, 3, 3))
    return np.sqrt(1.5 * 3 * rates.var(axis=1) / np.square(rates).sum(axis=1))


def read_by_scmos(rng: Rng, photons: Array) -> Array:
    """Each pixel has a read noise of its own, from a distribution with a long tail."""
    read_noise = 1.3 + np.exp(0.9 * rng.standard_normal(photons.shape[1:]))
    return (rng.poisson(photons) + read_noise * rng.standard_normal(photons.shape)).astype(np.float32)


def scmos(rng: Rng, side: int = 128, frames: int = 16) -> Series:
    """Dim fibres that stand still."""
    fibres = ndimage.gaussian_filter(textures.filaments(rng), 1.0)
    clean = np.repeat((2 + 25 * fibres / np.quantile(fibres, 0.99))[None, :side, :side], frames, axis=0)
    return Series(read_by_scmos(rng, clean), clean, 0 * clean)
