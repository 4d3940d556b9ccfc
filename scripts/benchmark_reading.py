"""What reading a microscope's file costs, as a multiple of what its own library needs for the same values.

The two read by turns, in this process, with the libraries loaded. Time is the least processor time of all turns, and
memory is the peak of what Python and NumPy allocate. FILES are read besides those that the script writes.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import czifile
import h5py
import liffile
import nd2
import numpy as np
from lab import microscope_files as files
from rsciio import digitalmicrograph, emd, tia

from gdl_denoise.files.images import read_image
from gdl_denoise.files.problems import FileProblem

_SIDE = 1024


def _nd2(path: str) -> object:
    with nd2.ND2File(path) as file:
        return file.asarray(), file.voxel_size()


def _lif(path: str) -> object:
    with liffile.LifFile(path) as file:
        return [(image.asarray(), image.coords) for image in file.images]


def _czi(path: str) -> object:
    with czifile.CziFile(path) as file:
        return file.asarray(), file.metadata()


def _hdf5(names: list[str], path: str) -> object:
    with h5py.File(path) as file:
        return [file[name][...] for name in names]


_LIBRARIES: dict[str, Callable[[str], object]] = {
    ".nd2": _nd2,
    ".lif": _lif,
    ".czi": _czi,
    ".ser": tia.file_reader,
    ".emd": emd.file_reader,
    ".dm3": digitalmicrograph.file_reader,
    ".dm4": digitalmicrograph.file_reader,
}


def _save_hdf5(path: str, values: np.ndarray, **storage: object) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", data=values, **storage)


def _written(folder: str, planes: int) -> Iterator[Path]:
    """One at a time, each in place of the last."""
    values = np.random.default_rng(0).integers(500, 900, (planes, _SIDE, _SIDE), np.uint16)
    volumes = values.reshape(2, -1, 2, _SIDE, _SIDE)
    savers: dict[str, Callable[[str], None]] = {
        "stack.czi": partial(files.save_czi, tiles=[(0, (0, 0), volumes)]),
        "stack.lif": partial(files.save_lif, images=[("a", "TZCYX", volumes)]),
        "positions.lif": partial(files.save_lif, images=[("a", "TMCYX", volumes)]),
        "stack.ser": partial(files.save_ser, values=values),
        "berkeley.emd": partial(files.save_emd, values=values),
        "velox.emd": partial(files.save_velox, detectors={"HAADF": values}),
        "stack.dm3": partial(files.save_dm, values=values, units=("s", "nm", "nm")),
        "stack.dm4": partial(files.save_dm, values=values, units=("s", "nm", "nm")),
        "plain.h5": partial(_save_hdf5, values=values),
        "gzip.h5": partial(_save_hdf5, values=values, chunks=(1, 256, 256), compression="gzip", compression_opts=1),
    }
    for name, save in savers.items():
        save(str(path := Path(folder, name)))
        yield path
        path.unlink()


def _seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _row(path: Path, turns: int) -> str:
    try:
        names = [each.name for each in read_image(path).pictures]
    except FileProblem as problem:
        return f"| {path.name} | {problem} |"
    readers = (partial(_LIBRARIES.get(path.suffix, partial(_hdf5, names)), str(path)), partial(read_image, path))
    theirs, ours = np.min([[_seconds(each) for each in readers] for _ in range(turns)], axis=0) * 1000
    their_peak, our_peak = (_peak(each) / 1e6 for each in readers)
    times, peaks = f"{theirs:.1f} | {ours:.1f} | {ours / theirs:.2f}", f"{their_peak:.1f} | {our_peak / their_peak:.2f}"
    return f"| {path.name} | {times} | {peaks} |"


@click.command(help=__doc__)
@click.argument("others", metavar="[FILES]...", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--megapixels", default=64, show_default=True, help="Of each file that is written; a multiple of 4.")
@click.option("--turns", default=7, show_default=True)
def main(others: tuple[Path, ...], megapixels: int, turns: int) -> None:
    click.echo("| File | Library, ms | Ours, ms | Time | Library, MB | Memory |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for path in _written(folder, megapixels):
            click.echo(_row(path, turns))
    for path in others:
        click.echo(_row(path, turns))


if __name__ == "__main__":
    main()
