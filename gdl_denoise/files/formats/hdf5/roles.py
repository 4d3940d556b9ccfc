"""Which datasets are pictures, by the customs of NeXus, HyperSpy, Data Exchange and HDF5's own images."""

import posixpath
import re
from typing import Any, NamedTuple

import h5py

from gdl_denoise.files.axes import CHANNELS
from gdl_denoise.files.formats.dimensions import SAMPLES, Dimension, kind_of, of_hyperspy
from gdl_denoise.files.formats.hdf5.tree import Tree, attribute, said
from gdl_denoise.files.meaning.calibration import Data
from gdl_denoise.files.meaning.layers import by_name, describes_noise

# The side of a patch. An array that is not declared to be a picture needs more, as a table of few columns is none.
_LEAST_SIDE, _LEAST_UNDECLARED_SIDE = 8, 16
_MOST_SAMPLES = 4
_OF_AN_AXIS = ("name", "units", "scale", "navigate")
_NOTES = re.compile(r"\b(metadata|learning results)\b")
# These speak for all that a group of their name holds. An annular dark field is a picture.
_KINDS = re.compile(
    r"\b((?<!annular )dark(s|fields?|frames?|current)?|flat(s|fields?)?|white(s|fields?)?|open beam|bias|gains?"
    r"|calibrations?|masks?|labels?|seg(s|mentations?)?|annotations?|rois?|weights?|axes|axis)\b"
)
# Besides those that describe noise.
_QUANTITIES = re.compile(
    r"\b(quality|dq|flags?|ind(ex|ices)|ids?|offsets?|background"
    r"|coord(s|inates?)|positions|angles?|theta|lat(itude)?|lon(gitude)?|times|timestamps?|tables?|matri(x|ces)"
    r"|kernels?|psf|lut|palette|spectr(a|um)|dim)\b"
)


class Candidate(NamedTuple):
    """A dataset that has the shape and type of a picture."""

    dataset: Any
    paths: list[str]
    leading: list[Dimension]  # without those of length one
    rows: Dimension
    columns: Dimension
    samples: Dimension
    is_declared: bool
    data: Data | None


def _hyperspy_axes(tree: Tree, path: str, count: int) -> list[dict[str, Any]]:
    groups = [tree.beside(path, f"axis-{index}") for index in range(count)]
    is_signal = posixpath.basename(path) == "data" and all(isinstance(each, h5py.Group) for each in groups)
    return [{key: attribute(each, key, 0) for key in _OF_AN_AXIS} for each in groups] if is_signal else []


def _signals(tree: Tree, path: str) -> list[str]:
    """Their names, if it is in a NeXus group that has some."""
    if tree.said_above(path, "NX_class") == ["NXdetector"]:
        return ["data"]
    return tree.said_above(path, "signal") + tree.said_above(path, "auxiliary_signals")


def _named_axis(tree: Tree, path: str, word: str, length: int) -> Dimension:
    places = tree.beside(path, word)
    unit = "".join(said(places, "units")) if isinstance(places, h5py.Dataset) else ""
    return Dimension(kind_of(word, unit), length)


def _dimensions(tree: Tree, dataset: Any, paths: list[str]) -> list[Dimension]:
    """Empty if the file does not describe them."""
    for path in paths:
        if described := _hyperspy_axes(tree, path, dataset.ndim):
            return of_hyperspy(described, dataset.shape)
        for names in (tree.said_above(path, "axes"), said(dataset, "axes"), said(dataset, "DIMENSION_LABELS")):
            if len(words := re.split(r"\s*[:,]\s*", ":".join(names))) == dataset.ndim:
                return [_named_axis(tree, path, *each) for each in zip(words, dataset.shape, strict=True)]
    return []


def _verdict(tree: Tree, dataset: Any, paths: list[str], is_signal: bool) -> Data | None:
    is_beside_signal = not is_signal and any(_signals(tree, path) for path in paths)
    if is_beside_signal or said(dataset, "CLASS") in (["DIMENSION_SCALE"], ["PALETTE"]) or "PALETTE" in dataset.attrs:
        return Data("by its attributes", is_stated=True)
    names = " ".join(map(posixpath.basename, paths))
    is_quantity = not is_signal and (describes_noise(names) or by_name(names, _QUANTITIES))
    if is_quantity or by_name(names, _KINDS):
        return Data("by its name", is_stated=True)
    # The name of a group may be that of a specimen.
    return Data("by the name of its group", is_stated=False) if by_name(" ".join(paths), _KINDS) else None


def candidate(tree: Tree, dataset: Any, paths: list[str]) -> Candidate | None:
    if dataset.ndim < 2 or not dataset.size or by_name(" ".join(paths), _NOTES):
        return None
    if dataset.dtype.kind not in "uif" or dataset.dtype.itemsize > 8 or h5py.check_enum_dtype(dataset.dtype):
        return None
    described, meaning = _dimensions(tree, dataset, paths), "".join(said(dataset, "interpretation"))
    dimensions = described or [Dimension("", length) for length in dataset.shape]
    if meaning == "spectrum":
        dimensions[-1] = dimensions[-1]._replace(name=CHANNELS)
    longer, samples = [each for each in dimensions if each.length > 1], Dimension(SAMPLES, 1)
    if longer and (longer[-1].name == CHANNELS or longer[-1].length <= _MOST_SAMPLES):
        samples = longer.pop()
    is_signal = "signal" in dataset.attrs or any(posixpath.basename(path) in _signals(tree, path) for path in paths)
    is_declared = is_signal or bool(described) or meaning.endswith("image") or said(dataset, "CLASS") == ["IMAGE"]
    # A slab may be stored on its edge, as a few rows of each projection are.
    sides = sorted(each.length for each in longer[-3:] if each.name != CHANNELS)
    if len(sides) < 2 or sides[-2] < (_LEAST_SIDE if is_declared else _LEAST_UNDECLARED_SIDE):
        return None
    *leading, rows, columns = longer
    if CHANNELS in (rows.name, columns.name) or meaning in ("scalar", "vertex"):
        return None
    data = _verdict(tree, dataset, paths, is_signal)
    return Candidate(dataset, paths, leading, rows, columns, samples, is_declared, data)
