"""EMD, of Berkeley's kind and of Velox's, through RosettaSciIO."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsciio import emd

from gdl_denoise.files.formats.hdf5.guards import check_all_types, opened_file
from gdl_denoise.files.formats.hdf5.tree import Tree
from gdl_denoise.files.formats.microscopes.rosetta import series_of
from gdl_denoise.files.formats.microscopes.series import Contents
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.problems import FileProblem


def _admit(file: Any, limits: Limits) -> list[str]:
    """The library would follow any link, and reads lazily only at twice the memory. Returns what it will leave out."""
    tree = Tree.of(file)
    if tree.outside:
        raise FileProblem(f"{tree.outside[0]} lies in another file, and links are never followed")
    for each in tree.objects.values():
        check_all_types(each)
    spectra = [name for name in tree.objects if name.startswith("/Data/") and "Spectrum" in name]
    arrays = [
        dataset
        for dataset, (name, *_) in tree.datasets.items()
        if dataset.ndim > 1 and dataset.size and name not in spectra and not name.endswith("/Metadata")
    ]
    for dataset in sorted(arrays, key=lambda each: -each.size):
        *planes, height, width = sorted(dataset.shape)
        limits.admit(math.prod(planes), height, width, 1, dataset.dtype.itemsize)
    return ["spectra"] * bool(spectra)


@contextlib.contextmanager
def opened(path: Path, limits: Limits) -> Iterator[Contents]:
    with opened_file(path) as file:
        lost = _admit(file, limits)
        # The library hands its argument to h5py, which takes an open file's identifier in place of a name.
        signals = emd.file_reader(file.id, select_type="images", load_SI_image_stack=True, stack_group=False)
    yield Contents(map(series_of, signals), lost)
