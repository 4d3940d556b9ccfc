"""Which inputs make one sequence, and in what order."""

import contextlib
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from gdl_denoise.batch.job import Job
from gdl_denoise.files.format import Place
from gdl_denoise.files.formats import identify, split_name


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


def in_sequences(jobs: list[Job], found_in_folders: set[Path]) -> list[Job]:
    """Sorted, and with the number of its sequence on each job that has one.

    Each folder of several pictures is a sequence, and all other files together are one. So is each series within those.
    """
    sizes = Counter(job.input.parent for job in jobs if job.targets and job.input in found_in_folders)
    groups: dict[object, list[tuple[tuple[float, ...], Job]]] = {}
    for job in sorted(jobs, key=lambda job: (natural(job.input), job.input)):
        folder = job.input.parent if job.input in found_in_folders and sizes[job.input.parent] > 1 else None
        series, position = _place(job)
        # A store is a stack already, and may be too large to read whole.
        key = job.input if job.format and job.format.is_folder else (folder, series)
        groups.setdefault(key, []).append((position, job))
    ordered = []
    for number, group in enumerate(groups.values()):
        is_sequence = sum(job.targets is not None for _, job in group) > 1
        group.sort(key=lambda member: member[0])
        ordered += [replace(job, sequence=number if is_sequence else None) for _, job in group]
    return ordered
