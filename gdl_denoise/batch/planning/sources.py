"""Find the inputs of a run, and tell them from the outputs of earlier runs."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gdl_denoise.batch.planning.origins import is_side_picture, recorded_in
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import expected_of, foreign, split_name
from gdl_denoise.files.problems import explain
from gdl_denoise.system import file_key, is_link, is_same_file


@dataclass(frozen=True)
class Layout:
    """The options that decide what is read and where it goes."""

    is_piped: bool = False  # the one input is a copy of standard input
    output: Path | None = None  # with no extension, it gets the format that it would have had by default
    output_dir: Path | None = None
    extension: str | None = None
    only_image: bool = False
    removed: bool = False
    as_float: bool = False
    recursive: bool = False
    sequence: bool = False
    merges: bool = False
    skip_existing: bool = False
    is_strict: bool = False  # only results that are known to have no doubt are skipped
    reference: Path | None = None
    also_read: list[Path] = field(default_factory=list)  # mask, dictionary, baseline
    also_written: list[Path] = field(default_factory=list)  # report, saved dictionary


# Pictures in folders that cannot be read here, each with its format if an extra would bring that.
PassedOver = dict[Path, Format | None]


class Source(NamedTuple):
    path: Path
    relative: Path  # within the folder that was named; otherwise its bare name
    problem: str | None = None
    is_from_folder: bool = False


def _input_format(path: Path) -> Format | None:
    """None for what is no input."""
    is_special = path.exists() and not path.is_file() and not is_store(path)
    if split_name(path)[0].endswith("_denoised") or is_special or is_side_picture(path):
        return None
    return expected_of(path)


def _scan(root: Path, layout: Layout, passed_over: PassedOver) -> Iterator[Source]:
    def is_spared(path: Path) -> bool:
        return any(is_same_file(path, other) for other in (*layout.also_read, layout.reference) if other)

    errors: list[OSError] = []
    for folder, folders, names in os.walk(root, onerror=errors.append):
        stores = [name for name in folders if is_store(Path(folder, name))]
        entered = [name for name in folders if layout.recursive and not name.startswith(".") and name not in stores]
        folders[:] = sorted(name for name in entered if not (is_link(inner := Path(folder, name)) or is_spared(inner)))
        for path in (Path(folder, name) for name in sorted(names + stores) if not name.startswith(".")):
            if path.suffix.lower() in foreign.EXTENSIONS:
                passed_over[path] = None
            elif not is_spared(path) and (kind := _input_format(path)):
                if kind.lack:
                    passed_over[path] = kind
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


def folder_for(source: Source, layout: Layout) -> Path:
    return layout.output_dir / source.relative.parent if layout.output_dir else source.path.parent


def _origins_by_name(sources: Iterable[Source], layout: Layout) -> dict[tuple[str, str], Path]:
    """The input behind each folder and stem that an output may have."""
    origins: dict[tuple[str, str], Path] = {}
    for source in sources:
        stem, tag = split_name(source.path)[0], namesake_tag(source)
        # After a clash, a number may follow the tag. A slash, which no name holds, stands for it.
        names = (stem, stem + tag, f"{stem}{tag}_/") if tag else (stem,)
        for folder in {source.path.parent, folder_for(source, layout)}:
            origins |= {(file_key(folder), name): source.path for name in names}
    return origins


def _pictures_beside(paths: Iterable[Path]) -> Iterator[Source]:
    for folder in {path.parent for path in paths}:
        with contextlib.suppress(OSError):
            yield from (Source(path, Path(path.name)) for path in sorted(folder.iterdir()) if expected_of(path))


def _is_tagged(path: Path) -> bool:
    """Whether it or its usage map says that it is ours."""
    usage = path.with_name(split_name(path)[0].removesuffix("_denoised") + "_usage.png")
    return is_side_picture(path) or is_side_picture(usage) or recorded_in(path) is not None


def earlier_outputs(sources: dict[int, Source], layout: Layout) -> dict[int, Path | None]:
    """The inputs that an earlier run wrote for other inputs, as `*.png` names them; each with its origin, if known.

    A loop names one file a call, so under `skip_existing` the origin need not be an input of this run.
    """
    suspects = {
        index: source.path
        for index, source in sources.items()
        if split_name(source.path)[0].endswith("_denoised") or is_side_picture(source.path)
    }
    origins = _origins_by_name(_pictures_beside(suspects.values()), Layout()) if layout.skip_existing else {}
    origins |= _origins_by_name(sources.values(), layout)
    found = {}
    for index, path in suspects.items():
        stem = split_name(path)[0].rpartition("_")[0]
        keys = ((file_key(path.parent), name) for name in (stem, re.sub(r"\d+$", "/", stem)))
        origin = next(filter(None, map(origins.get, keys)), None)
        if origin or (layout.skip_existing and _is_tagged(path)):
            found[index] = origin
    return found


def namesake_tag(source: Source) -> str:
    """What sets an input's outputs apart from those of a namesake."""
    return "_" + source.path.suffix.lstrip(".").lower() if source.path.suffix else ""
