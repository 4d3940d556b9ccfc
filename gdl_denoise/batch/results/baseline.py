"""The scores of an earlier run, from its `--json` output."""

import json
import math
import os
from pathlib import Path

from gdl_denoise.files.problems import FileProblem, about, explain


def _key(path: Path) -> Path:
    """Equal for `a.png`, `./a.png` and the full path, but not for two links to one file."""
    return Path(os.path.realpath(path.parent), path.name)


def _scores_in(line: str) -> dict[Path, float]:
    """Empty for an input that was not scored. Raises ValueError."""
    match json.loads(line, parse_int=float):
        case {"input": str(name), "psnr": float(psnr)} if math.isfinite(psnr):
            return {_key(Path(name)): psnr}
        case {"input": str(), **others} if others.get("psnr") is None:
            return {}
    raise ValueError


class Baseline:
    def __init__(self, path: Path) -> None:
        """Of an input that is listed twice, the later score counts. Raises FileProblem."""
        self._scores: dict[Path, float] = {}
        with about(f"baseline {path}"):
            try:
                with path.open(encoding="utf-8-sig", errors="replace") as lines:
                    for number, line in enumerate(lines, 1):
                        self._add(number, line)
            except OSError as error:
                raise FileProblem(explain(error)) from error
            if not self._scores:
                raise FileProblem("it holds no scores; make it with --json and --reference")

    def _add(self, number: int, line: str) -> None:
        try:
            self._scores |= _scores_in(line) if line.strip() else {}
        except (ValueError, RecursionError) as error:
            raise FileProblem(f"line {number} is damaged, or is not from --json") from error

    def score_of(self, source: Path) -> float | None:
        return self._scores.get(_key(source))
