"""What the measuring scripts share: results kept on disk so that a run can resume, and Markdown tables."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import gdl_denoise
from gdl_denoise.files.disk.atomic import Outputs

_CODE = "digest of the code"


def code_digest() -> str:
    folders = (Path(gdl_denoise.__file__).parent, Path(__file__).parents[1])
    files = sorted(path for folder in folders for pattern in ("*.py", "*.npz") for path in folder.rglob(pattern))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in files)).hexdigest()


class Ledger:
    """Results by name. They are measured afresh once the package or a script has changed."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path = path
        stored, code = json.loads(path.read_text()) if path.exists() else {}, code_digest()
        self.entries: dict[str, Any] = stored if stored.get(_CODE) == code else {_CODE: code}

    def get(self, name: str, measure: Callable[..., Any], *arguments: Any) -> Any:
        if name not in self.entries:
            self.entries[name] = measure(*arguments)
            with Outputs() as outputs, outputs.open(self._path) as stream:
                stream.write(json.dumps(self.entries).encode())
        return self.entries[name]


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
