"""Microscopes' files with given values, for the tests and the benchmark.

CZI, Berkeley's EMD and HDF5 are written by their own libraries. LIF, SER, DM and Velox's EMD have no writer, and are
put together here, with no more in them than their readers ask for.
"""

import json
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from gdl_denoise.engine.arrays import Array

PIXEL, DEPTH = 0.25e-6, 2e-6  # in metres
DYES = ("DAPI", "Alexa <488> & λ")
_LEICA_AXES = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "A": 6, "M": 10}
_GATAN_TYPES = {"u2": (4, 10), "f4": (6, 2), "u4": (5, 23)}  # of a tag's values, and of the image


def save_czi(path: str, tiles: Sequence[tuple[int, tuple[int, int], Array]], compression: str | None = None) -> None:
    """Each tile is a scene's number, the x and y of its corner, and values of (T, Z, C, Y, X[, BGR])."""
    from pylibCZIrw import czi

    with czi.create_czi(path, exist_ok=True, compression_options=compression) as file:
        for scene, corner, values in tiles:
            for place in np.ndindex(values.shape[:3]):
                file.write(np.atleast_3d(values[place]), corner, dict(zip("TZC", place, strict=True)), scene=scene)
        names = dict(enumerate(DYES[: tiles[0][2].shape[2]]))
        file.write_metadata(channel_names=names, scale_x=PIXEL, scale_y=PIXEL, scale_z=DEPTH)


def _leica_image(number: int, name: str, axes: str, values: Array) -> str:
    strides = dict(zip(axes, values.strides, strict=True))
    sizes = dict(zip(axes, values.shape, strict=True))
    channels = "".join(
        f'<ChannelDescription DataType="{int(values.dtype.kind == "f")}" ChannelTag="0" NameOfMeasuredQuantity="" '
        f'Resolution="{8 * values.itemsize}" Min="0" Max="1" Unit="" LUTName="{("Green", "Red")[index]}" '
        f'IsLUTInverted="0" BytesInc="{index * strides.get("C", 0)}" BitInc="0"/>'
        for index in range(sizes.pop("C", 1))
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{_LEICA_AXES[axis]}" NumberOfElements="{length}" Origin="0" Unit="" BitInc="0" '
        f'Length="{(length - 1) * {"X": PIXEL, "Y": PIXEL, "Z": DEPTH}.get(axis, 1)}" BytesInc="{strides[axis]}"/>'
        for axis, length in sizes.items()
    )
    return (
        f"<Element Name={quoteattr(name)}><Data><Image><ImageDescription><Channels>{channels}</Channels>"
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{values.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
    )


def save_lif(path: str, images: Sequence[tuple[str, str, Array]]) -> None:
    """Each image is a name, the letters of its axes, and its values."""
    images = [(name, axes, np.ascontiguousarray(values)) for name, axes, values in images]
    elements = "".join(_leica_image(number, *each) for number, each in enumerate(images))
    project = f'<Element Name="project"><Data/><Children>{elements}</Children></Element>'
    text = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'.encode("utf-16-le")
    with Path(path).open("wb") as stream:
        stream.write(struct.pack("<IIBI", 0x70, len(text) + 5, 0x2A, len(text) // 2) + text)
        for number, (*_, values) in enumerate(images):
            name = f"MemBlock_{number}".encode("utf-16-le")
            head = struct.pack("<IIBQBI", 0x70, len(name) + 14, 0x2A, values.nbytes, 0x2A, len(name) // 2)
            stream.write(head + name + values.tobytes())


def save_ser(path: str, values: Array, step: float = PIXEL) -> None:
    """Of uint16: pictures as (count, Y, X), or spectra as (count, bands)."""
    count, *shape = values.shape
    head = struct.pack("<3H4IQI", 0x4949, 0x197, 0x220, 0x411E + 2 * len(shape), 0x4152, count, count, 72, 1)
    head += struct.pack("<IddII6sI", count, 0, 1, 0, 6, b"Number", 0)
    before = struct.pack("<ddI", 0, step, 0) * len(shape) + struct.pack(f"<H{len(shape)}I", 2, *shape[::-1])
    size = len(before) + values[0].nbytes + 8
    starts = len(head) + 16 * count + size * np.arange(count, dtype="<i8")
    with Path(path).open("wb") as stream:
        stream.write(head + starts.tobytes() + (starts + size - 8).tobytes())
        for element in values:
            stream.write(before + (element[::-1] if len(shape) > 1 else element).tobytes() + b"RA" + bytes(6))


def _gatan_tags(group: dict[str, Any] | list[Any], count: str, order: str) -> bytes:
    """`count` is how the version packs a count."""
    tags = list(group.items()) if isinstance(group, dict) else [("", each) for each in group]
    parts = [struct.pack(f">BB{count}", 1, 0, len(tags))]
    for name, value in tags:
        if is_group := isinstance(value, dict | list):
            body = _gatan_tags(value, count, order)
        else:
            values = np.frombuffer(value.encode("utf-16-le"), "<u2") if isinstance(value, str) else np.asarray(value)
            values = values if values.ndim else values.astype("f4" if isinstance(value, float) else "u4")
            kind = _GATAN_TYPES[values.dtype.str[1:]][0]
            said = (3, 20, kind, values.size) if values.ndim else (1, kind)
            stored = values.astype(values.dtype.newbyteorder(order)).tobytes()  # type: ignore[arg-type]
            body = b"%%%%" + struct.pack(f">{len(said)}{count}", *said) + stored
        length = struct.pack(">Q", len(body)) * (count == "Q")
        parts += [struct.pack(">BH", 21 - is_group, len(name)), name.encode(), length, body]
    return b"".join(parts)


def save_dm(path: str, values: Array, units: Sequence[str] = ("nm", "nm"), order: str = "<") -> None:
    """In the version that the name ends in. uint32 stands for blue, green, red and padding. Each step is a half."""
    steps = [{"Origin": 0.0, "Scale": 0.5, "Units": unit} for unit in reversed(units)]
    data = {
        "Calibrations": {"Brightness": {"Origin": 0.0, "Scale": 1.0, "Units": ""}, "Dimension": steps},
        "Data": values.ravel(),
        "DataType": _GATAN_TYPES[values.dtype.str[1:]][1],
        "Dimensions": list(values.shape[::-1]),
    }
    version = int(path[-1])
    count = "IQ"[version - 3]
    body = _gatan_tags({"ImageList": [{"ImageData": data, "ImageTags": {}, "Name": "grid"}]}, count, order)
    Path(path).write_bytes(struct.pack(f">I{count}I", version, len(body), order == "<") + body + bytes(8))


def save_emd(path: str, values: Array) -> None:
    """Of (Y, X), or of (time, Y, X)."""
    from rsciio import emd

    described = [("time", "s"), ("y", "nm"), ("x", "nm")][-values.ndim :]
    axes = [
        {"name": name, "units": unit, "scale": 0.5, "offset": 0.0, "size": length, "navigate": False}
        for (name, unit), length in zip(described, values.shape, strict=True)
    ]
    metadata = {"General": {"title": "grid"}, "Signal": {"signal_type": ""}}
    signal = {"data": values, "axes": axes, "metadata": metadata, "original_metadata": {}}
    emd.file_writer(path, signal | {"attributes": {"_lazy": False}})


def save_velox(path: str, detectors: dict[str, Array], has_spectra: bool = False) -> None:
    """Each detector's values are (time, Y, X)."""
    with h5py.File(path, "w") as file:
        file["Version"] = [json.dumps({"format": "Velox", "version": "11"})]
        file.create_group("Displays/ImageDisplay")
        if has_spectra:
            file.create_group("Data/SpectrumImage")
        for number, (name, values) in enumerate(detectors.items()):
            sizes = {"width": PIXEL, "height": PIXEL}
            said = {
                "Acquisition": {},
                "CustomProperties": "",
                "BinaryResult": {"PixelSize": sizes, "PixelUnitX": "m", "DetectorIndex": 0},
                "Detectors": {"Detector-0": {"DetectorName": name}},
                "Scan": {"FrameTime": "2"},
            }
            group = file.create_group(f"Data/Image/{number:032x}")
            group.create_dataset("Data", data=np.moveaxis(values, 0, -1), chunks=(*values.shape[1:], 1))
            group["Metadata"] = np.frombuffer(json.dumps(said).encode(), np.uint8)[:, None]
