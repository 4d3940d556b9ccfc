"""What the adapters for RosettaSciIO share."""

from collections.abc import Mapping, Sequence
from typing import Any

import rsciio

from gdl_denoise.files.axes import CHANNELS
from gdl_denoise.files.formats.dimensions import Dimension, as_spectrum, of_hyperspy
from gdl_denoise.files.formats.microscopes.series import Series

# It would log to standard output, where the JSON or the picture goes.
rsciio.set_log_level("CRITICAL")


def dimensions_of(described: Sequence[Mapping[str, Any]], shape: Sequence[int]) -> list[Dimension]:
    return [
        as_spectrum(each, float(axis.get("offset", 0))) if each.name == CHANNELS else each
        for each, axis in zip(of_hyperspy(described, shape), described, strict=True)
    ]


def series_of(signal: Mapping[str, Any]) -> Series:
    """Of one that the library has decoded."""
    values, name = signal["data"], signal["metadata"]["General"].get("title", "")
    return Series(name, dimensions_of(signal["axes"], values.shape), values.dtype, lambda: values)
