"""Fit colours and transparency to a format of plain pictures."""

import io
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.conversion.depth import fit_depth, refusal
from gdl_denoise.files.conversion.losses import PROFILE
from gdl_denoise.files.format import Format
from gdl_denoise.files.picture import Colour, Picture, left_out

if TYPE_CHECKING:
    from PIL import Image

# The shares of red, green and blue in grey, by Rec. 601, as in JPEG.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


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


def fit_colour(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    pixels, colour, held = picture.pixels, picture.colour, kind.colours or ()
    if colour in held:
        return picture
    metadata = replace(picture.metadata, icc=None)
    if colour is Colour.INVERTED:
        pixels = ~pixels if pixels.dtype == bool else picture.white - pixels
        return fit_colour(replace(picture, pixels=pixels, colour=Colour.GREY), kind, notes)
    if colour in (Colour.LAB, Colour.CMYK):
        notes.append(f"{kind.name} cannot hold {colour.value}: converted to sRGB")
        return fit_colour(replace(picture, pixels=_to_rgb(picture), colour=Colour.RGB, metadata=metadata), kind, notes)
    if picture.metadata.icc:
        # A profile is for one number of channels.
        notes += left_out([PROFILE], kind.name)
    if colour is Colour.GREY:
        return replace(picture, pixels=np.repeat(pixels, 3, axis=-1), colour=Colour.RGB, metadata=metadata)
    if (pixels != pixels[..., :1]).any():
        notes.append(f"{kind.name} cannot hold colour: converted to grey")
    grey = np.rint(pixels @ _LUMA).astype(pixels.dtype)[..., None]
    return replace(picture, pixels=grey, colour=Colour.GREY, metadata=metadata)


def fit_alpha(picture: Picture, kind: Format, notes: list[str]) -> Picture:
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
        raise refusal(kind, "anything but black and white")
    return replace(picture, pixels=picture.pixels != 0).meaning(white=None)


def displayable(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """In a depth and colours that a format of plain pictures can hold."""
    if picture.colour is Colour.CHANNELS:
        raise refusal(kind, f"these {picture.pixels.shape[-1]} channels")
    picture = fit_alpha(fit_colour(fit_depth(picture, kind, notes), kind, notes), kind, notes)
    return _two_levels(picture, kind) if kind.dtypes == ("bool",) else picture
