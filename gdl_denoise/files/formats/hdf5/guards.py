"""Guards against those damaged strings on which the HDF5 library would loop for ever, or crash."""

import contextlib
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

_BROKEN = "its strings are broken"
_HEAP = b"GCOL\1"
# A heap and each of its objects begin with 16 bytes. An object's number comes first, and is 0 for free space.
# Of the size only four bytes count here, since a file may have no more.
_HEADER = struct.Struct("<H6xI4x")
_ALIGNMENT = 8


def _has_an_end(heap: bytes) -> bool:
    """Strings lie in global heaps. The library steps through one by its objects' sizes, even if one is zero."""
    at = _HEADER.size
    while at + _HEADER.size <= len(heap):
        number, size = _HEADER.unpack_from(heap, at)
        if size > len(heap) - at or not (number or size):
            return False
        at += _HEADER.size + size + -size % _ALIGNMENT if number else size
    return True


class _Guarded(io.BufferedReader):
    """The library starts a read at each structure that it needs, so only heaps that it uses are checked."""

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer)
        if (start := memoryview(buffer))[: len(_HEAP)] == _HEAP:
            self.seek(-count, io.SEEK_CUR)
            if not _has_an_end(self.read(_HEADER.unpack_from(start)[1])):
                raise ValueError(_BROKEN)
        return count


def check_type(stored: Any) -> None:
    """Of an attribute or a dataset, by its identifier. A type of variable length must be a string or a sequence."""
    kind = stored.get_type()
    # The library takes all but strings for sequences. Their true kind, which is 0, is in four bits of the coded type.
    if kind.get_class() == h5py.h5t.VLEN and kind.encode()[3] & 0xF:
        raise ValueError(_BROKEN)


def check_all_types(holder: Any) -> None:
    """Of a group or a dataset that another library will read."""
    for index in range(h5py.h5a.get_num_attrs(holder.id)):
        check_type(h5py.h5a.open(holder.id, index=index))
    if isinstance(holder, h5py.Dataset):
        check_type(holder.id)


@contextlib.contextmanager
def opened_file(path: Path) -> Iterator[Any]:
    with _Guarded(io.FileIO(path)) as stream, h5py.File(stream) as file:
        yield file
