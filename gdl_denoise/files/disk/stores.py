"""Zarr stores: folders that are one image each."""

import os
from pathlib import Path

GROUP_FILES = ("zarr.json", ".zgroup")


def is_store(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in GROUP_FILES)  # noqa: PTH113 (unlike Path.is_file, it never raises)
