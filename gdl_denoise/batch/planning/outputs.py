"""Name all outputs before any work, so that none replaces an input or another output."""

import itertools
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gdl_denoise.batch.job import Job, Targets
from gdl_denoise.batch.planning.earlier import earlier_outputs, was_denoised
from gdl_denoise.batch.planning.layout import Layout, Source, folder_for, namesake_tag
from gdl_denoise.batch.planning.order import in_bursts, in_sequences
from gdl_denoise.batch.planning.origins import is_side_picture
from gdl_denoise.batch.planning.sidecars import sidecar_names
from gdl_denoise.batch.planning.sources import PassedOver, find_sources, is_folder
from gdl_denoise.files.disk.atomic import check_writable, remove_leftovers
from gdl_denoise.files.disk.backups import is_backup
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import EXTENSIONS, identify, split_name
from gdl_denoise.files.problems import FileProblem, explain
from gdl_denoise.options import SUFFIX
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


def _reference_for(source: Source, extension: str, layout: Layout) -> Path | None:
    """In a folder: the input's namesake, or else what an earlier run wrote for it. `extension` is the output's."""
    if (reference := layout.reference) is None or not is_folder(reference):
        return reference
    same = reference / source.relative
    stem = split_name(same)[0]
    # A JPEG's clean original is seldom a JPEG.
    names = [same.name, *(stem + each for each in EXTENSIONS)]
    results = [stem + tag + suffix for suffix in (layout.suffix, SUFFIX) for tag in ("", namesake_tag(source))]
    names += [result + each for each in (extension, split_name(same)[1], *EXTENSIONS) for result in results]
    return next(filter(os.path.exists, map(same.with_name, names)), same)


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
        image = layout.output or folder_for(source, layout) / f"{stem}{layout.suffix}{extension}"
        roles = ["dictionary", "usage"] * (not layout.only_image) + ["removed"] * layout.removed
        return Targets(image, **{role: image.parent / f"{stem}_{role}.png" for role in roles})

    def _is_free(self, path: Path, role: str) -> bool:
        """A side picture's name may belong to a picture of the user's own."""
        is_a_file = role != "denoised" and path.is_file() and path.stat().st_size > 0
        return file_key(path) not in self._taken and (not is_a_file or is_side_picture(path))

    def claim(self, source: Source, extension: str) -> Targets:
        plain = self._targets(source, extension, "")
        if self._layout.output:
            if clash := next((path for path in plain.paths if file_key(path) in self._taken), None):
                raise WrongUsage(f"{clash} would replace an input or another output; choose another -o")
            return plain
        if not self._layout.suffix and file_key(plain.denoised) == file_key(source.path):
            raise WrongUsage(f"{plain.denoised} would replace its input; give a --suffix, or another -d")
        own, chosen = namesake_tag(source), {}
        for role, path in plain.by_role.items():
            if self._wanted[file_key(path)] > 1 or not self._is_free(path, role):
                tags = itertools.chain([own], (f"{own}_{number}" for number in itertools.count(2)))
                tagged = (self._targets(source, extension, tag).by_role[role] for tag in tags)
                path = next(each for each in tagged if self._is_free(each, role) and not self._wanted[file_key(each)])
            self._taken.add(file_key(path))
            chosen[role] = path
        return Targets(**chosen)


def _with_outputs_checked(job: Job, targets: Targets, layout: Layout, folders: set[Path]) -> Job:
    """It keeps its targets even so: they may need no writing, and a frame still helps its neighbours."""
    backed_up = targets.side_pictures if job.is_named else targets.paths
    try:
        folders |= check_writable(*targets.paths, make_folder=layout.output_dir is not None, backed_up=backed_up)
    except FileProblem as problem:
        return replace(job, problem=str(problem))
    folders.add(targets.denoised.parent)
    return job


def _unexplained(others: list[Path], jobs: list[Job], formats: dict[Path, Format], layout: Layout) -> list[Path]:
    """Without the sidecars of inputs and results, and the run's other files."""
    images = [*formats.items(), *((job.targets.denoised, job.format) for job in jobs if job.targets and job.format)]
    sidecars = (name for image, kind in images if others for name in sidecar_names(image, kind))
    known = {path.absolute() for path in (*sidecars, *layout.also_written)}
    return [path for path in dict.fromkeys(others) if path.absolute() not in known]


def plan(inputs: list[Path], layout: Layout) -> Jobs:
    """Raises WrongUsage. A problem with one input becomes part of its job."""
    passed_over = PassedOver()
    sources = find_sources(inputs, layout, passed_over)
    merges_files = layout.sequence and layout.merges
    if layout.output and not merges_files and (len(sources) > 1 or is_folder(inputs[0])):
        advice = "add --sequence to merge several" if layout.merges else "use -d for several, or for a folder"
        raise WrongUsage(f"-o takes one input file; {advice}")
    formats: dict[Path, Format] = {}
    for index, source in enumerate(sources):
        try:
            # A backup is skipped whatever it holds.
            if source.problem is None and not (is_backup(source.path) and source.path.exists()):
                formats[source.path] = identify(source.path)
        except (FileProblem, OSError) as error:
            sources[index] = source._replace(problem=explain(error))
    usable = {index: source for index, source in enumerate(sources) if source.problem is None}
    origins = earlier_outputs(usable, layout)
    kinds = {
        index: _output_kind(each, formats[each.path].written_as, layout)
        for index, each in usable.items()
        if index not in origins
    }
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
    references = {index: _reference_for(sources[index], extension, layout) for index, (extension, _) in kinds.items()}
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
        shots = tuple(sources[other].path for other in bursts.get(index, ()))
        try:
            job = replace(
                jobs[index],
                targets=(targets := namer.claim(sources[index], extension)),
                format=kind,
                reference=references[index],
                shots=shots,
                is_piped=layout.is_piped,
                is_named=layout.output is not None,
                earlier_results=tuple(path for path in (sources[index].path, *shots) if was_denoised(path, layout)),
            )
            _check_apart(targets.denoised, kind, job.inputs, protected)
            jobs[index] = _with_outputs_checked(job, targets, layout, folders)
        except (FileProblem, OSError) as error:
            jobs[index] = replace(jobs[index], problem=explain(error))
    for folder in folders:
        remove_leftovers(folder)
    unlisted = later | {index for index in origins if sources[index].is_from_folder}
    jobs = [job for index, job in enumerate(jobs) if index not in unlisted]
    if layout.sequence and not layout.merges:
        jobs = in_sequences(jobs, found_in_folders)
    return Jobs(jobs, replace(passed_over, others=_unexplained(passed_over.others, jobs, formats, layout)))
