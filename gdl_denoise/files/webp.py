"""WebP, still or animated, through Pillow."""

from pathlib import Path
from typing import BinaryIO

from PIL import Image

from gdl_denoise.files import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import ImageFile, Picture


def _is_lossy(content: bytes) -> bool:
    at = 12
    while at < len(content) and content[at : at + 4] not in (b"VP8 ", b"VP8L"):
        size = int.from_bytes(content[at + 4 : at + 8], "little")
        # A frame's own chunks follow 16 bytes of placement.
        at += 8 + (16 if content[at : at + 4] == b"ANMF" else size + size % 2)
    return content[at : at + 4] == b"VP8 "


def read(path: Path, limits: Limits) -> ImageFile:
    with Image.open(path, formats=["WEBP"]) as image:
        samples, metadata = pillow.read_frames(image, limits, getattr(image, "n_frames", 1))
    native = {"lossless": False, "quality": 95} if _is_lossy(path.read_bytes()) else None
    return ImageFile("WebP", [Picture.from_samples(samples, metadata=metadata, native=native)])


def write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    first, *rest = (
        pillow.to_image(plane).convert("RGB" if picture.alpha is None else "RGBA") for plane in picture.samples
    )
    options = pillow.save_options(picture.metadata) | (picture.native or {"lossless": True})
    if rest:
        durations = [round(each) for each in picture.metadata.durations] or 100
        options |= {
            "save_all": True,
            "append_images": rest,
            "duration": durations,
            "loop": picture.metadata.plays,
        }
    first.save(stream, "WEBP", exact=True, **options)
