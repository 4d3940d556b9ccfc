"""Read a DICOM image as a picture."""

import copy
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom.pixels import apply_color_lut, get_decoder
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian, RTDoseStorage

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.formats.dicom.geometry import frame_axes
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import UNSCALED, Calibration, Data, Scale
from gdl_denoise.files.meaning.layers import by_name, by_values
from gdl_denoise.files.metadata.previews import PREVIEWS, Remover
from gdl_denoise.files.picture import Colour, Length, Metadata, Picture, peak_of, unless_square
from gdl_denoise.files.problems import FileProblem

PIXEL_ELEMENTS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_NOT_MEASURED = re.compile(r"\b(segmentation|fluence)\b")
_PALETTE = range(0x00281101, 0x00281225)
# They show or vouch for the old pixels.
_STALE = {
    "IconImageSequence": "the icon",
    "DigitalSignaturesSequence": "the digital signatures",
    "MACParametersSequence": "the digital signatures",
}


class Native(NamedTuple):
    dataset: Any
    stored: Array  # with the bits above those of the picture, where old files keep overlays
    padding: Array | None

    def without_previews(self, remover: Remover, metadata: Metadata) -> "Native":
        """Makers keep icons in private sequences and elements."""

        def sift(holder: Any, element: Any) -> None:
            if element.VR == "SQ" and any("PixelData" in item for item in element.value):
                remover.dropped.append(PREVIEWS)
                del holder[element.tag]
            elif element.is_private and isinstance(element.value, bytes) and remover.finds(element.value):
                del holder[element.tag]

        (dataset := copy.deepcopy(self.dataset)).walk(sift)
        return self._replace(dataset=dataset)


def _check(dataset: Any) -> None:
    if "Rows" not in dataset:
        raise FileProblem("it holds no image: it is a report, a plan or an index, or is cut short")
    if dataset.BitsAllocated == 1 or dataset.get("Modality") == "SEG":
        raise FileProblem("it holds labels, which denoising would falsify")


def frame_groups(dataset: Any) -> list[Any]:
    """Where an enhanced image describes its frames."""
    return [*dataset.get("SharedFunctionalGroupsSequence", ()), *dataset.get("PerFrameFunctionalGroupsSequence", ())]


def _of_each_frame(dataset: Any, macro: str, frames: int) -> list[Any]:
    """What describes each frame: its own functional group, or else the shared one, or else the dataset."""
    shared = [each for group in dataset.get("SharedFunctionalGroupsSequence", ()) for each in group.get(macro, ())]
    own = [list(group.get(macro, ())) for group in dataset.get("PerFrameFunctionalGroupsSequence", ())][:frames]
    return [[*items, *shared, dataset][0] for items in own + [[]] * (frames - len(own))]


def _scales(dataset: Any, frames: int) -> tuple[Scale, ...]:
    scales = tuple(
        Scale.stated(each.get("DoseGridScaling") or each.get("RescaleSlope") or 1, each.get("RescaleIntercept") or 0)
        for each in _of_each_frame(dataset, "PixelValueTransformationSequence", frames)
    )
    return scales if len(set(scales)) > 1 else scales[:1]


def _data(dataset: Any, pixels: Array, mark: float | None) -> Data | None:
    if (
        "DoseGridScaling" in dataset
        or dataset.get("SOPClassUID") == RTDoseStorage
        or dataset.get("Modality") == "RTDOSE"
    ):
        return Data("it is a planned dose", is_stated=True)
    if by_name(str(dataset.get("ImageType", "")), _NOT_MEASURED):
        return Data("its image type says so", is_stated=True)
    return by_values(pixels, mark, is_alone=True)


def _spacing(dataset: Any) -> dict[str, Length]:
    (measures,) = _of_each_frame(dataset, "PixelMeasuresSequence", 1)
    steps = zip("YX", np.ravel(measures.get("PixelSpacing") or ()), strict=False)
    return volumes.spacing((*each, "millimeter") for each in (*steps, ("Z", measures.get("SpacingBetweenSlices"))))


def _padding(dataset: Any, pixels: Array) -> tuple[Any, Array | None]:
    """The value that marks the outside, and where it or the rest of its range is found."""
    prefix = {"float32": "Float", "float64": "DoubleFloat"}.get(pixels.dtype.name, "")
    ends = [dataset.get(f"{prefix}PixelPadding{name}") for name in ("Value", "RangeLimit")]
    if ends[0] is None:
        return None, None
    # Writers confuse the signed and unsigned forms.
    marks = np.array([each for each in ends if each is not None]).astype(pixels.dtype)
    return marks[0].item(), (marks.min() <= pixels) & (pixels <= marks.max())


def _expand_palette(dataset: Any, indices: Array) -> Array:
    colours = apply_color_lut(indices[..., 0], dataset)[..., :3]
    for tag in [tag for tag in dataset.keys() if tag in _PALETTE]:  # noqa: SIM118 (a dataset iterates over elements)
        del dataset[tag]
    colours = (colours >> 8 * (colours.itemsize - 1)).astype(np.uint8)
    dataset.update({"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "PixelRepresentation": 0, "SamplesPerPixel": 3})
    return np.asarray(colours)


def read(path: Path, limits: Limits) -> tuple[Picture, tuple[str, ...]]:
    header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    _check(header)
    shape = (int(header.get("NumberOfFrames") or 1), header.Rows, header.Columns)
    layout = volumes.admit(limits, shape, header.BitsAllocated // 8, header.SamplesPerPixel)
    dataset = pydicom.dcmread(path, force=True)
    if not any(name in dataset for name in PIXEL_ELEMENTS):
        raise FileProblem("its pixels are missing: it is cut short, or they lie elsewhere, where we never look")
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian if is_implicit else ExplicitVRLittleEndian
    syntax, model = dataset.file_meta.TransferSyntaxUID, dataset.PhotometricInterpretation
    decoder = get_decoder(syntax)
    stored = pixels = volumes.in_our_order(decoder.as_array(dataset)[0]).reshape(layout)
    if model == "PALETTE COLOR":
        stored = pixels = _expand_palette(dataset, pixels)
    elif layout[-1] == 1 and not syntax.is_compressed:
        stored = decoder.as_array(dataset, correct_unused_bits=False)[0].astype(pixels.dtype).reshape(layout)
    is_colour = pixels.shape[-1] == 3
    mark, padding = (None, None) if is_colour else _padding(dataset, pixels)
    dropped = tuple(name for key, name in _STALE.items() if dataset.pop(key, None) is not None)
    pixels = pixels if padding is None else np.where(padding, pixels.dtype.type(mark), pixels)
    calibration = Calibration(
        scales=UNSCALED if is_colour else _scales(dataset, layout[0]),
        white=peak_of(dataset.get("BitsStored", 0), pixels.dtype) if pixels.dtype.kind == "u" else None,
        no_data=mark,
        data=_data(dataset, pixels, mark),
    )
    tables = ["its table from stored to true values (Modality LUT)"] * ("ModalityLUTSequence" in dataset)
    ratio = np.ravel(dataset.get("PixelAspectRatio") or ())
    shape_of_pixels = unless_square(*ratio[::-1]) if len(ratio) == 2 and ratio.dtype.kind in "if" else []
    picture = Picture(
        pixels,
        Colour.RGB if is_colour else Colour.INVERTED if model == "MONOCHROME1" else Colour.GREY,
        calibration=calibration,
        metadata=Metadata(spacing=_spacing(dataset), native_only=("the DICOM attributes", *tables, *shape_of_pixels)),
        axes=frame_axes(dataset, layout[0]),
        native=Native(dataset, stored, padding),
    )
    return picture, dropped
