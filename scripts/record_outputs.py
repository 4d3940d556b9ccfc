"""Store the outputs of a wide set of inputs, or compare today's with the stored ones, bit for bit.

Record before a change that must not alter any result, and compare after it. It needs no outside data, and uses only
the function and the command, so PYTHONPATH can point it at any version. Bits are equal only on one kind of processor.
"""

import contextlib
import dataclasses
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import tifffile
import zarr
from lab import noises
from lab.corpus import as_bytes, corrupted, read
from lab.raw_files import PATTERNS, capture, save_raw
from lab.volumes import WITH_BLOCKS
from PIL import Image
from scipy import ndimage

from gdl_denoise import denoise
from gdl_denoise.engine.arrays import Array

_SAMPLES = Path(__file__).parents[1] / "sample_images"
GREY, COLOUR = (read(_SAMPLES / f"{name}_clean.png").astype(float) for name in ("camera", "chelsea"))
_SMALL, _SMALL_COLOUR = GREY[30:126, 80:170], COLOUR[60:140, 60:150]
_PRESETS = ("paper", "fast", "balanced", "best")
Outputs = dict[str, Array]


def _noisy(clean: Array, corrupt: noises.Corruption | None = None) -> Array:
    return corrupted("record", clean, corrupt or noises.gaussian(15)).noisy


def _pictures() -> Iterator[tuple[str, Array]]:
    """One for each kind of noise, and for each way of storing values."""
    light = noises.gaussian(6)
    for name in ("camera_mixed", "camera_saltpepper", "coffee_phone", "coffee_mixed"):
        yield name, read(_SAMPLES / f"{name}.png")[40:168, 60:200]
    yield "grain", _noisy(_SMALL, noises.blurred(12, 1))
    yield "shot noise", _noisy(_SMALL, noises.poisson(40))
    yield "few photons", np.rint(_noisy(GREY[:128, :128], noises.poisson(0.8)) * 0.8 / 255).astype(np.uint16)
    yield "speckle", _noisy(GREY[:160, :160] + 5, noises.speckle(4))
    yield "stripes", _noisy(GREY[:128, :160], noises.chain(light, noises.stripes(8, 1), noises.stripes(6, 0)))
    yield "random impulses", _noisy(GREY[:128, :128], noises.chain(light, noises.impulses(10, tuple(range(256)))))
    yield "repeated pixels", as_bytes(_noisy(_SMALL_COLOUR)).repeat(2, 0).repeat(2, 1)
    yield "mosaic", capture(COLOUR[:121, :131], PATTERNS["Bayer"], 300)
    yield "grey as colour", _noisy(_SMALL)[..., None].repeat(3, 2)
    yield "clipped", as_bytes(_noisy(_SMALL * 1.6 - 40, noises.gaussian(25)))
    yield "no data", np.where(_SMALL > 215, np.nan, np.where(_SMALL < 8, -3e38, _noisy(_SMALL)))
    yield "clean", as_bytes(_SMALL)
    yield "booleans", _SMALL > 100
    yield "constant", np.full((20, 30), 7, np.int16)
    yield "sliver", _noisy(GREY[100:105, :70])


def _stacks() -> Iterator[tuple[str, Array, int | None]]:
    still = np.repeat(_SMALL[None], 7, 0)
    still[3] += 2500 * ndimage.gaussian_filter(np.pad([[1.0]], ((60, 35), (70, 19))), 1.5)
    yield "still", _noisy(still), None
    yield "panning", _noisy(np.stack([COLOUR[60:124, 60 + 3 * i : 124 + 3 * i] for i in range(5)])), -1
    yield "long", _noisy(np.stack([GREY[40:72, 90 + i // 3 : 122 + i // 3] for i in range(40)])), None
    yield "pages", _noisy(np.stack([GREY[:64, 90:154], 0 * GREY[:64, :64], GREY[150:214, 100:164]])), None
    yield "depth and time", _noisy(np.stack([still[:3, :48, :48], still[:3, 48:, 42:]], axis=1)), None
    spectra = ndimage.gaussian_filter1d(np.random.default_rng(0).random((3, 24)), 2)
    cube = _noisy(_SMALL_COLOUR @ spectra, noises.chain(noises.gaussian(8), noises.impulses(0.2, (900,))))
    yield "cube", cube, -1
    yield "cubes", np.stack([cube[:40], cube[40:]]), -1
    yield "stains", _noisy(np.stack([GREY[25 * i : 25 * i + 48, 80:128] for i in range(7)], axis=2)), -1


def _calls() -> Iterator[tuple[str, Array, dict[str, Any]]]:
    inputs = [(name, image, -1 if image.ndim == 3 else None) for name, image in _pictures()]
    for name, image, axis in (*inputs, *_stacks()):
        usual: list[dict[str, Any]] = [*({"preset": each} for each in _PRESETS[:3]), {"K": 3000}]
        for options in usual:
            yield f"{name} {options}", image, {"channel_axis": axis, **options}
        if name in ("camera_mixed", "coffee_phone", "speckle", "stripes", "mosaic", "still", "cube"):
            gaps = np.random.default_rng(0).random(image.shape[-3:-1] if axis else image.shape[-2:]) < 0.15
            choices: dict[str, dict[str, Any]] = {
                "best": {"preset": "best"},
                "bare": {"preset": "fast", "K": 3000},
                "auto": {"preset": "paper", "K": "auto"},
                "told": {"sigma": 12, "strength": 0.7, "chroma_strength": 1.5},
                "masked": {"mask": gaps},
                "filled": {"mask": gaps, "sigma": 0},
                "odd": {"patch_size": 5, "n_atoms": 40, "iterations": 2, "seed": 3, "separate_planes": True},
            }
            yield from ((f"{name} {key}", image, {"channel_axis": axis, **each}) for key, each in choices.items())
    yield "magnitudes", _noisy(np.pad(_SMALL, 20), noises.rician(15)), {"rician": True}
    wide = _noisy(np.tile(GREY[:80], 4))
    yield from ((f"tiles {preset}", wide, {"preset": preset}) for preset in _PRESETS[:3])
    yield "large", _noisy(np.tile(GREY, (6, 6))), {"preset": "fast"}


def _of_call(image: Array, options: dict[str, Any]) -> Outputs:
    fields = dataclasses.asdict(denoise(image, **options))
    fields |= fields.pop("noise")
    return {name: value if isinstance(value, np.ndarray) else np.array(repr(value)) for name, value in fields.items()}


def _commands() -> Iterator[list[str]]:
    """Writes the files that each command needs."""
    frames = as_bytes(_noisy(np.stack([GREY[40:104, 90 + i : 154 + i] for i in range(12)])))
    for folder in ("frames", "burst"):
        Path(folder).mkdir()
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(f"frames/{index}.png")
    for index in range(4):
        save_raw(f"burst/{index}.dng", capture(COLOUR[:128, :128], PATTERNS["Bayer"], 2000, index), PATTERNS["Bayer"])
    save_raw("xtrans.dng", capture(COLOUR[:126, :126], PATTERNS["X-Trans"], 300), PATTERNS["X-Trans"])
    Image.fromarray(np.dstack([as_bytes(_noisy(_SMALL_COLOUR)), as_bytes(4 * _SMALL[:80] - 60)])).save("alpha.png")
    Image.fromarray(np.eye(64, dtype=bool)).save("mask.png")
    tifffile.imwrite("channels.tif", frames.reshape(4, 3, 64, 64), imagej=True, metadata={"axes": "ZCYX"})
    store = zarr.open_group("store.zarr", mode="w")
    volume = _noisy(
        np.stack([GREY[z : z + 96] for z in range(6)]), noises.chain(noises.gaussian(9), noises.impulses(1))
    )
    store.create_array("0", data=as_bytes(volume), chunks=(2, 32, 32))
    described = {"axes": [{"name": each} for each in "zyx"], "datasets": [{"path": "0"}]}
    store.attrs["ome"] = {"version": "0.5", "multiscales": [described]}
    yield ["frames/0.png", "--save-dictionary", "atoms.npz", "--removed"]
    yield ["burst/0.dng", "xtrans.dng", "alpha.png", "channels.tif", "store.zarr"]
    yield ["frames", "--sequence", "--mask", "mask.png"]
    yield ["frames/1.png", "channels.tif", "--dictionary", "atoms.npz", "--K", "2000"]
    yield ["burst", "--sequence"]


def _of_command(arguments: list[str]) -> Outputs:
    with tempfile.TemporaryDirectory(dir=".") as folder:
        command = [sys.executable, "-c", WITH_BLOCKS.format(100_000), *arguments, "-d", folder, "--json"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        said = [{name: json.loads(line)[name] for name in ("K", "noise")} for line in done.stdout.splitlines()]
        files = {str(path.relative_to(folder)): path for path in sorted(Path(folder).rglob("*")) if path.is_file()}
        return {"JSON": np.array(repr(said))} | {
            name: read(path) if path.suffix == ".png" else np.fromfile(path, np.uint8) for name, path in files.items()
        }


def _all_outputs() -> Iterator[tuple[str, Outputs]]:
    for name, image, options in _calls():
        yield name, _of_call(image, options)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for arguments in _commands():
            yield " ".join(arguments), _of_command(arguments)


def _is_same(first: Array, second: Array | None) -> bool:
    return (
        second is not None
        and (first.dtype, first.shape) == (second.dtype, second.shape)
        and first.tobytes() == second.tobytes()
    )


@click.command(help=__doc__)
@click.argument("action", type=click.Choice(["store", "compare"]))
@click.option("--record", type=click.Path(path_type=Path), default="out/record.npz", show_default=True)
def main(action: str, record: Path) -> None:
    today = {f"{case}: {name}": values for case, outputs in _all_outputs() for name, values in outputs.items()}
    if action == "store":
        record.parent.mkdir(parents=True, exist_ok=True)
        np.savez(record, allow_pickle=False, **today)
        click.echo(f"stored {len(today)} outputs in {record}")
        return
    with np.load(record) as stored:
        changed = [name for name in stored.files if not _is_same(stored[name], today.get(name))]
        click.echo("".join(f"differs: {name}\n" for name in changed) + f"{len(changed)} of {len(stored.files)} differ")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
