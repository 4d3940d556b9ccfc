"""Formats that we know but do not read, and what their owners can do."""

from pathlib import Path

from gdl_denoise.files.format import Signature

_EXPORT = "convert it to TIFF or PNG first"
EXTENSIONS = {".psd"}
_ADVICE = (
    (
        rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3",
        "video is not supported; extract its frames as PNG first, with ffmpeg",
    ),
    (rb"%PDF", "PDF is not supported; extract its pictures first, with pdfimages -tiff"),
    (rb"8BPS", f"Photoshop files are not supported; {_EXPORT}"),
    (rb"P[Ff]\s|P7\s", f"PFM and PAM are not supported; {_EXPORT}"),
    (rb"LUCAM-RECORDER", "this SER is an astronomer's video; extract its frames as PNG first, with ffmpeg"),
    (rb"\x0e\x03\x13\x01", "HDF4 is not supported; convert it to HDF5 first, with h4toh5"),
    (rb".{0,200}<svg", "SVG is a drawing and has no pixels; render it to PNG first"),
    (rb"PK\x03\x04", "this is a ZIP or .npz archive; unpack it first"),
    (
        rb".PNG|\x89.NG|\x89P.G|\x89PN",
        "damaged PNG: its signature is wrong, as after a transfer in text mode",
    ),
)


def advice(path: Path, start: bytes) -> str | None:
    """For a file in no supported format."""
    return next((words for pattern, words in _ADVICE if Signature(pattern)(path, start)), None)
