"""PBM, PGM and PPM. Pillow would rescale their values, and cut 16-bit colour to 8."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import ImageFile, Metadata, Picture, as_text
from gdl_denoise.files.problems import FileProblem

_COMMENT = re.compile(rb"#([^\r\n]*)")
_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"


def read(path: Path, limits: Limits) -> ImageFile:
    content = path.read_bytes()
    kind = int(content[1:2])
    is_bitmap, channels = kind in (1, 4), 3 if kind in (3, 6) else 1
    header = re.match(rb"P." + _NUMBER * (2 if is_bitmap else 3) + rb"\s", content)
    if header is None:
        raise FileProblem("damaged PNM: its header lacks the size or the largest value")
    width, height, peak = (*map(int, header.groups()), 1)[:3]
    if not 0 < peak < 65536:
        raise FileProblem(f"damaged PNM: its largest value must be 1 to 65535, not {peak}")
    dtype = np.dtype(">u2" if peak > 255 else "u1")
    limits.admit(1, height, width, channels, dtype.itemsize)
    body, count, row_bytes = content[header.end() :], height * width * channels, -(-width // 8)
    size = height * row_bytes if kind == 4 else count * dtype.itemsize
    if kind <= 3:
        text = _COMMENT.sub(b" ", body).rstrip(b"\x1a")
        words = re.findall(rb"\S", text) if is_bitmap else text.split()
        if len(words) != count or not all(word.isdigit() and len(word) < 10 for word in words):
            raise FileProblem(f"damaged PNM: its header calls for {count:,} whole numbers, and the rest is not that")
        values, rest = np.array([int(word) for word in words]), b""
    else:
        if header[0].endswith(b"\r") and len(body) == size + 1 and body.startswith(b"\n"):
            body = body[1:]
        if len(body) < size:
            raise FileProblem("damaged PNM: the file is cut short")
        values, rest = np.frombuffer(body, dtype, size // dtype.itemsize), body[size:]
        if kind == 4:
            values = np.unpackbits(values.reshape(height, row_bytes), axis=1)[:, :width]
    if values.max() > peak:
        raise FileProblem(f"damaged PNM: it holds values above its stated largest, {peak}")
    samples = (values == 0 if is_bitmap else values.astype(dtype.newbyteorder("="))).reshape(1, height, width, channels)
    comment = "\n".join(as_text(line).strip() for line in _COMMENT.findall(header[0]))
    metadata = Metadata(text={"Comment": comment} if comment else {})
    notes = ("only its first picture is kept",) if rest.strip() else ()
    return ImageFile("PNM", [Picture.from_samples(samples, peak=peak, metadata=metadata)], notes)


def write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    pixels = picture.pixels[0]
    is_bitmap = pixels.dtype == bool
    comments = "".join(f"# {line}\n" for line in picture.metadata.comment.splitlines())
    kind = 4 if is_bitmap else 5 if pixels.shape[2] == 1 else 6
    stream.write(f"P{kind}\n{comments}{pixels.shape[1]} {pixels.shape[0]}\n".encode())
    if is_bitmap:
        stream.write(np.packbits(~pixels[..., 0], axis=1).tobytes())
    else:
        stream.write(b"%d\n" % picture.white + pixels.astype(">u2" if picture.white > 255 else "u1").tobytes())
