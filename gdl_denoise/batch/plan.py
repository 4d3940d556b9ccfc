"""Find the inputs and name all outputs before any work, so that none replaces an input or another output."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from gdl_denoise.batch.job import Job, Targets
from gdl_denoise.batch.order import in_sequences
from gdl_denoise.files.atomic import check_writable, remove_leftovers
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import EXTENSIONS, expected_of, foreign, identify, split_name
from gdl_denoise.files.problems import FileProblem, explain
from gdl_denoise.files.stores import is_store

# Our side pictures carry this text, which tells them from a user's own `disk_usage.png`.
SIDE_PICTURE_MARK = "gdl-denoise side picture"
_SIDE_ENDINGS = tuple(f"_{role}.png" for role in Targets._fields[1:])


class WrongUsage(Exception):
    """The options contradict each other or the inputs."""


@dataclass(frozen=True)
class Layout:
    """The options that decide what is read and where it goes."""

    output: Path | None = None  # with no extension, it gets the format that it would have had by default
    output_dir: Path | None = None
    extension: str | None = None
    only_image: bool = False
    removed: bool = False
    as_float: bool = False
    recursive: bool = False
    sequence: bool = False
    skip_existing: bool = False
    reference: Path | None = None
    also_read: list[Path] = field(default_factory=list)  # mask, dictionary
    also_written: list[Path] = field(default_factory=list)  # report, saved dictionary


# Pictures in folders that cannot be read here, each with its format if an extra would bring that.
PassedOver = dict[Path, Format | None]


class Plan(NamedTuple):
    jobs: list[Job]
    passed_over: PassedOver


class _Source(NamedTuple):
    path: Path
    relative: Path  # within the folder that was named; otherwise its bare name
    problem: str | None = None
    is_from_folder: bool = False


def _key(path: Path) -> str:
    """Equal for paths that are one file, or would be on a file system that ignores case."""
    return os.path.realpath(path).casefold()


def _is_side_picture(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return path.name.endswith(_SIDE_ENDINGS) and SIDE_PICTURE_MARK.encode() in stream.read(512)
    except OSError:
        return False


def _input_format(path: Path) -> Format | None:
    """None for what is no input."""
    is_special = path.exists() and not path.is_file() and not is_store(path)
    if split_name(path)[0].endswith("_denoised") or is_special or _is_side_picture(path):
        return None
    return expected_of(path)


def _scan(root: Path, layout: Layout, passed_over: PassedOver) -> Iterator[_Source]:
    spared = {os.path.realpath(path) for path in (*layout.also_read, layout.reference) if path}
    errors: list[OSError] = []
    for folder, folders, names in os.walk(root, onerror=errors.append):
        stores = [name for name in folders if is_store(Path(folder, name))]
        entered = [name for name in folders if layout.recursive and not name.startswith(".") and name not in stores]
        folders[:] = sorted(name for name in entered if os.path.realpath(Path(folder, name)) not in spared)
        for path in (Path(folder, name) for name in sorted(names + stores) if not name.startswith(".")):
            if path.suffix.lower() in foreign.EXTENSIONS:
                passed_over[path] = None
            elif os.path.realpath(path) not in spared and (kind := _input_format(path)):
                if kind.lack:
                    passed_over[path] = kind
                else:
                    yield _Source(path, path.relative_to(root), is_from_folder=True)
    yield from (_Source(Path(error.filename), Path(), explain(error)) for error in errors)


def _is_folder(path: Path) -> bool:
    """Of inputs, as against a store, which is one input."""
    return os.path.isdir(path) and not is_store(path)  # noqa: PTH112 (unlike Path.is_dir, it never raises)


def _sources(inputs: Iterable[Path], layout: Layout, passed_over: PassedOver) -> list[_Source]:
    found: dict[str, _Source] = {}
    for path in inputs:
        if path.name in ("", "..") and is_store(path):
            path = path.resolve()
        sources = [_Source(path, Path(path.name))]
        if _is_folder(path):
            hint = "" if layout.recursive else " (-r looks in its subfolders too)"
            sources = list(_scan(path, layout, passed_over)) or [
                _Source(path, Path(), f"no images in this folder{hint}")
            ]
        for source in sources:
            found.setdefault(str(Path(os.path.realpath(source.path.parent), source.path.name)), source)
    return list(found.values())


def _folder_for(source: _Source, layout: Layout) -> Path:
    return layout.output_dir / source.relative.parent if layout.output_dir else source.path.parent


def _earlier_outputs(sources: dict[int, _Source], layout: Layout) -> dict[int, Path]:
    """The inputs that an earlier run wrote for other inputs, as `*.png` names them; each with its origin."""
    origins: dict[tuple[str, str], Path] = {}
    for source in sources.values():
        stem, tag = split_name(source.path)[0], _tag(source)
        # After a clash, a number may follow the tag. A slash, which no name holds, stands for it.
        names = (stem, stem + tag, f"{stem}{tag}_/") if tag else (stem,)
        for folder in {source.path.parent, _folder_for(source, layout)}:
            origins |= {(_key(folder), name): source.path for name in names}
    found = {}
    for index, source in sources.items():
        stem, _, role = split_name(source.path)[0].rpartition("_")
        if role == "denoised" or _is_side_picture(source.path):
            keys = ((_key(source.path.parent), name) for name in (stem, re.sub(r"\d+$", "/", stem)))
            if origin := next(filter(None, map(origins.get, keys)), None):
                found[index] = origin
    return found


def _tag(source: _Source) -> str:
    """What sets an input's outputs apart from those of a namesake."""
    return "_" + source.path.suffix.lstrip(".").lower() if source.path.suffix else ""


def _output_kind(source: _Source, own: Format, layout: Layout) -> tuple[str, Format]:
    """The extension and the format."""
    extension = (layout.output and split_name(layout.output)[1]) or layout.extension
    if not extension:
        extension = split_name(source.path)[1]
        extension = extension if extension.lower() in own.extensions else own.extensions[0]
    return extension, own if extension.lower() in own.extensions else EXTENSIONS[extension.lower()]


def _reference_for(source: _Source, reference: Path | None) -> Path | None:
    if reference is None or not _is_folder(reference):
        return reference
    same = reference / source.relative
    # A JPEG's clean original is seldom a JPEG.
    others = (same.with_name(split_name(same)[0] + extension) for extension in EXTENSIONS)
    return same if same.exists() else next((path for path in others if path.exists()), same)


def _is_written(path: Path) -> bool:
    return path.is_file() or is_store(path)


def _check_apart(target: Path, kind: Format, source: Path, protected: set[str]) -> None:
    """A store is replaced whole, and read whole."""
    if _key(target).startswith(_key(source) + os.sep):
        raise FileProblem(f"cannot write {target}: it is inside the input")
    if is_store(target):
        inside = _key(target) + os.sep
        if not kind.is_folder or any(each.startswith(inside) for each in protected):
            raise FileProblem(f"cannot write {target}: it is a store that must not be replaced")


class _Namer:
    """Gives each input the plainest names that nothing else claims."""

    def __init__(self, layout: Layout, protected: set[str], wishes: list[tuple[_Source, str]]) -> None:
        self._layout, self._taken = layout, set(protected)
        plain = (self._targets(source, extension, "") for source, extension in wishes)
        self._wanted = Counter(_key(path) for targets in plain for path in targets.paths)

    def _targets(self, source: _Source, extension: str, tag: str) -> Targets:
        layout = self._layout
        stem = split_name(layout.output or source.path)[0] + tag
        image = layout.output or _folder_for(source, layout) / f"{stem}_denoised{extension}"
        roles = ["dictionary", "usage"] * (not layout.only_image) + ["removed"] * layout.removed
        return Targets(image, **{role: image.parent / f"{stem}_{role}.png" for role in roles})

    def _is_free(self, path: Path, role: str) -> bool:
        """A side picture's name may belong to a picture of the user's own."""
        return _key(path) not in self._taken and not (
            role != "denoised" and path.is_file() and not _is_side_picture(path)
        )

    def claim(self, source: _Source, extension: str) -> Targets:
        plain = self._targets(source, extension, "")
        if self._layout.output:
            if clash := next((path for path in plain.paths if _key(path) in self._taken), None):
                raise WrongUsage(f"{clash} would replace an input or another output; choose another -o")
            return plain
        if self._layout.skip_existing and all(
            _is_written(path) and self._wanted[_key(path)] == 1 and _key(path) not in self._taken
            for path in plain.paths
        ):
            return plain
        own, chosen = _tag(source), {}
        for role, path in plain.by_role.items():
            if self._wanted[_key(path)] > 1 or not self._is_free(path, role):
                tags = itertools.chain([own], (f"{own}_{number}" for number in itertools.count(2)))
                tagged = (self._targets(source, extension, tag).by_role[role] for tag in tags)
                path = next(each for each in tagged if self._is_free(each, role) and not self._wanted[_key(each)])
            self._taken.add(_key(path))
            chosen[role] = path
        return Targets(**chosen)


def plan(inputs: list[Path], layout: Layout) -> Plan:
    """Raises WrongUsage. A problem with one input becomes part of its job."""
    passed_over: PassedOver = {}
    sources = _sources(inputs, layout, passed_over)
    if layout.output and (len(sources) > 1 or _is_folder(inputs[0])):
        raise WrongUsage("-o takes one input file; use -d for several, or for a folder")
    kinds: dict[int, tuple[str, Format]] = {}
    for index, source in enumerate(sources):
        try:
            if source.problem is None:
                kinds[index] = _output_kind(source, identify(source.path), layout)
        except (FileProblem, OSError) as error:
            sources[index] = source._replace(problem=explain(error))
    origins = _earlier_outputs({index: sources[index] for index in kinds}, layout)
    kinds = {index: kind for index, kind in kinds.items() if index not in origins}
    for index, (_, kind) in kinds.items():
        if layout.as_float and not kind.holds_floats:
            remedy = "end -o in .tif" if layout.output and layout.output.suffix else "add --format tif"
            raise WrongUsage(f"--float: {kind.name} cannot hold float32, for {sources[index].path}; {remedy}")
    references = {index: _reference_for(sources[index], layout.reference) for index in kinds}
    read = (each.path for index, each in enumerate(sources) if index not in origins)
    protected = {_key(path) for path in (*read, *layout.also_read, *references.values()) if path}
    for path in layout.also_written:
        if _key(path) in protected or _key(path) in (_key(sources[index].path) for index in origins):
            raise WrongUsage(f"{path} would replace an input or another output")
        protected.add(_key(path))

    namer = _Namer(layout, protected, [(sources[index], extension) for index, (extension, _) in kinds.items()])
    jobs = [Job(each.path, problem=each.problem, made_from=origins.get(index)) for index, each in enumerate(sources)]
    folders: set[Path] = set()
    for index, (extension, kind) in kinds.items():
        try:
            targets = namer.claim(sources[index], extension)
            is_done = layout.skip_existing and all(map(_is_written, targets.paths))
            if not is_done:
                _check_apart(targets.denoised, kind, sources[index].path, protected)
                folders |= check_writable(*targets.paths, make_folder=layout.output_dir is not None)
        except (FileProblem, OSError) as error:
            jobs[index] = replace(jobs[index], problem=explain(error))
            continue
        folders.add(targets.denoised.parent)
        jobs[index] = Job(sources[index].path, targets, kind, references[index], is_done=is_done)
    for folder in folders:
        remove_leftovers(folder)
    if layout.sequence:
        jobs = in_sequences(jobs, {each.path for each in sources if each.is_from_folder})
    return Plan(jobs, passed_over)
