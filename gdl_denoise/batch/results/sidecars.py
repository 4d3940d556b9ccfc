"""Files that belong beside an image under its name, such as the b-values of a diffusion scan or a map's world file."""

import filecmp
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from gdl_denoise.batch.results.delivery import Delivery
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import split_name
from gdl_denoise.files.picture import left_out


def _pairs(source: Path, target: Path, endings: tuple[str, ...]) -> Iterator[tuple[Path, Path]]:
    """An ending either takes the place of the extension, or follows it."""
    for ending in endings:
        for old, new in ((split_name(source)[0], split_name(target)[0]), (source.name, target.name)):
            if os.path.isfile(sidecar := source.with_name(old + ending)):  # noqa: PTH113 (it never raises)
                yield sidecar, target.with_name(new + ending)


def copy_sidecars(outputs: Delivery, own: Format, kind: Format) -> list[str]:
    """Returns warnings about those that were not copied."""
    image = outputs.targets.denoised
    pairs = dict(_pairs(outputs.source, image, own.sidecars))
    if not kind.is_like(own):
        return left_out((f"{sidecar.name} beside it" for sidecar in pairs), kind.name)
    warnings = []
    for sidecar, target in pairs.items():
        if target.is_file() and filecmp.cmp(sidecar, target, shallow=False):
            continue
        # Beside an earlier output it is that one's, and is replaced with it. Otherwise it is someone else's.
        if target.exists() and not (image.exists() and target.is_file()):
            warnings.append(f"{sidecar.name} was not copied, as {target} exists and belongs to no earlier output")
            continue
        with sidecar.open("rb") as original, outputs.open(target, sources=[sidecar]) as stream:
            shutil.copyfileobj(original, stream)
    return warnings
