"""The formats: their names, how to know them by content, and what each can hold."""

import re
from dataclasses import dataclass
from pathlib import Path

from gdl_denoise.files.problems import FileProblem


@dataclass(frozen=True)
class Format:
    name: str
    module: str  # in this package, with `read(path, limits)` and `write(stream, pictures)`
    extensions: tuple[str, ...]
    signature: bytes  # a pattern for the first bytes
    bits: int | None = 8  # the deepest unsigned integers; None holds any dtype and any number of channels
    alpha: bool = True
    planes: bool = True
    keeps: tuple[str, ...] = ("icc", "exif", "xmp", "dpi", "text")  # fields of `Metadata`
    longest_side: int = 2**31 - 1

    @property
    def keeps_pixels_as_stored(self) -> bool:
        """False for formats of pictures that have no orientation tag, and so must be turned upright."""
        return "exif" in self.keeps or self.bits is None


FORMATS = {
    each.name: each
    for each in (
        Format("PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", bits=16),
        Format("TIFF", "tiff", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", bits=None),
        Format(
            "JPEG",
            "jpeg",
            (".jpg", ".jpeg", ".jpe", ".jfif"),
            rb"\xff\xd8\xff",
            alpha=False,
            planes=False,
            longest_side=65500,
        ),
        Format("WebP", "webp", (".webp",), rb"RIFF....WEBP", keeps=("icc", "exif", "xmp"), longest_side=16383),
        Format(
            "BMP",
            "bmp",
            (".bmp", ".dib"),
            rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
            planes=False,
            keeps=("dpi",),
        ),
        Format("GIF", "gif", (".gif",), rb"GIF8[79]a", keeps=("text",), longest_side=65535),
        Format(
            "PNM",
            "pnm",
            (".pnm", ".pgm", ".ppm", ".pbm"),
            rb"P[1-6][\s#]",
            bits=16,
            alpha=False,
            planes=False,
            keeps=("text",),
        ),
        Format("NumPy", "npy", (".npy",), rb"\x93NUMPY", bits=None, keeps=()),
    )
}
EXTENSIONS = {extension: each for each in FORMATS.values() for extension in each.extensions}

_EXPORT = "convert it to TIFF or PNG first"
CAMERA_RAW = "camera raw files are not supported; develop it to a 16-bit TIFF first, with darktable or RawTherapee"
# Most of these are TIFF inside, and would open as their small preview.
RAW_EXTENSIONS = frozenset(
    [
        ".3fr",
        ".arw",
        ".cr2",
        ".cr3",
        ".crw",
        ".dng",
        ".erf",
        ".iiq",
        ".nef",
        ".nrw",
        ".orf",
        ".pef",
        ".raf",
        ".rw2",
        ".sr2",
        ".srw",
        ".x3f",
    ]
)
FOREIGN_EXTENSIONS = RAW_EXTENSIONS | {
    ".avif",
    ".czi",
    ".dcm",
    ".exr",
    ".fits",
    ".heic",
    ".heif",
    ".jp2",
    ".jxl",
    ".nd2",
    ".psd",
}
_FOREIGN = (
    (rb"II\*\0....CR|....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|FOVb", CAMERA_RAW),
    (rb"....ftypavi[fs]", f"AVIF is not supported; {_EXPORT}, with avifdec"),
    (rb"....ftyp(hei|hev|mif1|msf1)", f"HEIC is not supported; {_EXPORT}, with heif-convert"),
    (
        rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3",
        "video is not supported; extract its frames as PNG first, with ffmpeg",
    ),
    (rb"%PDF", "PDF is not supported; extract its pictures first, with pdfimages -tiff"),
    (rb"\xff\x0a|\0\0\0\x0cJXL ", f"JPEG XL is not supported; {_EXPORT}, with djxl"),
    (rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ", f"JPEG 2000 is not supported; {_EXPORT}, with opj_decompress"),
    (rb"8BPS", f"Photoshop files are not supported; {_EXPORT}"),
    (rb"v/1\x01", "OpenEXR is not supported; convert it to a float TIFF first"),
    (rb"P[Ff]\s|P7\s", f"PFM and PAM are not supported; {_EXPORT}"),
    (rb"SIMPLE  =", f"FITS is not supported; {_EXPORT}"),
    (rb".{128}DICM", f"DICOM is not supported; {_EXPORT}"),
    (
        rb"ZISRAWFILE|\xda\xce\xbe\x0a",
        "CZI and ND2 are not supported; convert it to OME-TIFF first, with bfconvert",
    ),
    (rb".{0,200}<svg", "SVG is a drawing and has no pixels; render it to PNG first"),
    (rb"PK\x03\x04", "this is a ZIP or .npz archive; unpack it first"),
    (
        rb".PNG|\x89.NG|\x89P.G|\x89PN",
        "damaged PNG: its signature is wrong, as after a transfer in text mode",
    ),
)


def identify(path: Path) -> Format:
    """A file's format, by its content."""
    if path.exists() and not path.is_file():
        raise FileProblem("not a regular file")
    with path.open("rb") as stream:
        start = stream.read(256)
    if not start:
        raise FileProblem("the file is empty")
    found = next((each for each in FORMATS.values() if re.match(each.signature, start, re.DOTALL)), None)
    if found is None or found.name == "TIFF":
        if path.suffix.lower() in RAW_EXTENSIONS:
            raise FileProblem(CAMERA_RAW)
        for pattern, message in _FOREIGN[: 1 if found else None]:
            if re.match(pattern, start, re.DOTALL):
                raise FileProblem(message)
    if found is None:
        raise FileProblem(f"not an image in a supported format ({', '.join(FORMATS)})")
    return found
