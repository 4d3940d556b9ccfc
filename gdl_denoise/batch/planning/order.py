"""Which inputs make one sequence, and in what order."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from gdl_denoise.batch.job import Job
from gdl_denoise.files.format import Place
from gdl_denoise.files.formats import identify, split_name

# With fewer slices than this, and more visits to each, neighbours in time help more than those in depth.
_ENOUGH_SLICES = 5


def natural(path: Path) -> list[list[str | int]]:
    """A key by which `9.png` comes before `10.png`."""
    parts = (*path.absolute().parts[:-1], *split_name(path))
    pieces = (re.split(r"([0-9]+)", part.casefold()) for part in parts)
    return [[int(each) if index % 2 else each for index, each in enumerate(part)] for part in pieces]


def _place(job: Job) -> Place:
    # Whatever is wrong with the file is reported when it is read.
    with contextlib.suppress(Exception):
        if job.targets and (place := identify(job.input).place):
            return place(job.input)
    return Place("", ())


def _alike_together(group: list[tuple[Place, Job]]) -> list[Job]:
    """By position. A series that comes to a position several times is taken one echo, b-value or time after another."""
    group = sorted(group, key=lambda member: (member[0].position, member[0].number))
    stacks: dict[object, dict[tuple[float, ...], list[Job]]] = {}
    repeats = len({place.position for place, _ in group}) < len(group)
    for place, job in group:
        stacks.setdefault(place.contrast if repeats else (), {}).setdefault(place.position, []).append(job)
    ordered: list[Job] = []
    for by_position in stacks.values():
        visits = list(by_position.values())
        is_deep = len(visits) >= min(_ENOUGH_SLICES, max(map(len, visits)))
        ordered += filter(None, itertools.chain(*(itertools.zip_longest(*visits) if is_deep else visits)))
    return ordered


def _folders(pictures: Iterable[Path], found_in_folders: set[Path]) -> dict[Path, Path]:
    """For each file in a folder of several pictures, that folder. All other files belong together."""
    sizes = Counter(path.parent for path in pictures if path in found_in_folders)
    return {path: path.parent for path in found_in_folders if sizes[path.parent] > 1}


def in_sequences(jobs: list[Job], found_in_folders: set[Path]) -> list[Job]:
    """Sorted, and with the number of its sequence on each job that has one. Each series in a folder is its own."""
    folders = _folders((job.input for job in jobs if job.targets), found_in_folders)
    groups: dict[object, list[tuple[Place, Job]]] = {}
    for job in sorted(jobs, key=lambda job: (natural(job.input), job.input)):
        place = _place(job)
        # A store is a stack already, and may be too large to read whole.
        key = job.input if job.format and job.format.is_folder else (folders.get(job.input), place.series)
        groups.setdefault(key, []).append((place, job))
    ordered = []
    for number, group in enumerate(groups.values()):
        is_sequence = sum(job.targets is not None for _, job in group) > 1
        ordered += [replace(job, sequence=number if is_sequence else None) for job in _alike_together(group)]
    return ordered


def in_bursts(shots: dict[int, Path], found_in_folders: set[Path]) -> dict[int, list[int]]:
    """For the first shot of each burst, the others."""
    folders = _folders(shots.values(), found_in_folders)
    groups: dict[Path | None, list[int]] = {}
    for index in sorted(shots, key=lambda index: natural(shots[index])):
        groups.setdefault(folders.get(shots[index]), []).append(index)
    return {first: others for first, *others in groups.values()}
