"""Fit pages, frames and channels to a format."""

from dataclasses import replace

import numpy as np

from gdl_denoise.files.format import Format, ImageFile, Planes
from gdl_denoise.files.meaning.calibration import UNSCALED
from gdl_denoise.files.picture import Colour, Picture, joined


def _layout(picture: Picture) -> object:
    meaning = replace(picture.calibration, scales=UNSCALED * picture.calibration.is_measurement, data=None)
    return picture.pixels.shape[1:], picture.pixels.dtype, picture.colour, picture.alpha is None, meaning


def one_picture(image: ImageFile, kind: Format, notes: list[str]) -> Picture:
    pictures, first, has_frames = image.pictures, image.main, kind.planes is Planes.ALIKE
    is_colour = first.is_planar_rgb and kind.colours is not None
    total = sum(len(each.pixels) for each in pictures) - 2 * is_colour
    if total == 1 or (has_frames and len(pictures) == 1):
        return first
    # Layers are no frames, and nor are pictures among which a later one is the one to show.
    is_chosen = first.is_primary and (first is not pictures[0] or any(each.name for each in pictures))
    if has_frames and not is_colour and not is_chosen and all(_layout(each) == _layout(first) for each in pictures):
        return joined(pictures)
    kept = (first.name or "the main one") if is_chosen else "the first of the largest"
    notes.append(f"{kind.name} cannot hold these {total} pages or frames: only {kept} is kept")
    return first if is_colour else replace(first.plane(0), metadata=replace(first.metadata, durations=()))


def in_colour(picture: Picture) -> Picture:
    """Three planes of red, green and blue as one plane of colour; any other picture as it is."""
    if not picture.is_planar_rgb or picture.colour is Colour.RGB:
        return picture
    return replace(picture, pixels=picture.pixels.swapaxes(0, -1).copy(), colour=Colour.RGB, axes=())


def as_planes(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    if (samples := picture.samples).shape[-1] > 1:
        notes.append(f"{kind.name} has no channels: each became a plane")
    planes = np.moveaxis(samples, -1, 1).reshape(-1, *samples.shape[1:3], 1)
    return replace(picture, pixels=planes, colour=Colour.GREY, alpha=None)


def fit_timing(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    metadata = picture.metadata
    if not metadata.durations or "durations" not in kind.keeps:
        return picture
    if metadata.plays > kind.most_plays:
        notes.append(f"{kind.name} cannot count {metadata.plays:,} plays: it will play {kind.most_plays:,} times")
    if max(metadata.durations) > kind.longest_frame:
        notes.append(f"{kind.name} cannot show a frame for more than {kind.longest_frame / 1000:,.0f} seconds")
    durations = tuple(min(each, kind.longest_frame) for each in metadata.durations)
    return replace(picture, metadata=replace(metadata, durations=durations, plays=min(metadata.plays, kind.most_plays)))
