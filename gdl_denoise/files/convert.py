"""Fit pictures to another format: say what is given up, and refuse what would come out wrong."""

import io
from dataclasses import replace
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.conversion import floats, light
from gdl_denoise.files.format import Format, ImageFile, Planes
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.picture import UNSCALED, Colour, Metadata, Picture, left_out, peak_of
from gdl_denoise.files.problems import FileProblem

if TYPE_CHECKING:
    from PIL import Image

_LABELS = {
    "icc": "the ICC profile",
    "cicp": "the colour space (CICP), so colours will look different",
    "xmp": "XMP",
    "dpi": "the resolution",
    "text": "text",
    "durations": "the timing of frames",
}
# The shares of red, green and blue in grey, by Rec. 601, as in JPEG.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# A picture squeezed into fewer levels than this, from many more, is no longer that picture.
_FEWEST_LEVELS = 16


def _refusal(kind: Format, what: str) -> FileProblem:
    return FileProblem(f"{kind.name} cannot hold {what}; write TIFF instead")


def _one_picture(image: ImageFile, kind: Format, notes: list[str]) -> Picture:
    pictures, first, has_frames = image.pictures, image.main, kind.planes is Planes.ALIKE
    total = sum(len(each.pixels) for each in pictures)

    def layout(picture: Picture) -> object:
        return (
            picture.pixels.shape[1:],
            picture.pixels.dtype,
            picture.colour,
            picture.alpha is None,
            picture.peak,
        )

    if total == 1 or (has_frames and len(pictures) == 1):
        return first
    if has_frames and all(layout(each) == layout(first) for each in pictures):
        alpha = None if first.alpha is None else np.concatenate([each.alpha for each in pictures])
        return replace(first, pixels=np.concatenate([each.pixels for each in pictures]), alpha=alpha)
    notes.append(f"{kind.name} cannot hold these {total} pages or frames: only the first of the largest is kept")
    alpha = None if first.alpha is None else first.alpha[:1]
    return replace(first, pixels=first.pixels[:1], alpha=alpha, metadata=replace(first.metadata, durations=()))


def _has_own_white(picture: Picture) -> bool:
    return picture.pixels.dtype.kind == "u" and picture.white < np.iinfo(picture.pixels.dtype).max


def _rescaled(picture: Picture, white: float, bits: int) -> Picture:
    top, dtype = 2**bits - 1, np.dtype(np.uint8 if bits <= 8 else np.uint16)

    def rescale(values: Array, full: float) -> Array:
        return np.clip(np.rint(values * np.float32(top / full)), 0, top).astype(dtype)

    return replace(
        picture,
        pixels=rescale(picture.pixels, white),
        alpha=None if picture.alpha is None else rescale(picture.alpha, picture.white),
        peak=peak_of(bits, dtype),
    )


def _fit_depth(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    pixels, white, held = picture.pixels, picture.white, kind.dtypes or ("uint8", "uint16")
    # Inks and Lab are converted at 8 bits.
    is_deep_ink = picture.colour in (Colour.CMYK, Colour.LAB) and pixels.itemsize > 1
    depths = (8,) if is_deep_ink or "uint16" not in held or pixels.itemsize == 1 else kind.depths or (16,)
    bits = next((each for each in depths if pixels.dtype.kind == "u" and picture.bits <= each), depths[-1])
    top = 2**bits - 1
    is_held = pixels.dtype.name in held and not is_deep_ink
    if is_held and (pixels.dtype.kind != "u" or kind.states_white or white == top):
        return picture
    low, high = float(pixels.min()), float(pixels.max())
    if pixels.dtype.kind == "f":
        # Noise may overshoot black and white a little.
        inside = np.isfinite([low, high]).all() and np.mean((pixels < -0.25) | (pixels > 1.25)) < 0.01
        if not inside:
            raise _refusal(kind, f"floats from {low:.4g} to {high:.4g}, only those from 0 to 1")
        notes.append(f"{kind.name} cannot hold floats: 0 to 1 became 0 to {top}")
    elif pixels.dtype.kind == "i" or pixels.itemsize > 2:
        if low < 0 or high > 65535:
            raise _refusal(kind, f"{pixels.dtype} values from {low:.0f} to {high:.0f}")
        white = 255 if bits == 8 and high <= 255 else 65535
        notes.append(f"{kind.name} cannot hold {pixels.dtype}: written as uint{bits}")
    elif white > top:
        notes.append(f"{kind.name} cannot hold this depth: {picture.bits} bits were reduced to {bits}")
    elif pixels.dtype != bool:
        notes.append(f"values were scaled from 0 to {white} up to 0 to {top}")
    levels = (high - low) * top / white
    if 0 < levels < _FEWEST_LEVELS and (pixels.dtype.kind == "f" or high - low > 4 * _FEWEST_LEVELS):
        raise _refusal(
            kind,
            f"values that only run from {low:.6g} to {high:.6g}, which would leave {levels + 1:.0f} levels",
        )
    return _rescaled(picture, white, bits)


def to_image(samples: Array, mode: str | None = None) -> "Image.Image":
    """From one plane of 8-bit samples."""
    from PIL import Image

    mode = mode or ("L", "LA", "RGB", "RGBA")[samples.shape[2] - 1]
    return Image.frombuffer(mode, samples.shape[1::-1], np.ascontiguousarray(samples), "raw", mode, 0, 1)


def _to_rgb(picture: Picture) -> Array:
    """From 8-bit CMYK or Lab, through the picture's profile if it has one."""
    from PIL import ImageCms

    is_lab, icc = picture.colour is Colour.LAB, picture.metadata.icc
    images = [
        to_image(plane ^ np.array([0, 128, 128], np.uint8), "LAB") if is_lab else to_image(plane, "CMYK")
        for plane in picture.pixels
    ]
    try:
        profile = ImageCms.createProfile("LAB") if is_lab else io.BytesIO(icc or b"")
        transform = ImageCms.buildTransform(profile, ImageCms.createProfile("sRGB"), images[0].mode, "RGB")
    except ImageCms.PyCMSError:
        return np.stack([np.asarray(image.convert("RGB")) for image in images])
    return np.stack([np.asarray(transform.apply(image)) for image in images])


def _fit_colour(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    pixels, colour, held = picture.pixels, picture.colour, kind.colours or ()
    if colour in held:
        return picture
    metadata = replace(picture.metadata, icc=None)
    if colour is Colour.INVERTED:
        pixels = ~pixels if pixels.dtype == bool else picture.white - pixels
        return _fit_colour(replace(picture, pixels=pixels, colour=Colour.GREY), kind, notes)
    if colour in (Colour.LAB, Colour.CMYK):
        notes.append(f"{kind.name} cannot hold {colour.value}: converted to sRGB")
        return _fit_colour(replace(picture, pixels=_to_rgb(picture), colour=Colour.RGB, metadata=metadata), kind, notes)
    if picture.metadata.icc:
        # A profile is for one number of channels.
        notes += left_out([_LABELS["icc"]], kind.name)
    if colour is Colour.GREY:
        return replace(picture, pixels=np.repeat(pixels, 3, axis=-1), colour=Colour.RGB, metadata=metadata)
    if (pixels != pixels[..., :1]).any():
        notes.append(f"{kind.name} cannot hold colour: converted to grey")
    grey = np.rint(pixels @ _LUMA).astype(pixels.dtype)[..., None]
    return replace(picture, pixels=grey, colour=Colour.GREY, metadata=metadata)


def _fit_alpha(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    if picture.alpha is None or (kind.alpha and not picture.premultiplied):
        return picture
    opacity, dtype = picture.alpha / np.float32(picture.white), picture.pixels.dtype
    if kind.alpha:
        straight = np.minimum(np.rint(picture.pixels / np.maximum(opacity, 1e-9)), picture.white)
        return replace(picture, pixels=straight.astype(dtype), premultiplied=False)
    notes.append(f"{kind.name} cannot hold transparency: the picture was laid over white")
    paper = 0 if picture.colour is Colour.CMYK else picture.white
    flat = picture.pixels * (1 if picture.premultiplied else opacity) + paper * (1 - opacity)
    return replace(
        picture,
        pixels=np.minimum(np.rint(flat), picture.white).astype(dtype),
        alpha=None,
        premultiplied=False,
    )


def _two_levels(picture: Picture, kind: Format) -> Picture:
    if not np.isin(picture.pixels, (0, picture.white)).all():
        raise _refusal(kind, "anything but black and white")
    return replace(picture, pixels=picture.pixels != 0, peak=None)


def _fit_timing(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    metadata = picture.metadata
    if not metadata.durations or "durations" not in kind.keeps:
        return picture
    if metadata.plays > kind.most_plays:
        notes.append(f"{kind.name} cannot count {metadata.plays:,} plays: it will play {kind.most_plays:,} times")
    if max(metadata.durations) > kind.longest_frame:
        notes.append(f"{kind.name} cannot show a frame for more than {kind.longest_frame / 1000:,.0f} seconds")
    durations = tuple(min(each, kind.longest_frame) for each in metadata.durations)
    return replace(picture, metadata=replace(metadata, durations=durations, plays=min(metadata.plays, kind.most_plays)))


def _not_held(metadata: Metadata, kind: Format) -> list[str]:
    names = [] if "exif" in kind.keeps else exif.names(metadata.exif)
    return names + [label for name, label in _LABELS.items() if getattr(metadata, name) and name not in kind.keeps]


def upright(picture: Picture) -> Picture:
    """With its pixels as a viewer would show them."""
    turn = exif.orientation(picture.metadata.exif)
    alpha = None if picture.alpha is None else exif.upright(picture.alpha, turn)
    metadata = replace(picture.metadata, exif=exif.oriented(picture.metadata.exif, 1))
    return replace(picture, pixels=exif.upright(picture.pixels, turn), alpha=alpha, metadata=metadata)


def developed(picture: Picture) -> Picture:
    """Raw values as an ordinary picture; any other as it is."""
    return upright(picture.developed()) if picture.sensor else picture


def planes_for(image: ImageFile, kind: Format) -> tuple[ImageFile, list[str]]:
    """The planes that the format has room for: the only ones worth denoising."""
    notes: list[str] = []
    if kind.is_like(image.format) or kind.planes is Planes.ANY:
        return image, notes
    return replace(image, pictures=[_one_picture(image, kind, notes)]), notes


def displayable(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """In a depth and colours that a format of plain pictures can hold."""
    if picture.colour is Colour.CHANNELS:
        raise _refusal(kind, f"these {picture.pixels.shape[-1]} channels")
    picture = _fit_alpha(_fit_colour(_fit_depth(picture, kind, notes), kind, notes), kind, notes)
    return _two_levels(picture, kind) if kind.dtypes == ("bool",) else picture


def _in_true_units(picture: Picture, notes: list[str]) -> Picture:
    """No other format would know the instrument's scale."""
    if picture.scale is None or picture.scale == UNSCALED:
        return picture
    slope, intercept = picture.scale
    values, is_known = picture.pixels * np.float64(slope) + intercept, picture.measured(picture.pixels)
    dtype = np.result_type(picture.pixels, np.float32)
    if picture.pixels.dtype.kind != "f" and slope % 1 == intercept % 1 == 0 and is_known.all():
        ranges = (np.iinfo(name) for name in ("uint16", "int16", "int32"))
        dtype = next((each.dtype for each in ranges if each.min <= values.min() <= values.max() <= each.max), dtype)
    notes.append(f"the values were scaled by {slope:g} and shifted by {intercept:g}, as the header asks")
    pixels = np.where(is_known, values, np.nan).astype(dtype)
    return replace(picture, pixels=pixels, peak=None, no_data=None, scale=UNSCALED)


def _stretched(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """Measurements have no black and white of their own. Where they do not fit, they get those that show them."""
    held, pixels = kind.dtypes or (), picture.pixels
    if picture.scale is None or pixels.dtype == np.uint8 or (pixels.dtype.name in held and picture.peak is None):
        return picture
    if pixels.dtype.name in held and not kind.depths:
        return replace(picture, peak=picture.peak if kind.states_white or picture.colour is Colour.INVERTED else None)
    low, high = picture.shown_range()
    notes.append(f"{kind.name} cannot hold these values: {low:.6g} to {high:.6g} became black to white")
    shifted = replace(picture, pixels=np.where(picture.measured(pixels), np.clip(pixels, low, high) - low, 0))
    return _rescaled(shifted, high - low, max(kind.depths, default=16 if "uint16" in held else 8))


def _in_a_held_type(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """The narrowest of the format's types that holds all values."""
    dtype = next((each for each in kind.dtypes or () if np.can_cast(picture.pixels.dtype, each)), None)
    if dtype is None:
        notes.append(f"{kind.name} cannot hold {picture.pixels.dtype}: written as float32")
    pixels = picture.pixels.astype(dtype or np.float32, copy=False)
    return replace(picture, pixels=pixels, alpha=None if picture.alpha is None else picture.alpha.astype(pixels.dtype))


def _as_planes(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    if (samples := picture.samples).shape[-1] > 1:
        notes.append(f"{kind.name} has no channels: each became a plane")
    planes = np.moveaxis(samples, -1, 1).reshape(-1, *samples.shape[1:3], 1)
    return replace(picture, pixels=planes, colour=Colour.GREY, alpha=None)


def _as_light(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """Floats and measurements are taken for light as they are."""
    if picture.pixels.dtype.kind in "ub" and picture.scale is None:
        notes.append(f"{kind.name} holds linear light: the values were decoded from sRGB")
        return light.decoded(displayable(picture, replace(kind, dtypes=("uint8", "uint16")), notes))
    if picture.colour not in (Colour.GREY, Colour.INVERTED, Colour.RGB):
        raise _refusal(kind, f"{picture.colour.value} floats")
    picture = _in_a_held_type(picture, kind, notes)
    return (
        picture
        if picture.alpha is None or picture.premultiplied
        else replace(picture, pixels=picture.pixels * picture.alpha)
    )


def _converted(picture: Picture, source: Format | None, kind: Format, notes: list[str]) -> Picture:
    picture = _in_true_units(developed(picture), notes)
    if not kind.keeps_pixels_as_stored and exif.orientation(picture.metadata.exif) > 1:
        notes.append(f"{kind.name} has no orientation tag: the pixels were turned upright")
        picture = upright(picture)
    if max(picture.pixels.shape[1:3]) > kind.longest_side:
        raise _refusal(kind, f"a side of more than {kind.longest_side:,} pixels")
    if kind.is_linear:
        picture = _as_light(picture, kind, notes)
    elif kind.dtypes is not None and kind.colours is None:
        picture = _in_a_held_type(_as_planes(picture, kind, notes), kind, notes)
    elif kind.dtypes is not None and picture.is_linear:
        notes.append(f"{kind.name} does not hold linear light: it was encoded as sRGB, and clipped at 1")
        picture = displayable(light.encoded(picture), kind, notes)
    elif kind.dtypes is not None:
        picture = displayable(_stretched(picture, kind, notes), kind, notes)
    elif kind.colours is None and picture.colour not in (Colour.GREY, Colour.RGB):
        notes.append(f"{kind.name} holds the bare values, and does not say that they are {picture.colour.value}")
    elif _has_own_white(picture) and kind.colours and source and source.depths:
        # A photograph's look matters more than its numbers.
        picture = _fit_depth(picture, kind, notes)
    elif _has_own_white(picture):
        notes.append(f"values are kept, but {kind.name} does not say that {picture.peak} is white, and may look dark")
    return replace(_fit_timing(picture, kind, notes), native=None)


def quality_applies(image: ImageFile, kind: Format) -> bool:
    """In its own format, a lossless picture stays lossless."""
    return kind.can_be_lossy and (kind != image.format or image.main.quality is not None)


def fit(image: ImageFile, kind: Format, quality: int | None = None) -> tuple[list[Picture], list[str]]:
    """The pictures that `planes_for` left, as the format can hold them, and what that gave up."""
    if kind.lack:
        raise FileProblem(kind.lack)
    notes: list[str] = []
    pictures, lost = image.pictures, list(image.dropped)
    if kind.dtypes is not None:
        pictures = [floats.with_unit_opacity(picture) for picture in pictures]
    if not kind.is_like(image.format):
        if not kind.takes_others:
            raise FileProblem(f"{kind.name} is written only from {kind.name}; write TIFF instead")
        pictures = [replace(_converted(picture, image.format, kind, notes), quality=None) for picture in pictures]
        lost += [name for picture in pictures for name in picture.metadata.native_only]
    if quality and quality_applies(image, kind):
        pictures = [replace(picture, quality=quality) for picture in pictures]
    lost = [name for picture in pictures for name in _not_held(picture.metadata, kind)] + lost
    return pictures, list(dict.fromkeys(notes + left_out(lost, kind.name)))


def write(stream: BinaryIO, image: ImageFile, kind: Format, quality: int | None = None) -> list[str]:
    """Fit and write. Returns what was given up."""
    pictures, notes = fit(image, kind, quality)
    return notes + (kind.write(stream, pictures) or [])
