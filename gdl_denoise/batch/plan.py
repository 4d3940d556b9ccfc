"""Find the inputs and name all outputs before any work, so that none replaces an input or another output."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from gdl_denoise.batch.job import Job, Targets
from gdl_denoise.files.atomic import check_writable, remove_leftovers
from gdl_denoise.files.formats import EXTENSIONS, FOREIGN_EXTENSIONS, Format, identify
from gdl_denoise.files.problems import FileProblem, explain

# Our side pictures carry this text, which tells them from a user's own `disk_usage.png`.
SIDE_PICTURE_MARK = "gdl-denoise side picture"


class WrongUsage(Exception):
    """The options contradict each other or the inputs."""


@dataclass(frozen=True)
class Layout:
    """The options that decide what is read and where it goes."""

    output: Path | None = None
    output_dir: Path | None = None
    extension: str | None = None
    only_image: bool = False
    recursive: bool = False
    skip_existing: bool = False
    reference: Path | None = None
    also_read: list[Path] = field(default_factory=list)  # mask, dictionary
    also_written: list[Path] = field(default_factory=list)  # report, saved dictionary


class Plan(NamedTuple):
    jobs: list[Job]
    passed_over: list[Path]  # pictures in folders whose format is not supported


class _Source(NamedTuple):
    path: Path
    relative: Path  # within the folder that was named; otherwise its bare name
    problem: str | None = None


def _key(path: Path) -> str:
    """Equal for paths that are one file, or would be on a file system that ignores case."""
    return os.path.realpath(path).casefold()


def _is_side_picture(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return path.name.endswith(("_dictionary.png", "_usage.png")) and SIDE_PICTURE_MARK.encode() in stream.read(
                512
            )
    except OSError:
        return False


def _split_name(path: Path) -> tuple[str, str]:
    """Readers of OME-TIFF go by the double extension, so it stays in one piece."""
    inner = Path(path.stem)
    if inner.suffix.lower() == ".ome" and path.suffix.lower() in (".tif", ".tiff", ".btf"):
        return inner.stem, inner.suffix + path.suffix
    return path.stem, path.suffix


def _is_input(path: Path) -> bool:
    """A file with an image's extension counts even if it is damaged, so that the damage gets reported."""
    if _split_name(path)[0].endswith("_denoised") or (path.exists() and not path.is_file()):
        return False
    if path.suffix.lower() in EXTENSIONS:
        return not _is_side_picture(path)
    try:
        return not path.suffix and bool(identify(path))
    except (FileProblem, OSError):
        return False


def _scan(root: Path, layout: Layout, passed_over: list[Path]) -> Iterator[_Source]:
    spared = {os.path.realpath(path) for path in (*layout.also_read, layout.reference) if path}
    errors: list[OSError] = []
    for folder, folders, names in os.walk(root, onerror=errors.append):
        entered = [name for name in folders if layout.recursive and not name.startswith(".")]
        folders[:] = sorted(name for name in entered if os.path.realpath(Path(folder, name)) not in spared)
        for path in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if path.suffix.lower() in FOREIGN_EXTENSIONS:
                passed_over.append(path)
            elif os.path.realpath(path) not in spared and _is_input(path):
                yield _Source(path, path.relative_to(root))
    yield from (_Source(Path(error.filename), Path(), explain(error)) for error in errors)


def _sources(inputs: Iterable[Path], layout: Layout, passed_over: list[Path]) -> list[_Source]:
    found: dict[str, _Source] = {}
    for path in inputs:
        sources = [_Source(path, Path(path.name))]
        if os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
            hint = "" if layout.recursive else " (-r looks in its subfolders too)"
            sources = list(_scan(path, layout, passed_over)) or [
                _Source(path, Path(), f"no images in this folder{hint}")
            ]
        for source in sources:
            found.setdefault(str(Path(os.path.realpath(source.path.parent), source.path.name)), source)
    return list(found.values())


def _output_extension(source: _Source, own: Format, layout: Layout) -> str:
    if layout.output or layout.extension:
        return layout.output.suffix if layout.output else str(layout.extension)
    return _split_name(source.path)[1] if source.path.suffix.lower() in own.extensions else own.extensions[0]


def _reference_for(source: _Source, reference: Path | None) -> Path | None:
    if reference is None or not reference.is_dir():
        return reference
    same = reference / source.relative
    # A JPEG's clean original is seldom a JPEG.
    others = (same.with_suffix(extension) for extension in EXTENSIONS)
    return same if same.exists() else next((path for path in others if path.exists()), same)


class _Namer:
    """Gives each input the plainest names that nothing else claims."""

    def __init__(self, layout: Layout, protected: set[str], wishes: list[tuple[_Source, str]]) -> None:
        self._layout, self._taken = layout, set(protected)
        plain = (self._targets(source, extension, "") for source, extension in wishes)
        self._wanted = Counter(_key(path) for targets in plain for path in targets.paths)

    def _targets(self, source: _Source, extension: str, tag: str) -> Targets:
        layout = self._layout
        folder = layout.output_dir / source.relative.parent if layout.output_dir else source.path.parent
        stem = _split_name(layout.output or source.path)[0] + tag
        image = layout.output or folder / f"{stem}_denoised{extension}"
        if layout.only_image:
            return Targets(image)
        return Targets(image, image.parent / f"{stem}_dictionary.png", image.parent / f"{stem}_usage.png")

    def _is_free(self, path: Path, role: int) -> bool:
        """A side picture's name may belong to a picture of the user's own."""
        return _key(path) not in self._taken and not (role > 0 and path.is_file() and not _is_side_picture(path))

    def claim(self, source: _Source, extension: str) -> Targets:
        plain = self._targets(source, extension, "")
        if self._layout.output:
            if clash := next((path for path in plain.paths if _key(path) in self._taken), None):
                raise WrongUsage(f"{clash} would replace an input or another output; choose another -o")
            return plain
        if self._layout.skip_existing and all(
            path.is_file() and self._wanted[_key(path)] == 1 and _key(path) not in self._taken for path in plain.paths
        ):
            return plain
        own = "_" + source.path.suffix.lstrip(".").lower() if source.path.suffix else ""
        chosen = []
        for role, path in enumerate(plain.paths):
            if self._wanted[_key(path)] > 1 or not self._is_free(path, role):
                tags = itertools.chain([own], (f"{own}_{number}" for number in itertools.count(2)))
                tagged = (self._targets(source, extension, tag).paths[role] for tag in tags)
                path = next(each for each in tagged if self._is_free(each, role) and not self._wanted[_key(each)])
            self._taken.add(_key(path))
            chosen.append(path)
        return Targets(*chosen)


def plan(inputs: list[Path], layout: Layout) -> Plan:
    """Raises WrongUsage. A problem with one input becomes part of its job."""
    passed_over: list[Path] = []
    sources = _sources(inputs, layout, passed_over)
    if layout.output and (len(sources) > 1 or os.path.isdir(inputs[0])):  # noqa: PTH112
        raise WrongUsage("-o takes one input file; use -d for several, or for a folder")
    extensions: dict[int, str] = {}
    for index, source in enumerate(sources):
        try:
            if source.problem is None:
                extensions[index] = _output_extension(source, identify(source.path), layout)
        except (FileProblem, OSError) as error:
            sources[index] = source._replace(problem=explain(error) if isinstance(error, OSError) else str(error))
    references = {index: _reference_for(sources[index], layout.reference) for index in extensions}
    protected = {
        _key(path) for path in (*(each.path for each in sources), *layout.also_read, *references.values()) if path
    }
    for path in layout.also_written:
        if _key(path) in protected:
            raise WrongUsage(f"{path} would replace an input or another output")
        protected.add(_key(path))

    namer = _Namer(layout, protected, [(sources[index], extension) for index, extension in extensions.items()])
    jobs = [Job(source.path, problem=source.problem) for source in sources]
    swept: set[Path] = set()
    for index, extension in extensions.items():
        try:
            targets = namer.claim(sources[index], extension)
            is_done = layout.skip_existing and all(path.is_file() for path in targets.paths)
            if not is_done:
                check_writable(*targets.paths, make_folder=layout.output_dir is not None)
        except (FileProblem, OSError) as error:
            jobs[index] = replace(jobs[index], problem=explain(error))
            continue
        if targets.denoised.parent not in swept:
            swept.add(targets.denoised.parent)
            remove_leftovers(targets.denoised.parent)
        kind = EXTENSIONS[targets.denoised.suffix.lower()]
        jobs[index] = Job(sources[index].path, targets, kind, references[index], is_done=is_done)
    return Plan(jobs, passed_over)
