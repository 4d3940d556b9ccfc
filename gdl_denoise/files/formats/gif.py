"""GIF, still or animated, through Pillow."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.conversion.colour import to_image
from gdl_denoise.files.format import Format, ImageFile, Planes, Signature
from gdl_denoise.files.formats import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import FRAME_MILLISECONDS, Picture, as_text, unless_square

_CLEAR = 255
_ASPECT = 12
# How application extensions begin.
_UNREAD = {b"!\xff\x0bXMP DataXMP": "XMP", b"!\xff\x0bICCRGBG1012": "the ICC profile"}


def _read(path: Path, limits: Limits) -> ImageFile:
    with pillow.opened(path, "GIF") as image:
        repeats = image.info.get("loop")
        samples, metadata = pillow.read_frames(image, limits, getattr(image, "n_frames", 1))
    # GIF counts the repeats after the first play.
    metadata = replace(metadata, plays=1 if repeats is None else repeats and repeats + 1)
    content = path.read_bytes()
    dropped = tuple(name for start, name in _UNREAD.items() if start in content)
    # A byte gives a pixel's width in 64ths of its height, less 15. Zero says nothing.
    dropped += tuple(unless_square(content[_ASPECT] and content[_ASPECT] + 15, 64))
    return ImageFile(GIF, [Picture.from_samples(samples, metadata=metadata)], dropped)


def records_in(path: Path) -> list[str]:
    with pillow.opened(path, "GIF") as image:
        return records.in_text(as_text(image.info.get("comment", b"")))


def _indexed(pixels: Array, clear: Array | None) -> tuple[Any, bool]:
    """A frame with a palette of its own, and whether that holds its colours exactly."""
    from PIL import Image

    rgb = np.broadcast_to(pixels, (*pixels.shape[:2], 3))
    room = 256 if clear is None else _CLEAR
    if clear is not None:
        rgb = np.where(clear[..., None], rgb.reshape(-1, 3)[np.argmin(clear)], rgb)
    codes, indices = np.unique(rgb @ np.array([1 << 16, 1 << 8, 1]), return_inverse=True)
    palette = (codes[:, None] >> [16, 8, 0] & 255).ravel().tolist()
    if len(codes) > room:
        # Dithering would put noise back.
        reduced = to_image(rgb).quantize(room, dither=Image.Dither.NONE)
        indices, palette = np.array(reduced), reduced.getpalette()
    indices = indices.reshape(rgb.shape[:2]).astype(np.uint8)
    if clear is not None:
        indices[clear] = _CLEAR
    frame = Image.fromarray(indices)
    frame.putpalette([*palette, *bytes(768)][:768])
    return frame, len(codes) <= room


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    from PIL import GifImagePlugin

    (picture,) = pictures
    metadata, count, notes = picture.metadata, len(picture.pixels), set()
    if picture.alpha is not None and not np.isin(picture.alpha, (0, 255)).all():
        notes.add("GIF has no partial transparency: pixels were made clear or opaque")
    # Frame by frame, because `Image.save` would merge equal ones.
    for index, pixels in enumerate(picture.pixels):
        frame, exact = _indexed(pixels, None if picture.alpha is None else picture.alpha[index, ..., 0] < 128)
        if not exact:
            notes.add("GIF holds 256 colours a frame, so colours were reduced; --format png keeps them all")
        options: dict[str, Any] = {} if picture.alpha is None else {"transparency": _CLEAR, "disposal": 2}
        if count > 1:
            options["duration"] = metadata.durations[index] if metadata.durations else FRAME_MILLISECONDS
        if index == 0:
            whole: dict[str, Any] = {"comment": records.after_comment(picture).encode(), **options}
            if count > 1 and metadata.plays != 1:
                whole["loop"] = max(metadata.plays - 1, 0)
            frame.info["version"] = b"89a"
            stream.writelines(GifImagePlugin.getheader(frame, info=whole)[0])
        stream.writelines(GifImagePlugin.getdata(frame, include_color_table=index > 0, **options))
    stream.write(b";")
    return sorted(notes)


GIF = Format(
    "GIF",
    (".gif",),
    Signature(rb"GIF8[79]a"),
    _read,
    _write,
    planes=Planes.ALIKE,
    keeps=("text", "durations"),
    longest_side=65535,
    most_plays=65536,
    longest_frame=655_350,
)
