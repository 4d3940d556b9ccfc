"""The scores of an earlier run, from its `--json` output."""

import io
import json
import math
import os
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from gdl_denoise.files.problems import FileProblem, about, explain


def _exact(path: Path) -> Path:
    """Equal for `a.png`, `./a.png` and the full path, but not for two links to one file."""
    return Path(os.path.realpath(path.parent), path.name)


def _with_slashes(path: Path) -> Path:
    return Path(str(path).replace("\\", "/"))


def _portable(path: Path) -> Path:
    """Also equal for the path as Windows writes it, and for accents as macOS codes them."""
    return Path(unicodedata.normalize("NFC", str(_exact(_with_slashes(path)))))


def _scores_in(line: str) -> dict[Path, float]:
    """Empty for an input that was not scored. Raises ValueError."""
    match json.loads(line, parse_int=float):
        case {"input": str(name), "psnr": float(psnr)} if math.isfinite(psnr):
            return {Path(name): psnr}
        case {"input": str(), **others} if others.get("psnr") is None:
            return {}
    raise ValueError


class Baseline:
    def __init__(self, path: Path) -> None:
        """Of an input that is listed twice, the later score counts. Raises FileProblem."""
        self._scores: dict[Path, float] = {}
        self._listed: dict[Path, Path] = {}
        with about(f"baseline {path}"):
            try:
                with path.open("rb") as stream:
                    lines = io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)), errors="replace")
                    for number, line in enumerate(lines, 1):
                        self._add(number, line)
            except OSError as error:
                raise FileProblem(explain(error)) from error
            if not self._scores:
                raise FileProblem("it holds no scores; make it with --json and --reference")

    def _add(self, number: int, line: str) -> None:
        try:
            for path, psnr in (_scores_in(line) if line.strip() else {}).items():
                self._scores[_exact(path)] = psnr
                self._listed[_portable(path)] = path
        except (ValueError, RecursionError) as error:
            raise FileProblem(f"line {number} is damaged, or is not from --json") from error

    def score_of(self, source: Path) -> float | None:
        """Its own spelling comes first, as a folder may hold two names that look alike."""
        listed = source if _exact(source) in self._scores else self._listed.get(_portable(source))
        return None if listed is None else self._scores[_exact(listed)]

    def lacking(self, folders: list[Path], recursive: bool, found: Iterable[Path]) -> list[Path]:
        """Its pictures that belong in these folders, and are not among those found there."""
        present, roots = set(map(_portable, found)), {_portable(Path(os.path.realpath(folder))) for folder in folders}
        return [
            _with_slashes(path)
            for key, path in self._listed.items()
            if key not in present and not roots.isdisjoint(key.parents if recursive else [key.parent])
        ]
