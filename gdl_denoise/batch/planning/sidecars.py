"""Files that belong beside an image under its name, such as the b-values of a diffusion scan or a map's world file."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gdl_denoise.batch.job import Job, Request, Targets
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import identify, split_name
from gdl_denoise.files.formats.raw import RAW
from gdl_denoise.system import is_same_file

# Photo libraries keep one beside a picture of any format.
XMP = (".xmp", ".XMP")


class Sidecars(NamedTuple):
    copied: dict[Path, Path]  # each with the name of its copy
    left: list[Path]  # they would not be true of the result


def sidecar_names(image: Path, kind: Format) -> Iterator[Path]:
    """An ending either takes the place of the extension, or follows it."""
    return _names(image, (*kind.sidecars, *XMP))


def _names(image: Path, endings: tuple[str, ...]) -> Iterator[Path]:
    return (image.with_name(start + ending) for ending in endings for start in (split_name(image)[0], image.name))


def sidecars_of(job: Job, targets: Targets, request: Request) -> Sidecars:
    """Raises OSError and FileProblem."""
    own, found = identify(job.input), Sidecars({}, [])
    is_alike = own.is_like(job.format)
    is_merged_stack = request.merges and not job.shots
    # A raw file's XMP says how to develop and turn it, which a conversion has done.
    for endings, follow in ((own.sidecars, is_alike and not is_merged_stack), (XMP, is_alike or own != RAW)):
        for sidecar, copy in zip(_names(job.input, endings), _names(targets.denoised, endings), strict=True):
            # Where case is ignored, two spellings find one file. And the result may share its input's sidecar.
            seen = (*found.copied, *found.left, copy)
            if not os.path.isfile(sidecar) or any(is_same_file(sidecar, each) for each in seen):  # noqa: PTH113 (it never raises)
                continue
            if follow:
                found.copied[sidecar] = copy
            else:
                found.left.append(sidecar)
    return found
