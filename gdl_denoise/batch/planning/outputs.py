"""Name all outputs before any work, so that none replaces an input or another output."""

import itertools
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gdl_denoise.batch.job import Job, Targets
from gdl_denoise.batch.planning.order import in_bursts, in_sequences
from gdl_denoise.batch.planning.origins import Origin, clash_warnings, is_outdated, is_side_picture, was_doubted
from gdl_denoise.batch.planning.sources import (
    Layout,
    PassedOver,
    Source,
    earlier_outputs,
    find_sources,
    folder_for,
    is_folder,
    namesake_tag,
)
from gdl_denoise.files.disk.atomic import check_writable, remove_leftovers
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import EXTENSIONS, identify, split_name
from gdl_denoise.files.problems import FileProblem, explain
from gdl_denoise.system import file_key


class WrongUsage(Exception):
    """The options contradict each other or the inputs."""


class Jobs(NamedTuple):
    jobs: list[Job]
    passed_over: PassedOver


def _output_kind(source: Source, own: Format, layout: Layout) -> tuple[str, Format]:
    """The extension and the format."""
    extension = (layout.output and split_name(layout.output)[1]) or layout.extension
    if not extension:
        extension = split_name(source.path)[1]
        extension = extension if extension.lower() in own.extensions else own.extensions[0]
    return extension, own if extension.lower() in own.extensions else EXTENSIONS[extension.lower()]


def _reference_for(source: Source, extension: str, reference: Path | None) -> Path | None:
    """In a folder: the input's namesake, or else what an earlier run wrote for it. `extension` is the output's."""
    if reference is None or not is_folder(reference):
        return reference
    same = reference / source.relative
    stem = split_name(same)[0]
    # A JPEG's clean original is seldom a JPEG.
    names = [same.name, *(stem + each for each in EXTENSIONS)]
    results = (f"{stem}_denoised", f"{stem}{namesake_tag(source)}_denoised")
    names += [result + each for each in (extension, split_name(same)[1], *EXTENSIONS) for result in results]
    return next(filter(os.path.exists, map(same.with_name, names)), same)


def _is_written(path: Path) -> bool:
    return path.is_file() or is_store(path)


def _minding_outputs(job: Job, targets: Targets, is_strict: bool) -> Job:
    """Done, if all its outputs exist and it has not changed since. Those of another input are not ours to replace."""
    if not all(map(_is_written, targets.paths)):
        return job
    origin = Origin.of(job.inputs, targets.denoised, is_piped=job.is_piped)
    if is_outdated(targets, job.inputs, origin):
        return job
    if clashes := clash_warnings(targets, origin, "was kept"):
        return replace(job, is_done=True, warnings=tuple(clashes))
    is_doubted = was_doubted(targets)
    # Or a job that failed its gate would pass when it is tried again.
    if is_strict and is_doubted is not False:
        return job
    doubt = "its result was in doubt when it was made; with --strict it is made again, and says why"
    return replace(job, is_done=True, warnings=(doubt,) if is_doubted else ())


def _check_apart(target: Path, kind: Format, sources: tuple[Path, ...], protected: set[str]) -> None:
    """A store is replaced whole, and read whole."""
    if file_key(target).startswith(tuple(file_key(source) + os.sep for source in sources)):
        raise FileProblem(f"cannot write {target}: it is inside the input")
    if is_store(target):
        inside = file_key(target) + os.sep
        if not kind.is_folder or any(each.startswith(inside) for each in protected):
            raise FileProblem(f"cannot write {target}: it is a store that must not be replaced")


class _Namer:
    """Gives each input the plainest names that nothing else claims."""

    def __init__(self, layout: Layout, protected: set[str], wishes: list[tuple[Source, str]]) -> None:
        self._layout, self._taken = layout, set(protected)
        plain = (self._targets(source, extension, "") for source, extension in wishes)
        self._wanted = Counter(file_key(path) for targets in plain for path in targets.paths)

    def _targets(self, source: Source, extension: str, tag: str) -> Targets:
        layout = self._layout
        stem = split_name(layout.output or source.path)[0] + tag
        image = layout.output or folder_for(source, layout) / f"{stem}_denoised{extension}"
        roles = ["dictionary", "usage"] * (not layout.only_image) + ["removed"] * layout.removed
        return Targets(image, **{role: image.parent / f"{stem}_{role}.png" for role in roles})

    def _is_free(self, path: Path, role: str) -> bool:
        """A side picture's name may belong to a picture of the user's own."""
        return file_key(path) not in self._taken and not (
            role != "denoised" and path.is_file() and not is_side_picture(path)
        )

    def claim(self, source: Source, extension: str) -> Targets:
        plain = self._targets(source, extension, "")
        if self._layout.output:
            if clash := next((path for path in plain.paths if file_key(path) in self._taken), None):
                raise WrongUsage(f"{clash} would replace an input or another output; choose another -o")
            return plain
        if self._layout.skip_existing and all(
            _is_written(path) and self._wanted[file_key(path)] == 1 and file_key(path) not in self._taken
            for path in plain.paths
        ):
            return plain
        own, chosen = namesake_tag(source), {}
        for role, path in plain.by_role.items():
            if self._wanted[file_key(path)] > 1 or not self._is_free(path, role):
                tags = itertools.chain([own], (f"{own}_{number}" for number in itertools.count(2)))
                tagged = (self._targets(source, extension, tag).by_role[role] for tag in tags)
                path = next(each for each in tagged if self._is_free(each, role) and not self._wanted[file_key(each)])
            self._taken.add(file_key(path))
            chosen[role] = path
        return Targets(**chosen)


def plan(inputs: list[Path], layout: Layout) -> Jobs:
    """Raises WrongUsage. A problem with one input becomes part of its job."""
    passed_over: PassedOver = {}
    sources = find_sources(inputs, layout, passed_over)
    merges_files = layout.sequence and layout.merges
    if layout.output and not merges_files and (len(sources) > 1 or is_folder(inputs[0])):
        advice = "add --sequence to merge several" if layout.merges else "use -d for several, or for a folder"
        raise WrongUsage(f"-o takes one input file; {advice}")
    kinds: dict[int, tuple[str, Format]] = {}
    for index, source in enumerate(sources):
        try:
            if source.problem is None:
                kinds[index] = _output_kind(source, identify(source.path), layout)
        except (FileProblem, OSError) as error:
            sources[index] = source._replace(problem=explain(error))
    origins = earlier_outputs({index: sources[index] for index in kinds}, layout)
    kinds = {index: kind for index, kind in kinds.items() if index not in origins}
    found_in_folders = {each.path for each in sources if each.is_from_folder}
    bursts = in_bursts({index: sources[index].path for index in kinds}, found_in_folders) if merges_files else {}
    if layout.output and len(bursts) > 1:
        raise WrongUsage("-o takes one burst, and each folder is one; use -d for several")
    later = {index for others in bursts.values() for index in others}
    kinds = {index: kind for index, kind in kinds.items() if index not in later}
    for index, (_, kind) in kinds.items():
        if layout.as_float and not kind.holds_floats:
            remedy = "end -o in .tif" if layout.output and layout.output.suffix else "add --format tif"
            raise WrongUsage(f"--float: {kind.name} cannot hold float32, for {sources[index].path}; {remedy}")
    references = {
        index: _reference_for(sources[index], extension, layout.reference) for index, (extension, _) in kinds.items()
    }
    read = (each.path for index, each in enumerate(sources) if index not in origins)
    protected = {file_key(path) for path in (*read, *layout.also_read, *references.values()) if path}
    for path in layout.also_written:
        if file_key(path) in protected or file_key(path) in (file_key(sources[index].path) for index in origins):
            raise WrongUsage(f"{path} would replace an input or another output")
        protected.add(file_key(path))

    namer = _Namer(layout, protected, [(sources[index], extension) for index, (extension, _) in kinds.items()])
    jobs = [
        Job(each.path, problem=each.problem, is_output=index in origins, made_from=origins.get(index))
        for index, each in enumerate(sources)
    ]
    folders: set[Path] = set()
    for index, (extension, kind) in kinds.items():
        try:
            targets = namer.claim(sources[index], extension)
            shots = tuple(sources[other].path for other in bursts.get(index, ()))
            job = Job(sources[index].path, targets, kind, references[index], shots=shots, is_piped=layout.is_piped)
            job = _minding_outputs(job, targets, layout.is_strict) if layout.skip_existing else job
            if not job.is_done:
                _check_apart(targets.denoised, kind, job.inputs, protected)
                folders |= check_writable(*targets.paths, make_folder=layout.output_dir is not None)
        except (FileProblem, OSError) as error:
            jobs[index] = replace(jobs[index], problem=explain(error))
            continue
        folders.add(targets.denoised.parent)
        jobs[index] = job
    for folder in folders:
        remove_leftovers(folder)
    jobs = [job for index, job in enumerate(jobs) if index not in later]
    if layout.sequence and not layout.merges:
        jobs = in_sequences(jobs, found_in_folders)
    return Jobs(jobs, passed_over)
