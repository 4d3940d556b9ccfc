"""Apply a picture's crop and orientation to its pixels."""

from dataclasses import replace

import numpy as np

from gdl_denoise.files.format import Format
from gdl_denoise.files.metadata import exif, xmp
from gdl_denoise.files.picture import Picture


def _with_its_size(picture: Picture) -> Picture:
    """For tags that give the size as it was."""
    height, width = picture.pixels.shape[1:3]
    sizes: dict[tuple[str, str], object] = {
        (xmp.TIFF, "ImageWidth"): width,
        (xmp.TIFF, "ImageLength"): height,
        (xmp.EXIF, "PixelXDimension"): width,
        (xmp.EXIF, "PixelYDimension"): height,
    }
    old = picture.metadata
    new = replace(old, exif=exif.resized(old.exif, height, width), xmp=xmp.restated(old.xmp, sizes))
    return replace(picture, metadata=new)


def cropped(picture: Picture) -> Picture:
    if (crop := picture.calibration.crop) is None:
        return picture
    window = np.s_[:, crop.top : crop.top + crop.height, crop.left : crop.left + crop.width]
    alpha = None if picture.alpha is None else picture.alpha[window]
    return _with_its_size(replace(picture, pixels=picture.pixels[window], alpha=alpha)).meaning(crop=None)


def upright(picture: Picture) -> Picture:
    """With its pixels as a viewer would show them."""
    if (turn := picture.calibration.orientation) == 1:
        return picture
    picture = cropped(picture)
    alpha = None if picture.alpha is None else exif.upright(picture.alpha, turn)
    packet = xmp.restated(picture.metadata.xmp, {(xmp.TIFF, "Orientation"): 1})
    metadata = replace(picture.metadata, exif=exif.oriented(picture.metadata.exif, 1), xmp=packet)
    turned = replace(picture, pixels=exif.upright(picture.pixels, turn), alpha=alpha, metadata=metadata)
    return _with_its_size(turned).meaning(orientation=1)


def is_turned_for(picture: Picture, kind: Format) -> bool:
    """A tag is passed on, but none is made up, as many viewers would ignore it. Bare values stay as stored."""
    turn = picture.calibration.orientation
    has_tag = "exif" in kind.keeps and exif.orientation(picture.metadata.exif) == turn
    return turn > 1 and kind.colours is not None and not has_tag


def fit_geometry(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    if crop := picture.calibration.crop:
        notes.append(f"the picture was cut to the crop that its file states, {crop.width}×{crop.height}")
        picture = cropped(picture)
    if is_turned_for(picture, kind):
        reason = "" if "exif" in kind.keeps else f"{kind.name} has no orientation tag: "
        notes.append(f"{reason}the pixels were turned upright; a mask painted on them must be turned back")
        picture = upright(picture)
    return picture
