"""Fit pictures to another format: say what is given up, and refuse what would come out wrong."""

import io
from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import exif
from gdl_denoise.files.formats import Format
from gdl_denoise.files.picture import Colour, ImageFile, Picture, main_picture
from gdl_denoise.files.problems import FileProblem

_LABELS = {"icc": "the ICC profile", "exif": "EXIF", "xmp": "XMP", "dpi": "the resolution", "text": "text"}
_EXIF_DIRECTORY = 34665
# A picture squeezed into fewer levels than this, from many more, is no longer that picture.
_FEWEST_LEVELS = 16


def _refusal(kind: Format, what: str) -> FileProblem:
    return FileProblem(f"{kind.name} cannot hold {what}; write TIFF instead")


def _one_picture(pictures: list[Picture], kind: Format, notes: list[str]) -> Picture:
    first, total = pictures[main_picture(pictures)], sum(len(each.pixels) for each in pictures)

    def layout(picture: Picture) -> object:
        return (
            picture.pixels.shape[1:],
            picture.pixels.dtype,
            picture.colour,
            picture.alpha is None,
            picture.peak,
        )

    if total == 1 or (kind.planes and len(pictures) == 1):
        return first
    if kind.planes and all(layout(each) == layout(first) for each in pictures):
        alpha = None if first.alpha is None else np.concatenate([each.alpha for each in pictures])
        return replace(first, pixels=np.concatenate([each.pixels for each in pictures]), alpha=alpha)
    notes.append(f"{kind.name} cannot hold these {total} pages or frames: only the first of the largest is kept")
    alpha = None if first.alpha is None else first.alpha[:1]
    return replace(first, pixels=first.pixels[:1], alpha=alpha, metadata=replace(first.metadata, durations=()))


def _rescaled(picture: Picture, white: float, dtype: type) -> Picture:
    top = np.iinfo(dtype).max

    def rescale(values: Array, full: float) -> Array:
        return np.clip(np.rint(values * np.float32(top / full)), 0, top).astype(dtype)

    return replace(
        picture,
        pixels=rescale(picture.pixels, white),
        alpha=None if picture.alpha is None else rescale(picture.alpha, picture.white),
        peak=None,
    )


def _fit_depth(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    pixels, white = picture.pixels, picture.white
    bits = (
        8 if picture.colour in (Colour.CMYK, Colour.LAB) or (white in (1, 255) and pixels.itemsize == 1) else kind.bits
    )
    dtype = np.uint8 if bits == 8 or (pixels.itemsize == 1 and pixels.dtype.kind != "f") else np.uint16
    if (pixels.dtype == dtype and white == np.iinfo(dtype).max) or (
        kind.name == "PNM" and pixels.dtype in (dtype, bool)
    ):
        return picture
    low, high = float(pixels.min()), float(pixels.max())
    if pixels.dtype.kind == "f":
        # Noise may overshoot black and white a little.
        inside = np.isfinite([low, high]).all() and np.mean((pixels < -0.25) | (pixels > 1.25)) < 0.01
        if not inside:
            raise _refusal(kind, f"floats from {low:.4g} to {high:.4g}, only those from 0 to 1")
        notes.append(f"{kind.name} cannot hold floats: 0 to 1 became 0 to {np.iinfo(dtype).max}")
    elif pixels.dtype.kind == "i" or pixels.itemsize > 2:
        if low < 0 or high > 65535:
            raise _refusal(kind, f"{pixels.dtype} values from {low:.0f} to {high:.0f}")
        white = 255 if dtype is np.uint8 and high <= 255 else 65535
        notes.append(f"{kind.name} cannot hold {pixels.dtype}: written as {np.dtype(dtype)}")
    elif white > np.iinfo(dtype).max:
        notes.append(f"{kind.name} cannot hold this depth: {int(white).bit_length()} bits were reduced to 8")
    elif pixels.dtype != bool:
        notes.append(f"values were scaled from 0 to {white} up to 0 to {np.iinfo(dtype).max}")
    levels = (high - low) * np.iinfo(dtype).max / white
    if 0 < levels < _FEWEST_LEVELS and (pixels.dtype.kind == "f" or high - low > 4 * _FEWEST_LEVELS):
        raise _refusal(
            kind,
            f"values that only run from {low:.6g} to {high:.6g}, which would leave {levels + 1:.0f} levels",
        )
    return _rescaled(picture, white, dtype)


def _to_rgb(picture: Picture) -> Array:
    """From 8-bit CMYK or Lab, through the picture's profile if it has one."""
    from PIL import ImageCms

    from gdl_denoise.files.pillow import to_image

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
    if picture.colour is Colour.INVERTED:
        pixels = picture.pixels
        return replace(picture, pixels=~pixels if pixels.dtype == bool else picture.white - pixels, colour=Colour.GREY)
    if picture.colour is Colour.LAB or (picture.colour is Colour.CMYK and kind.name != "JPEG"):
        notes.append(f"{kind.name} cannot hold {picture.colour.value}: converted to sRGB")
        return replace(
            picture, pixels=_to_rgb(picture), colour=Colour.RGB, metadata=replace(picture.metadata, icc=None)
        )
    return picture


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


def _fit_metadata(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    metadata = picture.metadata
    lost = [label for name, label in _LABELS.items() if getattr(metadata, name) and name not in kind.keeps]
    lost += metadata.native_only
    if metadata.durations and kind.bits is None:
        lost.append("the timing of frames")
    if kind.name == "TIFF" and _EXIF_DIRECTORY in exif.fields(metadata.exif):
        lost.append("the EXIF sub-directory")
    if lost:
        notes.append(f"not carried over to {kind.name}: {', '.join(lost)}")
    if not kind.keeps_pixels_as_stored and exif.orientation(metadata.exif) > 1:
        notes.append(f"{kind.name} has no orientation tag: the pixels were turned upright")
        return upright(picture)
    return picture


def upright(picture: Picture) -> Picture:
    """With its pixels as a viewer would show them."""
    turn = exif.orientation(picture.metadata.exif)
    alpha = None if picture.alpha is None else exif.upright(picture.alpha, turn)
    return replace(picture, pixels=exif.upright(picture.pixels, turn), alpha=alpha)


def planes_for(image: ImageFile, kind: Format) -> tuple[ImageFile, list[str]]:
    """The planes that the format has room for: the only ones worth denoising."""
    notes: list[str] = []
    if kind.name in (image.format, "TIFF"):
        return image, notes
    return replace(image, pictures=[_one_picture(image.pictures, kind, notes)]), notes


def displayable(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """In a depth and colours that a format of plain pictures can hold."""
    if picture.colour is Colour.CHANNELS:
        raise _refusal(kind, f"these {picture.pixels.shape[-1]} channels")
    return _fit_alpha(_fit_colour(_fit_depth(picture, kind, notes), kind, notes), kind, notes)


def fit(image: ImageFile, kind: Format) -> tuple[list[Picture], list[str]]:
    """The pictures that `planes_for` left, as the format can hold them, and what that gave up."""
    notes = list(image.notes)
    if kind.name == image.format:
        return image.pictures, notes
    fitted = []
    for picture in image.pictures:
        if max(picture.pixels.shape[1:3]) > kind.longest_side:
            raise _refusal(kind, f"a side of more than {kind.longest_side:,} pixels")
        if kind.bits:
            picture = displayable(picture, kind, notes)
        elif picture.colour not in (Colour.GREY, Colour.RGB) and kind.name != "TIFF":
            notes.append(f"{kind.name} holds the bare values, and does not say that they are {picture.colour.value}")
        elif picture.peak and picture.pixels.dtype != bool and picture.peak < np.iinfo(picture.pixels.dtype).max:
            notes.append(
                f"values are kept, but {kind.name} does not say that {picture.peak} is white, and may look dark"
            )
        fitted.append(replace(_fit_metadata(picture, kind, notes), native=None))
    return fitted, notes
