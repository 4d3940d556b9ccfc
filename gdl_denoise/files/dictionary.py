"""Saved dictionaries: an .npz of plain arrays.

Version 1 holds `format_version`, `patch_size`, `channels`, `layout` and `atoms`. Every later release must
keep reading it.
"""

import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.files.problems import FileProblem, explain

FORMAT_VERSION = 1
# The order of an atom's values, slowest first.
_LAYOUT = "row,column,channel"
# Twice the largest dictionary that the options allow, in float64.
_LARGEST_BYTES = 1 << 26


def write_dictionary(stream: BinaryIO, dictionary: PatchDictionary) -> None:
    np.savez(
        stream,
        format_version=FORMAT_VERSION,
        patch_size=dictionary.size,
        channels=dictionary.channels,
        layout=_LAYOUT,
        atoms=dictionary.atoms,
    )


def _load(stream: BinaryIO) -> PatchDictionary:
    if stream.read(2) != b"PK":
        raise FileProblem("not a dictionary: expected an .npz file written by --save-dictionary")
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
            raise FileProblem("not a dictionary: it unpacks to far more than any dictionary holds")
    stream.seek(0)
    with np.load(stream, allow_pickle=False) as stored:
        if "format_version" not in stored:
            raise FileProblem("not a dictionary written by --save-dictionary: it has no format version")
        version = stored["format_version"].item()
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise FileProblem(
                f"the dictionary has format version {version}, newer than this program reads; upgrade gdl-denoise"
            )
        size, channels = stored["patch_size"].item(), stored["channels"].item()
        if version != FORMAT_VERSION or stored["layout"].item() != _LAYOUT or {type(size), type(channels)} != {int}:
            raise FileProblem("damaged dictionary: its version or layout is not one that exists")
        return PatchDictionary.checked(stored["atoms"], size, channels)


def read_dictionary(path: Path) -> PatchDictionary:
    """Raises FileProblem, and nothing else, whatever the file holds."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise FileProblem(explain(error)) from error
    with stream:
        try:
            return _load(stream)
        except FileProblem:
            raise
        except Exception as error:
            raise FileProblem(f"damaged dictionary: {explain(error)}") from error
