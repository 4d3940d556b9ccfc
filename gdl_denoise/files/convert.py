"""Fit pictures to another format: say what is given up, and refuse what would come out wrong."""

from dataclasses import replace
from typing import BinaryIO

from gdl_denoise.files.conversion import colour, depth, floats, geometry, light, losses, measurements, planes
from gdl_denoise.files.format import Format, ImageFile, Planes
from gdl_denoise.files.meaning.slicing import as_stored
from gdl_denoise.files.metadata.previews import without_previews
from gdl_denoise.files.picture import Colour, Picture, left_out
from gdl_denoise.files.problems import FileProblem


def developed(picture: Picture) -> Picture:
    """Raw values as an ordinary picture; any other as it is."""
    return geometry.upright(geometry.cropped(picture.developed())) if picture.sensor else picture


def planes_for(image: ImageFile, kind: Format) -> tuple[ImageFile, list[str]]:
    """The planes that the format has room for: the only ones worth denoising."""
    notes: list[str] = []
    if kind.is_like(image.format) or kind.planes is Planes.ANY:
        return image, notes
    return replace(image, pictures=[planes.one_picture(image, kind, notes)]), notes


def _fit_values(picture: Picture, source: Format | None, kind: Format, notes: list[str]) -> Picture:
    if kind.is_linear:
        return light.as_light(picture, kind, notes)
    if kind.dtypes is not None and kind.colours is None:
        return depth.in_a_held_type(planes.as_planes(picture, kind, notes), kind, notes)
    if kind.dtypes is not None and light.would_band(picture, kind):
        return colour.displayable(light.shown(picture, kind, notes), kind, notes)
    if kind.dtypes is not None:
        return colour.displayable(measurements.stretched(picture, kind, notes), kind, notes)
    if kind.colours is None and picture.colour not in (Colour.GREY, Colour.RGB):
        notes.append(f"{kind.name} holds the bare values, and does not say that they are {picture.colour.value}")
    elif depth.has_own_white(picture) and kind.colours and source and source.depths:
        # A photograph's look matters more than its numbers.
        return depth.fit_depth(picture, kind, notes)
    elif depth.has_own_white(picture):
        notes.append(f"values are kept, but {kind.name} does not say that {picture.white} is white, and may look dark")
        return picture.meaning(white=None)
    return picture


def _converted(picture: Picture, source: Format | None, kind: Format, notes: list[str]) -> Picture:
    picture = measurements.in_true_units(depth.from_black(developed(picture), notes), notes)
    picture = geometry.fit_geometry(planes.in_colour(picture) if kind.colours else picture, kind, notes)
    if max(picture.pixels.shape[1:3]) > kind.longest_side:
        raise depth.refusal(kind, f"a side of more than {kind.longest_side:,} pixels")
    return replace(planes.fit_timing(_fit_values(picture, source, kind, notes), kind, notes), native=None)


def quality_applies(image: ImageFile, kind: Format) -> bool:
    """In its own format, a lossless picture stays lossless."""
    return kind.can_be_lossy and (kind != image.format or image.main.quality is not None)


def fit(image: ImageFile, kind: Format, quality: int | None = None) -> tuple[list[Picture], list[str]]:
    """The pictures that `planes_for` left, as the format can hold them, and what that gave up."""
    if kind.lack:
        raise FileProblem(kind.lack)
    notes: list[str] = []
    pictures, lost = image.pictures, list(image.dropped)
    pictures = [without_previews(it, kind.is_like(image.format), lost) if it.is_filled else it for it in pictures]
    if kind.dtypes is None or kind.colours is None:
        # Formats of arrays keep a volume's axes in their order.
        pictures = [as_stored(picture) for picture in pictures]
    if kind.dtypes is not None and not kind.is_linear:
        pictures = [floats.with_unit_opacity(picture) for picture in pictures]
    if not kind.is_like(image.format):
        if not kind.takes_others:
            raise FileProblem(f"{kind.name} is written only from {kind.name}; write TIFF instead")
        pictures = [
            replace(_converted(picture, image.format, kind, notes), quality=kind.usual_quality) for picture in pictures
        ]
        lost += [name for picture in pictures for name in losses.of_conversion(picture, kind)]
    if quality and quality_applies(image, kind):
        pictures = [replace(picture, quality=quality) for picture in pictures]
    lost = [name for picture in pictures for name in losses.of_metadata(picture.metadata, kind)] + lost
    return pictures, list(dict.fromkeys(notes + left_out(lost, kind.name)))


def write(stream: BinaryIO, image: ImageFile, kind: Format, quality: int | None = None) -> list[str]:
    """Fit and write. Returns what was given up."""
    pictures, notes = fit(image, kind, quality)
    return notes + (kind.write(stream, pictures) or [])
