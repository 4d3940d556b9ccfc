"""Tell what earlier runs have left from the inputs that it lies among."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from gdl_denoise.batch.job import SIDE_ROLES
from gdl_denoise.batch.planning.layout import Layout, Source, folder_for, namesake_tag
from gdl_denoise.batch.planning.origins import Origin, digest_if_any, is_side_picture, place_of, recorded
from gdl_denoise.batch.planning.recipes import tells_of_merge
from gdl_denoise.files.disk.backups import is_backup
from gdl_denoise.files.formats import expected_of, split_name
from gdl_denoise.files.history import history_of
from gdl_denoise.files.metadata.records import is_denoising
from gdl_denoise.options import SUFFIX
from gdl_denoise.system import file_key, is_same_file

# By folder and stem: the inputs whose outputs may lie there, under names that begin so.
_Makers = dict[tuple[str, str], list[Source]]


def _stem(path: Path) -> str:
    return split_name(path)[0]


def _records(path: Path, layout: Layout) -> list[Origin]:
    return recorded(path, {_stem(path).removesuffix(ending) for ending in (SUFFIX, layout.suffix, "")})


def _listing(path: Path, records: Iterable[Origin]) -> list[Origin]:
    """Those that speak for this file. It is read only if there are any."""
    records = list(records)
    digest = digest_if_any(path) if records else None
    return [each for each in records if digest in each.files]


def _is_result(path: Path, layout: Layout) -> bool:
    """Whether it says so, or a record does."""
    records, stem = _records(path, layout), _stem(path)
    if history_of(path) or (records and stem.endswith(SUFFIX)):
        return True
    # Where no pixel changed, the record lists the input as well.
    has_suffix = bool(layout.suffix) and stem.endswith(layout.suffix)
    return bool(_listing(path, (each for each in records if has_suffix or each.content not in each.files)))


def was_denoised(path: Path, layout: Layout) -> bool:
    """Whether to warn of that. A file that we only converted was not."""
    return is_denoising(history) if (history := history_of(path)) else _is_result(path, layout)


def _is_merged(path: Path, layout: Layout) -> bool:
    records = (each for each in _records(path, layout) if each.is_merged and each.content not in each.files)
    return tells_of_merge(history_of(path) or "") or bool(_listing(path, records))


def _has_suffix(path: Path, layout: Layout) -> bool:
    return _stem(path).endswith((SUFFIX, layout.suffix or SUFFIX))


def is_never_an_input(path: Path) -> bool:
    return is_backup(path) or is_side_picture(path)


def _is_in_mirror(path: Path, root: Path, layout: Layout) -> bool:
    """With no suffix, only their place sets results apart: the output folder, if that lies within the given one."""
    if layout.suffix or layout.output_dir is None:
        return False
    mirror = Path(file_key(layout.output_dir))
    return Path(file_key(root)) in mirror.parents and mirror in Path(file_key(path)).parents


def is_ignored_in_folders(path: Path, root: Path, layout: Layout) -> bool:
    """Another suffix, such as `_2`, may well end a name of the user's, so there the name is not enough."""
    if _stem(path).endswith(SUFFIX) or is_never_an_input(path):
        return True
    return (_has_suffix(path, layout) or _is_in_mirror(path, root, layout)) and _is_result(path, layout)


def _is_output_of(path: Path, source: Source, layout: Layout) -> bool:
    """Given that its name begins with that input's stem."""

    def is_named_with(*endings: str) -> bool:
        # After a clash a tag follows the stem, and a number may follow the tag.
        pattern = rf"({re.escape(namesake_tag(source))}(_\d+)?)?({'|'.join(map(re.escape, endings))})"
        return re.fullmatch(pattern, _stem(path).removeprefix(_stem(source.path))) is not None

    if is_side_picture(path):
        return is_named_with(*(f"_{role}" for role in SIDE_ROLES))
    if is_named_with(SUFFIX):
        return True
    if is_named_with(layout.suffix) and is_same_file(path.parent, folder_for(source, layout)) and history_of(path):
        return True
    # It may have been made with another suffix.
    records, place = recorded(path, [_stem(source.path)]), place_of(source.path, path)
    return bool(_listing(path, (each for each in records if each.place == place and not each.is_named)))


def _maker_of(path: Path, makers: _Makers, layout: Layout) -> Path | None:
    folder, stem = file_key(path.parent), _stem(path)
    sources = (each for length in range(len(stem), 0, -1) for each in makers.get((folder, stem[:length]), ()))
    return next((each.path for each in sources if each.path != path and _is_output_of(path, each, layout)), None)


def _pictures_beside(paths: Iterable[Path]) -> Iterator[Source]:
    for folder in {path.parent for path in paths}:
        with contextlib.suppress(OSError):
            yield from (Source(path, Path(path.name)) for path in sorted(folder.iterdir()) if expected_of(path))


def _merged_among_shots(sources: dict[int, Source], layout: Layout) -> list[int]:
    """A folder that holds nothing but merged results is a burst of those."""
    merged = {index for index, source in sources.items() if _is_merged(source.path, layout)}
    bursts = {file_key(source.path.parent) for index, source in sources.items() if index not in merged}
    return [index for index in merged if file_key(sources[index].path.parent) in bursts]


def earlier_outputs(sources: dict[int, Source], layout: Layout) -> dict[int, Path | None]:
    """The sources that are no inputs, such as the outputs that `*.png` names; each with its own input, if known.

    A loop names one file a call, so under `skip_existing` that input need not be one of this run.
    """
    named = [each.path for each in sources.values() if layout.skip_existing and not each.is_from_folder]
    suspects = {path for path in named if _has_suffix(path, layout) or is_side_picture(path)}
    makers: _Makers = {}
    for source in (*sources.values(), *_pictures_beside(suspects)):
        for folder in {source.path.parent, folder_for(source, layout)}:
            makers.setdefault((file_key(folder), _stem(source.path)), []).append(source)
    found: dict[int, Path | None] = {}
    for index, (path, *_) in sources.items():
        maker = None if is_backup(path) else _maker_of(path, makers, layout)
        if maker or is_never_an_input(path) or (path in suspects and _is_result(path, layout)):
            found[index] = maker
    if layout.sequence and layout.merges:
        shots = {index: source for index, source in sources.items() if index not in found}
        found |= dict.fromkeys(_merged_among_shots(shots, layout))
    return found
