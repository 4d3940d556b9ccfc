"""The files that one job leaves."""

import filecmp
import io
import shutil
from dataclasses import replace
from pathlib import Path

from gdl_denoise.batch.cleaning.no_data import with_marks
from gdl_denoise.batch.cleaning.pictures import Cleaned
from gdl_denoise.batch.job import Request
from gdl_denoise.batch.planning.origins import SIDE_PICTURE_MARK
from gdl_denoise.batch.planning.sidecars import XMP
from gdl_denoise.batch.results.delivery import Delivery
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import convert, fidelity
from gdl_denoise.files.conversion import floats
from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.formats.png import PNG
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import Metadata, Picture, left_out
from gdl_denoise.pictures.heat import heat_map
from gdl_denoise.pictures.mosaic import mosaic


def _write_side_picture(outputs: Delivery, target: Path, pixels: Array, orientation: int = 1) -> None:
    metadata, stream = Metadata(exif=exif.turned(orientation), text={"Software": SIDE_PICTURE_MARK}), io.BytesIO()
    PNG.write(stream, [Picture.from_samples(pixels[None], metadata=metadata)])
    outputs.side_pictures[target] = stream.getvalue()


def _copy_sidecars(outputs: Delivery, *, is_filled: bool) -> list[str]:
    """Returns warnings about what was not copied."""
    job, (copied, left) = outputs.job, outputs.sidecars
    notes = left_out((f"{each.name} beside it" for each in left), job.format.name if job.format else "")
    for sidecar, target in copied.items():
        # Under a name of the user's, it may belong to another picture.
        is_anothers = job.is_named and not outputs.targets.denoised.exists()
        if target.exists() and (not target.is_file() or (is_anothers and not filecmp.cmp(sidecar, target, False))):
            notes.append(f"{sidecar.name} was not copied, as {target} exists and belongs to no earlier output")
            continue
        content = sidecar.read_bytes()
        if is_filled and sidecar.suffix in XMP:
            kept = (remover := Remover()).xmp(content)
            content = kept if remover.dropped else content
            notes += left_out(remover.dropped, target.name)
        with outputs.open(target, sources=[sidecar]) as stream:
            stream.write(content)
    return notes


def write_beside(outputs: Delivery, image: ImageFile, cleaned: Cleaned, request: Request) -> list[str]:
    """All but the image itself. Returns what is left out."""
    result, turn = cleaned.result, image.main.calibration.orientation
    targets, outputs.origin = outputs.targets, outputs.origin._replace(is_doubted=bool(result.doubts))
    if request.save_dictionary:
        from gdl_denoise.files.dictionary import write_dictionary

        with outputs.open(request.save_dictionary) as stream:
            write_dictionary(stream, cleaned.dictionary)
    if targets.dictionary:
        _write_side_picture(outputs, targets.dictionary, mosaic(cleaned.dictionary.patterns, result.atom_counts))
    if targets.usage:
        _write_side_picture(outputs, targets.usage, heat_map(result.usage, request.scale_of(result.usage)), turn)
    if targets.removed:
        from gdl_denoise.batch.results.previews import removed

        _write_side_picture(outputs, targets.removed, removed(image.pictures, cleaned), turn)
    return _copy_sidecars(outputs, is_filled=request.mask is not None)


def _is_unchanged(image: ImageFile, cleaned: Cleaned, kind: Format, request: Request) -> bool:
    if kind != image.format or not image.can_be_copied or (request.quality and convert.quality_applies(image, kind)):
        return False
    return cleaned.is_unchanged


def write(outputs: Delivery, image: ImageFile, cleaned: Cleaned, kind: Format, request: Request) -> list[str]:
    """Returns what the output lacks."""
    with outputs:
        notes = write_beside(outputs, image, cleaned, request)
        with outputs.open(outputs.targets.denoised, kind.is_folder) as stream:
            if _is_unchanged(image, cleaned, kind, request):
                # Encoding the same pixels anew could only lose something.
                with outputs.job.input.open("rb") as original:
                    shutil.copyfileobj(original, stream)
                return notes
            pairs = zip(cleaned.pictures, image.pictures, strict=True)
            pictures = [with_marks(after, before, request.no_data) for after, before in pairs]
            if request.as_float:
                pictures = [floats.cast(convert.developed(picture)) for picture in pictures]
            result = replace(image, pictures=pictures)
            if request.quality:
                return notes + convert.write(stream, result, kind, request.quality)
            return notes + fidelity.write(stream, image, result, kind)
