"""The files that describe a store, rewritten for levels that become float32."""

import json
from collections.abc import Collection, Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from gdl_denoise.files.metadata import ome

# Version 3 has these among its codecs. They are set up for one type of value.
_TYPED = ("delta", "fixedscaleoffset", "quantize", "bitround")


def _retyped_codecs(codecs: list[Any]) -> list[Any]:
    kept = [each for each in codecs if each["name"].removeprefix("numcodecs.") not in _TYPED]
    for codec in kept:
        options = codec.get("configuration", {})
        if codec["name"] == "bytes":
            codec["configuration"] = {"endian": "little"}
        options |= {key: 4 for key in ("typesize", "elementsize") if key in options}
        options |= {"codecs": _retyped_codecs(options["codecs"])} if "codecs" in options else {}
    return kept


def _retype(array: dict[str, Any]) -> None:
    if "data_type" in array:
        array.update(data_type="float32", codecs=_retyped_codecs(array["codecs"]))
    else:
        array.update(dtype="<f4", filters=None)
    fill = array.get("fill_value")
    if isinstance(fill, int):
        array["fill_value"] = float(fill)
    elif isinstance(fill, str) and fill.startswith("0x"):
        # The bits of a float of the old width, which is how a special NaN is written.
        array["fill_value"] = "NaN"


def as_float32(root: Path, files: Iterable[str], levels: Collection[str]) -> dict[str, bytes]:
    """The new content of each file that describes one of the levels. A group may hold copies of all below it."""
    changed = {}
    for file in map(PurePosixPath, files if levels else ()):
        if file.name.endswith(".ome.xml"):
            changed[str(file)] = ome.for_floats((root / file).read_bytes())
        if file.name not in ("zarr.json", ".zarray", ".zmetadata"):
            continue
        content = json.loads((root / file).read_bytes())
        copies = (content if file.name == ".zmetadata" else content.get("consolidated_metadata")) or {}
        described = {} if file.name == ".zmetadata" else {"": content}
        described |= {key.removesuffix(".zarray"): each for key, each in copies.get("metadata", {}).items()}
        if arrays := [each for key, each in described.items() if str(file.parent / key) in levels]:
            for array in arrays:
                _retype(array)
            changed[str(file)] = json.dumps(content, indent=2).encode()
    return changed
