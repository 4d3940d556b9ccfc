"""Read those datasets of an HDF5 file that are pictures."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import axes
from gdl_denoise.files.formats.dimensions import spacing
from gdl_denoise.files.formats.hdf5.guards import check_type, opened_file
from gdl_denoise.files.formats.hdf5.roles import Candidate, candidate
from gdl_denoise.files.formats.hdf5.tree import Tree, attribute
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import Calibration, Data, Scale
from gdl_denoise.files.meaning.layers import by_values
from gdl_denoise.files.picture import Colour, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

# As in the sample that `by_values` takes, whose many strips cost as much as reading 100 MB.
_STRIP_ROWS = 16


class Source(NamedTuple):
    """The file, as it was when it was read."""

    path: Path
    size: int
    modified: int

    @classmethod
    def at(cls, path: Path) -> "Source":
        status = path.stat()
        return cls(path.absolute(), status.st_size, status.st_mtime_ns)


class Native(NamedTuple):
    source: Source
    outside: list[str]  # see `Tree`
    name: bytes  # of the dataset
    runs: list[tuple[slice, slice]]  # along the first axis: each in the dataset, and in `original`
    original: Array


def _runs(tree: Tree, found: Candidate) -> list[tuple[slice, slice]]:
    """NeXus keeps the dark frames and flat fields of a tomogram among its projections, and marks those with zero."""
    count = len(found.dataset)
    keys = (tree.beside(path, "image_key") for path in found.paths)
    key = next((each for each in keys if isinstance(each, h5py.Dataset) and each.shape == (count,)), None)
    if key is None or not found.leading or count == 1:
        return [(slice(0, count), slice(0, count))]
    check_type(key.id)
    edges = np.flatnonzero(np.diff(key[...] == 0, prepend=False, append=False)).reshape(-1, 2)
    ends = np.cumsum(edges[:, 1] - edges[:, 0]).tolist()
    return [(slice(a, b), slice(end - b + a, end)) for (a, b), end in zip(edges.tolist(), ends, strict=True)]


def _number(dataset: Any, *keys: str) -> float | None:
    values = (np.ravel(attribute(dataset, key)) for key in keys)
    return next((each.item() for each in values if each.size == 1 and each.dtype.kind in "uif"), None)


def _calibration(dataset: Any, data: Data | None) -> Calibration:
    """As the conventions of netCDF state it, which HDF5 itself has none for."""
    scale = Scale.stated(_number(dataset, "scale_factor") or 1, _number(dataset, "add_offset") or 0)
    mark = _number(dataset, "_FillValue", "missing_value")
    has_gaps = dataset.chunks and dataset.id.get_num_chunks() < math.prod(
        -(-length // side) for length, side in zip(dataset.shape, dataset.chunks, strict=True)
    )
    return Calibration(
        scales=(scale,),
        no_data=mark if mark is not None and math.isfinite(mark) else None,
        fill=dataset.fillvalue.item() if has_gaps else None,
        data=data,
    )


def _check_filters(found: Candidate) -> None:
    storage = found.dataset.id.get_create_plist()
    for number, *_ in map(storage.get_filter, range(storage.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise FileProblem(
                f"{found.paths[0]} is compressed with filter {number}, which h5py lacks; "
                "set HDF5_PLUGIN_PATH to a folder with its plug-in"
            )


def _telling(pixels: Array) -> Array:
    """Enough to judge them by. Labels and flags may lie anywhere, but not where most values differ from the next."""
    top = max(pixels.shape[1] - _STRIP_ROWS, 0) // 2
    strip = pixels[len(pixels) // 2, None, top : top + _STRIP_ROWS]
    return strip if (strip[:, :, 1:] != strip[:, :, :-1]).mean() > 0.5 else pixels


def _picture(found: Candidate, native: Native, is_alone: bool) -> Picture:
    size = (found.rows.length, found.columns.length, found.samples.length)
    pixels, lengths = native.original.reshape(-1, *size), [each.length for each in found.leading]
    lengths[:1] = [len(pixels) // math.prod(lengths[1:])] * bool(lengths)
    calibration = _calibration(found.dataset, found.data)
    data = found.data or by_values(_telling(pixels), calibration.no_data, is_alone=is_alone or found.is_declared)
    return Picture(
        pixels,
        {1: Colour.GREY, 3: Colour.RGB}.get(size[-1], Colour.CHANNELS),
        calibration=calibration,
        metadata=Metadata(
            spacing=spacing(found.leading, found.rows, found.columns),
            native_only=("the attributes and other datasets",),
        ),
        axes=axes.named((each.name for each in found.leading), lengths),
        name=found.paths[0],
        native=native,
    ).meaning(data=data)


def read(path: Path, limits: Limits) -> tuple[list[Picture], tuple[str, ...]]:
    """With the names of the arrays that are data, and were not read."""
    source = Source.at(path)
    with opened_file(path) as file:
        tree = Tree.of(file)
        arrays = [found for each in tree.datasets.items() if (found := candidate(tree, *each))]
        chosen = [each for each in arrays if not each.data] or arrays
        for found in sorted(chosen, key=lambda each: -each.dataset.size):
            planes, dtype = math.prod(each.length for each in found.leading), found.dataset.dtype
            limits.admit(planes, found.rows.length, found.columns.length, found.samples.length, dtype.itemsize)
            _check_filters(found)
        pictures, unread = [], [each.paths[0] for each in arrays if each.data and chosen is not arrays]
        for found in chosen:
            dataset, runs = found.dataset, _runs(tree, found)
            count = runs[-1][1].stop if runs else 0
            if others := len(dataset) - count:
                unread.append(f"{others} dark or flat frame(s) of {found.paths[0]}")
            if count:
                values = np.empty((count, *dataset.shape[1:]), dataset.dtype.newbyteorder("="))
                for run in runs:
                    dataset.read_direct(values, *run)
                native = Native(source, tree.outside, h5py.h5i.get_name(dataset.id), runs, values)
                pictures.append(_picture(found, native, is_alone=len(chosen) == 1))
    if not pictures:
        beyond = f"; {tree.outside[0]} lies in another file, and links are never followed" if tree.outside else ""
        raise FileProblem(f"it holds no picture, only spectra, tables or other data{beyond}")
    return pictures, tuple(unread)
