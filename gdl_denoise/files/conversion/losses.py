"""Name what a picture still says that a format cannot."""

from dataclasses import fields

from gdl_denoise.files.conversion.depth import has_own_white
from gdl_denoise.files.format import Format
from gdl_denoise.files.meaning.calibration import (
    BOTTOM_UP,
    LINEAR,
    SRGB_PRIMARIES,
    SRGB_TRANSFER,
    UNSPECIFIED,
    Calibration,
)
from gdl_denoise.files.meaning.primaries import points_of
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.picture import Metadata, Picture

PROFILE = "the ICC profile"
COLOUR_SPACE = "the colour space (gamma and primaries, or CICP), so colours may look different"
_METADATA = {
    "icc": PROFILE,
    "xmp": "XMP",
    "iptc": "IPTC data",
    "dpi": "the resolution",
    "channels": "the names of channels",
    "text": "text",
    "durations": "the timing of frames",
}
_CALIBRATION = {
    "scales": "the slope and intercept",
    "black": "the black level",
    "white": "the white level",
    "transfer": COLOUR_SPACE,
    "primaries": COLOUR_SPACE,
    "orientation": "the orientation",
    "crop": "the crop",
    "mosaic": "the pattern of its colour filters",
    "no_data": "the no-data value",
    "fill": "the fill value of its empty areas",
    "data": "the mark that it holds data and no picture",
}


def of_metadata(metadata: Metadata, kind: Format) -> list[str]:
    names = [] if "exif" in kind.keeps else exif.names(metadata.exif)
    return names + [label for name, label in _METADATA.items() if getattr(metadata, name) and name not in kind.keeps]


def _is_carried(name: str, picture: Picture, kind: Format) -> bool:
    value = getattr(picture.calibration, name)
    match name:
        case "scales":
            return not picture.calibration.is_scaled
        case "white":
            return kind.states_white or bool(kind.depths) or not has_own_white(picture)
        case "orientation":
            return "exif" in kind.keeps or (name in kind.states and value == BOTTOM_UP)
        case "transfer" | "primaries":
            has_profile = bool(picture.metadata.icc) and "icc" in kind.keeps
            is_usual = value in (UNSPECIFIED, SRGB_TRANSFER if name == "transfer" else SRGB_PRIMARIES)
            if kind.is_linear:
                return value == LINEAR if name == "transfer" else points_of(value) is not None
            return has_profile or is_usual or (name in kind.states and isinstance(value, int))
        case "data":
            # What only the values show, they still show.
            return not value.is_stated
    return name in kind.states


def _of_calibration(picture: Picture, kind: Format) -> list[str]:
    """After conversion, in which each step that applies a field puts it back to its default."""
    left = (each.name for each in fields(Calibration) if getattr(picture.calibration, each.name) != each.default)
    labels = _CALIBRATION | ({"transfer": "the mark that its values are linear light"} if picture.is_linear else {})
    return [labels[name] for name in left if not _is_carried(name, picture, kind)]


def of_conversion(picture: Picture, kind: Format) -> list[str]:
    """What only the picture's own format would have kept."""
    lacks_spacing = bool(picture.metadata.spacing) and "spacing" not in kind.keeps
    return [
        *_of_calibration(picture, kind),
        *["the axes and voxel size"] * lacks_spacing,
        *picture.metadata.native_only,
    ]
