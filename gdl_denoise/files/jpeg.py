"""JPEG, through Pillow."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from PIL import Image

from gdl_denoise.files import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Colour, ImageFile, Picture

_LONGEST_SEGMENT = 65500


def read(path: Path, limits: Limits) -> ImageFile:
    with Image.open(path, formats=["JPEG"]) as image:
        samples, metadata = pillow.read_frames(image, limits)
        # Photoshop's segments hold the IPTC captions and keywords.
        segments = [data for marker, data in getattr(image, "applist", ()) if marker == "APP13"]
        native: dict[str, Any] = {
            "extra": b"".join(b"\xff\xed" + (len(data) + 2).to_bytes(2) + data for data in segments)
        }
        native["comment"] = image.info.get("comment", b"")
        notes = ("only the main picture is kept, not the extra ones embedded in it",) if image.format == "MPO" else ()
        metadata = replace(metadata, native_only=("IPTC data",) if segments else ())
        if image.mode == "CMYK":
            return ImageFile("JPEG", [Picture(samples, Colour.CMYK, metadata=metadata, native=native)], notes)
    return ImageFile("JPEG", [Picture.from_samples(samples, metadata=metadata, native=native)], notes)


def write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    (picture,) = pictures
    options = pillow.save_options(picture.metadata)
    too_long = [name for name in ("xmp", "comment") if len(options.get(name, b"")) > _LONGEST_SEGMENT]
    too_long += ["exif"] * (len(options.get("exif", b"")) > 65533)
    options = {name: value for name, value in options.items() if name not in too_long} | (picture.native or {})
    image = pillow.to_image(picture.pixels[0], "CMYK" if picture.colour is Colour.CMYK else None)
    # At this quality, and with full chroma, JPEG's own error is well below any noise worth removing.
    image.save(stream, "JPEG", quality=95, subsampling=0, **options)
    return [f"the {name} block is too long for JPEG and was left out" for name in too_long]
