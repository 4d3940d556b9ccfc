"""Copy an HDF5 file, and overwrite the values of its pictures. All else keeps its very bytes."""

import io
import shutil
from typing import Any, BinaryIO

import h5py
import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.hdf5.reading import Native, Source
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem


def _whole(dataset: Any, values: Array, native: Native) -> Array:
    """With the frames that were not read back in their places."""
    if values.shape == dataset.shape:
        return values
    whole = dataset[...]
    for stored, ours in native.runs:
        whole[stored] = values[ours]
    return whole


def _overwrite(dataset: Any, values: Array) -> None:
    storage = dataset.id.get_create_plist()
    if not storage.get_nfilters():
        dataset[...] = values
        return
    # A chunk of another size moves, and the library would leave the old one in the file, with all that a mask hid.
    old: list[Any] = []
    dataset.id.chunk_iter(old.append)
    for chunk in old:
        dataset.id.write_direct_chunk(chunk.chunk_offset, bytes(chunk.size), chunk.filter_mask)
    # The new ones are compressed elsewhere, since writing to the dataset would read some of those just wiped.
    with h5py.File(io.BytesIO(), "w") as scratch:
        twin = h5py.h5d.create(scratch.id, b"twin", dataset.id.get_type().copy(), dataset.id.get_space(), storage)
        h5py.Dataset(twin)[...] = values
        for place in dataset.iter_chunks():
            skipped, content = twin.read_direct_chunk(corner := tuple(each.start for each in place))
            dataset.id.write_direct_chunk(corner, content, skipped)


def write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    source, outside, *_ = pictures[0].native
    with source.path.open("rb") as original:
        shutil.copyfileobj(original, stream)
    if Source.at(source.path) != source:
        raise FileProblem("it changed while it was being denoised")
    stream.flush()
    with h5py.File(stream, "r+") as file:
        for picture in pictures:
            native: Native = picture.native
            values = np.ascontiguousarray(picture.pixels).reshape(native.original.shape)
            if not np.array_equal(values, native.original, equal_nan=True):
                _overwrite(dataset := file[native.name], _whole(dataset, values, native))
    return [f"not denoised, since links to other files are never followed: {', '.join(outside)}"] if outside else []
