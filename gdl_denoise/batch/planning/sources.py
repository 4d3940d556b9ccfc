"""Find the inputs of a run."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gdl_denoise.batch.planning.earlier import is_ignored_in_folders
from gdl_denoise.batch.planning.layout import Layout, Source
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import expected_of, foreign
from gdl_denoise.files.problems import explain
from gdl_denoise.system import is_link, is_same_file


@dataclass(frozen=True)
class PassedOver:
    """The files in folders that were no inputs, other than hidden ones and our own."""

    # Those that cannot be read here, each with its format if an extra would bring that.
    pictures: dict[Path, Format | None] = field(default_factory=dict)
    others: list[Path] = field(default_factory=list)


def _scan(root: Path, layout: Layout, passed_over: PassedOver) -> Iterator[Source]:
    def is_spared(path: Path) -> bool:
        return any(is_same_file(path, other) for other in (*layout.also_read, layout.reference) if other)

    errors: list[OSError] = []
    for folder, folders, names in os.walk(root, onerror=errors.append):
        stores = [name for name in folders if is_store(Path(folder, name))]
        entered = [name for name in folders if layout.recursive and not name.startswith(".") and name not in stores]
        folders[:] = sorted(name for name in entered if not (is_link(inner := Path(folder, name)) or is_spared(inner)))
        for path in (Path(folder, name) for name in sorted(names + stores) if not name.startswith(".")):
            is_special = path.exists() and not path.is_file() and not is_store(path)
            if is_special or is_spared(path) or is_ignored_in_folders(path, root, layout):
                continue
            if path.suffix.lower() in foreign.EXTENSIONS:
                passed_over.pictures[path] = None
            elif (kind := expected_of(path)) is None:
                passed_over.others.append(path)
            elif kind.lack:
                passed_over.pictures[path] = kind
            else:
                yield Source(path, path.relative_to(root), is_from_folder=True)
    yield from (Source(Path(error.filename), Path(), explain(error)) for error in errors)


def is_folder(path: Path) -> bool:
    """Of inputs, as against a store, which is one input."""
    return os.path.isdir(path) and not is_store(path)  # noqa: PTH112 (unlike Path.is_dir, it never raises)


def find_sources(inputs: Iterable[Path], layout: Layout, passed_over: PassedOver) -> list[Source]:
    found: dict[str, Source] = {}
    for path in inputs:
        if path.name in ("", "..") and is_store(path):
            path = path.resolve()
        sources = [Source(path, Path(path.name))]
        if is_folder(path):
            hint = "" if layout.recursive else " (-r looks in its subfolders too)"
            sources = list(_scan(path, layout, passed_over)) or [
                Source(path, Path(), f"no images in this folder{hint}")
            ]
        for source in sources:
            found.setdefault(str(Path(os.path.realpath(source.path.parent), source.path.name)), source)
    return list(found.values())
