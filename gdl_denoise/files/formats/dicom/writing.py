"""Write a picture back into its DICOM dataset, as a derived image."""

import copy
import hashlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.dicom.reading import PIXEL_ELEMENTS, frame_groups
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import Colour, Picture

# The lossless compression that follows each. After any other, the values are written as they are.
_COMPRESSIONS = {
    uid.RLELossless: uid.RLELossless,
    **dict.fromkeys((uid.JPEGLSLossless, uid.JPEGLSNearLossless), uid.JPEGLSLossless),
    **dict.fromkeys((uid.JPEG2000Lossless, uid.JPEG2000), uid.JPEG2000Lossless),
}
_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless)
_OF_THE_OLD_VALUES = (
    *(f"{end}{what}" for end in ("Smallest", "Largest") for what in ("ImagePixelValue", "PixelValueInSeries")),
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
)
_MARK, _CAUTION = "denoised", ". Not for diagnosis."
_LONGEST_DESCRIPTION, _LONGEST_DERIVATION = 64, 1024


def _item(**elements: Any) -> Any:
    item = pydicom.Dataset()
    item.update(elements)
    return item


def _new_uid(*seeds: object) -> str:
    """From the old one and what was done, so that a series' files agree on it wherever each is processed."""
    return f"2.25.{int.from_bytes(hashlib.sha256(repr(seeds).encode()).digest()[:16])}"


def _code(value: str, meaning: str) -> list[Any]:
    return [_item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)]


def _name_source_of_frames(dataset: Any, source: dict[str, Any], history: str) -> None:
    """An enhanced image names its source frame by frame, and lists it as evidence. Call it under the old UIDs."""
    if not (groups := dataset.get("PerFrameFunctionalGroupsSequence")):
        return
    for shared in dataset.get("SharedFunctionalGroupsSequence", ()):
        # A macro is either shared or for each frame.
        shared.pop("DerivationImageSequence", None)
    for number, group in enumerate(groups, 1):
        purpose = _code("121322", "Source image for image processing operation")
        frame = _item(
            **source,
            ReferencedFrameNumber=number,
            PurposeOfReferenceCodeSequence=purpose,
            SpatialLocationsPreserved="YES",
        )
        how = {
            "DerivationDescription": history[:_LONGEST_DERIVATION],
            "DerivationCodeSequence": _code("113087", "Smoothing") if records.is_denoising(history) else [],
        }
        group.DerivationImageSequence = [_item(**how, SourceImageSequence=[frame])]
    series = _item(SeriesInstanceUID=dataset.get("SeriesInstanceUID", ""), ReferencedSOPSequence=[_item(**source)])
    study = _item(StudyInstanceUID=dataset.get("StudyInstanceUID", ""), ReferencedSeriesSequence=[series])
    dataset.SourceImageEvidenceSequence = [study]


def _mark_as_derived(dataset: Any, picture: Picture) -> None:
    instance, kind = str(dataset.get("SOPInstanceUID", "")), dataset.get("SOPClassUID", "")
    source = {"ReferencedSOPClassUID": kind, "ReferencedSOPInstanceUID": instance}
    _name_source_of_frames(dataset, source, picture.history)
    digest = hashlib.sha256(picture.pixels.tobytes()).hexdigest()
    dataset.SOPInstanceUID = _new_uid(instance, picture.history, digest)
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    dataset.SeriesInstanceUID = _new_uid(str(dataset.get("SeriesInstanceUID", "")), picture.series_history)
    dataset.SourceImageSequence = [_item(**source)]
    if records.is_denoising(picture.series_history):
        description = str(dataset.get("SeriesDescription") or "")[: _LONGEST_DESCRIPTION - len(_MARK) - 1]
        dataset.SeriesDescription = f"{description} {_MARK}".strip()
    steps = filter(None, (dataset.get("DerivationDescription"), picture.history and picture.history + _CAUTION))
    dataset.DerivationDescription = "; ".join(steps)[-_LONGEST_DERIVATION:]
    if "ImageType" not in dataset:
        dataset.ImageType = ["DERIVED", "SECONDARY"]
    of_frames = [each for group in frame_groups(dataset) for each in group.iterall() if each.keyword == "FrameType"]
    for element in [dataset["ImageType"], *of_frames]:
        element.value = ["DERIVED", *(element.value[1:] if element.VM > 1 else ["SECONDARY"])]


def records_in(path: Path) -> list[str]:
    steps = pydicom.dcmread(path, stop_before_pixels=True, force=True).get("DerivationDescription") or ""
    return [record for step in steps.split(_CAUTION) for record in records.RECORD.findall(step)]


def _stored(dataset: Any, picture: Picture) -> Array:
    pixels, (_, stored, padding) = picture.pixels, picture.native
    if any(tag.group >> 8 == 0x60 and tag.element == 0x0102 and dataset[tag].value for tag in dataset.keys()):  # noqa: SIM118
        # An overlay has a place among the bits above the picture's.
        used = np.array(2**dataset.BitsStored - 1).astype(pixels.dtype)
        pixels = pixels & used | stored & ~used
    return pixels if padding is None else np.where(padding, stored, pixels)


def _set_pixels(dataset: Any, values: Array, old_model: str) -> list[str]:
    old = dataset.file_meta.TransferSyntaxUID
    syntax = dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian if old.is_compressed else old
    name = next(name for name in PIXEL_ELEMENTS if name in dataset)
    content = values.astype(values.dtype.newbyteorder("<" if syntax.is_little_endian else ">")).tobytes()
    kind = {"PixelData": "OB" if values.itemsize == 1 else "OW"}.get(name, dataset[name].VR)
    dataset.add_new(name, kind, content + bytes(len(content) % 2))
    if old in _LOSSY:
        dataset.LossyImageCompression = "01"
    if not old.is_compressed:
        return []
    model = dataset.PhotometricInterpretation
    try:
        if old_model in ("YBR_RCT", "YBR_ICT") and _COMPRESSIONS[old] == uid.JPEG2000Lossless:
            # The encoder is given RGB, and applies the reversible colour transform itself.
            dataset.PhotometricInterpretation = "YBR_RCT"
        dataset.compress(_COMPRESSIONS[old], generate_instance_uid=False)
    except (KeyError, RuntimeError, ValueError):
        # The encoders take only some depths and sizes.
        dataset.PhotometricInterpretation = model
        return [f"written uncompressed, in place of {old.name}"]
    return []


def write(stream: BinaryIO, picture: Picture) -> list[str]:
    dataset = copy.deepcopy(picture.native.dataset)
    for name in _OF_THE_OLD_VALUES:
        dataset.pop(name, None)
    if picture.colour is Colour.RGB:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    _mark_as_derived(dataset, picture)
    notes = _set_pixels(dataset, _stored(dataset, picture), picture.native.dataset.PhotometricInterpretation)
    # It may be a TIFF header that points to the old pixels.
    dataset.preamble = bytes(128)
    pydicom.dcmwrite(stream, dataset, enforce_file_format="SOPClassUID" in dataset)
    return notes
