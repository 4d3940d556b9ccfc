"""The axes of a microscope's array, with the names and steps that its file gives them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gdl_denoise.files.axes import CHANNELS, DEPTH, TIME
from gdl_denoise.files.metadata.ome import UNIT_SYMBOLS
from gdl_denoise.files.picture import Length

# The samples are a pixel's red, green and blue.
ROWS, COLUMNS, SAMPLES = "Y", "X", "S"
_SPECTRAL = re.compile(r"energy|wavelength|^c$|^channels?$")
_TIME_UNITS = ("second", "minute", "hour", "day")


def _plain(unit: str) -> str:
    """EMD writes [n_m] for nm, and micro has three spellings."""
    return re.sub(r"[\[\]_ ]", "", unicodedata.normalize("NFKC", unit)).replace("\N{GREEK SMALL LETTER MU}", "u")


_UNITS = {_plain(spelling): name for name, symbol in UNIT_SYMBOLS.items() for spelling in (name, symbol)}


class Dimension(NamedTuple):
    name: str  # one of the letters above or of `axes`, or else the file's own word
    length: int
    step: float = 0  # unknown
    unit: str = ""  # as the file spells it
    labels: tuple[str, ...] = ()  # of channels

    @property
    def has_step(self) -> bool:
        """Where nothing was calibrated, files have a step of one, with no unit."""
        return 0 < abs(self.step) < math.inf and (self.step != 1 or _plain(self.unit) in _UNITS)

    def spacing_as(self, name: str) -> Length | None:
        """Its step, if that is one for the axis of this name: a time for `TIME`, and a distance for those of space."""
        unit = _UNITS.get(_plain(self.unit), None if self.unit else "")
        if unit is None or not self.has_step or name not in (COLUMNS, ROWS, DEPTH, TIME):
            return None
        # The last digits of a float are only what a change of unit left there.
        return Length(float(f"{abs(self.step):.12g}"), unit) if (name == TIME) == unit.endswith(_TIME_UNITS) else None


def as_spectrum(dimension: Dimension, first: float) -> Dimension:
    """With each of its bands as a channel that is named by its energy or wavelength."""
    bands = range(dimension.length * dimension.has_step)
    labels = tuple(f"{first + band * dimension.step:.7g} {dimension.unit}".strip() for band in bands)
    return Dimension(CHANNELS, dimension.length, labels=labels)


def kind_of(word: str, unit: str = "") -> str:
    """The letter for an axis that its file names freely, or else the word itself."""
    if _SPECTRAL.search(word.lower()) or unit.strip("[]").endswith("eV"):
        return CHANNELS
    if word.lower() in ("t", "time") or _UNITS.get(_plain(unit), "").endswith(_TIME_UNITS):
        return TIME
    return word.upper() if word.upper() in (COLUMNS, ROWS, DEPTH) else word.lower()


def of_hyperspy(described: Sequence[Mapping[str, Any]], shape: Sequence[int]) -> list[Dimension]:
    """From axes as HyperSpy and RosettaSciIO describe them."""
    found = []
    is_signal = [not axis.get("navigate", False) for axis in described]
    for axis, length, is_own in zip(described, shape, is_signal, strict=True):
        word, unit = (text if isinstance(text := axis.get(key), str) else "" for key in ("name", "units"))
        # A signal of one dimension is a spectrum, whatever its unit.
        name = CHANNELS if is_own and sum(is_signal) == 1 else kind_of(word, unit)
        found.append(Dimension(name, int(length), float(axis.get("scale", 0)), unit))
    return found


def spacing(leading: Iterable[Dimension], rows: Dimension, columns: Dimension) -> dict[str, Length]:
    """`Metadata.spacing`, for planes of these rows and columns."""
    named = {each.name: each for each in leading} | {ROWS: rows, COLUMNS: columns}
    return {name: step for name, each in named.items() if (step := each.spacing_as(name))}
