"""BMP."""

import struct
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image

from gdl_denoise.files import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import ImageFile, Picture

_RESOLUTION_OFFSET = 38


def read(path: Path, limits: Limits) -> ImageFile:
    with Image.open(path, formats=["BMP"]) as image:
        samples, metadata = pillow.read_frames(image, limits)
    return ImageFile("BMP", [Picture.from_samples(samples, metadata=metadata)])


def write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    dpi = picture.metadata.dpi or (0, 0)
    if picture.alpha is None:
        pillow.to_image(picture.pixels[0]).save(stream, "BMP", dpi=dpi)
        return
    # Pillow writes the old header, under which readers ignore alpha.
    content = bytearray(imagecodecs.bmp_encode(np.array(pillow.to_image(picture.samples[0]).convert("RGBA"))))
    struct.pack_into("<II", content, _RESOLUTION_OFFSET, *(min(round(each / 0.0254), 2**31 - 1) for each in dpi))
    stream.write(content)
