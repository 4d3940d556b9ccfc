"""What the measuring scripts share: results kept on disk so that a run can resume, and Markdown tables."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from gdl_denoise.files.atomic import Outputs


class Ledger:
    """Results by name. Delete the file to measure afresh."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path = path
        self.entries: dict[str, Any] = json.loads(path.read_text()) if path.exists() else {}

    def get(self, name: str, measure: Callable[..., Any], *arguments: Any) -> Any:
        if name not in self.entries:
            self.entries[name] = measure(*arguments)
            with Outputs() as outputs, outputs.open(self._path) as stream:
                stream.write(json.dumps(self.entries).encode())
        return self.entries[name]


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
