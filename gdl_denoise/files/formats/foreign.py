"""Formats that we know but do not read, and what their owners can do."""

from pathlib import Path

from gdl_denoise.files.directories import SIGNATURE
from gdl_denoise.files.format import Signature

_EXPORT = "convert it to TIFF or PNG first"
CAMERA_RAW = "camera raw files are not supported; develop it to a 16-bit TIFF first, with darktable or RawTherapee"
_RAW_NAMES = "3fr arw cr2 cr3 crw dcr dng erf fff iiq k25 kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw x3f"
_OTHER_NAMES = "czi exr heic heif nd2 psd"
_RAW_EXTENSIONS = {f".{name}" for name in _RAW_NAMES.split()}
EXTENSIONS = _RAW_EXTENSIONS | {f".{name}" for name in _OTHER_NAMES.split()}
_ADVICE = (
    (rb"....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|FOVb", CAMERA_RAW),
    (rb"....ftyp(hei|hev|mif1|msf1)", f"HEIC is not supported; {_EXPORT}, with heif-convert"),
    (
        rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3",
        "video is not supported; extract its frames as PNG first, with ffmpeg",
    ),
    (rb"%PDF", "PDF is not supported; extract its pictures first, with pdfimages -tiff"),
    (rb"8BPS", f"Photoshop files are not supported; {_EXPORT}"),
    (rb"v/1\x01", "OpenEXR is not supported; convert it to a float TIFF first"),
    (rb"P[Ff]\s|P7\s", f"PFM and PAM are not supported; {_EXPORT}"),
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


def is_raw_in_tiff(path: Path, start: bytes) -> bool:
    """By name or by Canon's mark. The TIFF reader knows the rest by their pages."""
    is_marked = path.suffix.lower() in _RAW_EXTENSIONS or start[8:11] == b"CR\2"
    return is_marked and Signature(SIGNATURE)(path, start)


def advice(path: Path, start: bytes) -> str | None:
    """For a file in no supported format."""
    if path.suffix.lower() in _RAW_EXTENSIONS:
        return CAMERA_RAW
    return next((words for pattern, words in _ADVICE if Signature(pattern)(path, start)), None)
