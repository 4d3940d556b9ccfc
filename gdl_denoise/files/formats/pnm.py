"""PBM, PGM and PPM. Pillow would rescale their values, and cut 16-bit colour to 8."""

import codecs
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import Calibration
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import Colour, Metadata, Picture, as_text
from gdl_denoise.files.problems import FileProblem

_COMMENT = re.compile(rb"#([^\r\n]*)")
_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    b"P\0": "utf-16-le",
    b"\0P": "utf-16-be",
}


def _as_plain(content: bytes) -> bytes:
    """Editors and PowerShell save the text forms with a byte-order mark, or in UTF-16."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None:
        return content
    text = content.decode(encoding, errors="replace")
    return text.encode() if text.startswith(("P1", "P2", "P3")) else content


@dataclass(frozen=True)
class _Kinds:
    """Recognises these digits after the P."""

    digits: bytes

    def __call__(self, path: Path, start: bytes) -> bool:
        start = _as_plain(start)
        return re.match(rb"P[1-6][\s#]", start) is not None and start[1] in self.digits


def _comment(text: bytes) -> str:
    return "\n".join(as_text(line).strip() for line in _COMMENT.findall(text))


def records_in(path: Path) -> list[str]:
    header = re.match(rb"P." + _NUMBER, path.read_bytes())
    return records.in_text(_comment(header[0])) if header else []


def _read(path: Path, limits: Limits) -> ImageFile:
    stored = path.read_bytes()
    content = _as_plain(stored)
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
    comment = _comment(content if kind <= 3 else header[0])
    metadata = Metadata(text={"Comment": comment} if comment else {})
    picture = Picture.from_samples(samples, calibration=Calibration(white=peak), metadata=metadata)
    dropped = ("its pictures after the first",) if rest.strip() else ()
    # No other program reads a PNM in such an encoding.
    return ImageFile((PBM, PGM, PPM)[(kind - 1) % 3], [picture], dropped, can_be_copied=content is stored)


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    pixels = picture.pixels[0]
    is_bitmap = pixels.dtype == bool and pixels.shape[2] == 1
    comments = "".join(f"# {line}\n" for line in records.after_comment(picture).splitlines())
    kind = 4 if is_bitmap else 5 if pixels.shape[2] == 1 else 6
    stream.write(f"P{kind}\n{comments}{pixels.shape[1]} {pixels.shape[0]}\n".encode())
    if is_bitmap:
        stream.write(np.packbits(~pixels[..., 0], axis=1).tobytes())
    else:
        stream.write(b"%d\n" % picture.white + pixels.astype(">u2" if picture.white > 255 else "u1").tobytes())


# A name for whichever of the three suits the picture. No file is in this format itself.
PNM = Format(
    "PNM",
    (".pnm",),
    _Kinds(b""),
    _read,
    _write,
    dtypes=("bool", "uint8", "uint16"),
    states_white=True,
    alpha=False,
    keeps=("text",),
)
_GREY, _DEPTHS = (Colour.GREY,), ("uint8", "uint16")
PBM = replace(PNM, name="PBM", extensions=(".pbm", ".pnm"), recognises=_Kinds(b"14"), colours=_GREY, dtypes=("bool",))
PGM = replace(PNM, name="PGM", extensions=(".pgm", ".pnm"), recognises=_Kinds(b"25"), colours=_GREY, dtypes=_DEPTHS)
PPM = replace(PGM, name="PPM", extensions=(".ppm", ".pnm"), recognises=_Kinds(b"36"), colours=(Colour.RGB,))
