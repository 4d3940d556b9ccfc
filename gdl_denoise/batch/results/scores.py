"""PSNR and SSIM against a clean reference."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.batch.cleaning.no_data import marks_of, no_data_in
from gdl_denoise.engine.arrays import Array, value_span
from gdl_denoise.engine.threads import spans
from gdl_denoise.files.conversion import light
from gdl_denoise.files.conversion.geometry import cropped, is_turned_for, upright
from gdl_denoise.files.conversion.planes import in_colour
from gdl_denoise.files.convert import developed
from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.meaning.slicing import as_stored
from gdl_denoise.files.picture import Colour, Picture
from gdl_denoise.files.problems import FileProblem

# Reported for identical pictures, because JSON has no infinity.
HIGHEST_PSNR = 200.0
_WINDOW = 7


class _Plane(NamedTuple):
    picture: Picture
    number: int

    def stored(self, rows: slice) -> Array:
        return self.picture.pixels[self.number, rows]

    def values(self, rows: slice, other: "_Plane") -> Array:
        """In the stored units of the other plane."""
        stored = self.stored(rows)
        pixels = stored.astype(float)
        pixels[~self.picture.measured(stored)] = np.nan
        like = other.picture
        slope, intercept = self.picture.calibration.scale_of(self.number).within(
            like.calibration.scale_of(other.number)
        )
        pixels = pixels * slope + intercept
        if self.picture.colour is not Colour.INVERTED:
            return pixels
        # Floats that were written from such a picture have its units, but no white to say so.
        return (like if stored.dtype.kind == "f" and like.colour is Colour.INVERTED else self.picture).white - pixels


def peak(picture: Picture) -> float:
    return (None if picture.sensor else picture.calibration.white) or value_span(picture.pixels)


def _as_light_is_shown(picture: Picture, other: Picture, kind: Format | None) -> Picture:
    """Linear light is encoded as a conversion to the other's format and depth would do it."""
    from gdl_denoise.files.formats.bmp import BMP

    if other.pixels.dtype.kind != "u":
        return picture
    # BMP stands for all that has 8 bits. The other is asked as if it had 16, since its depth is not in question.
    kind = BMP if kind is None or other.pixels.itemsize == 1 else kind
    is_linear_too = light.would_band(replace(other, pixels=other.pixels[:, :1, :1].astype(np.uint16)), BMP)
    is_encoded = picture.is_linear or (kind.dtypes is not None and light.would_band(picture, kind))
    return light.shown(picture, kind, []) if is_encoded and not is_linear_too else picture


def _planes(file: ImageFile, beside: ImageFile) -> list[_Plane]:
    """Raw values and linear light are compared as they are with their like, and otherwise as they would be seen."""
    other = beside.main

    def comparable(picture: Picture) -> Picture:
        if picture.sensor and not other.sensor:
            return developed(picture)
        # A conversion may have applied these to one of the two.
        picture = in_colour(picture) if other.colour is Colour.RGB else picture
        if sorted(picture.pixels.shape[1:3]) != sorted(other.pixels.shape[1:3]):
            picture = cropped(as_stored(picture))
        return _as_light_is_shown(picture, other, beside.format)

    return [_Plane(each, i) for each in map(comparable, file.pictures) for i in range(len(each.pixels))]


def _upright(planes: list[_Plane]) -> list[_Plane]:
    return [plane._replace(picture=upright(plane.picture)) for plane in planes]


def _differ_in_row_order(image: ImageFile, reference: ImageFile) -> bool:
    """For an image whose header says which way its rows run. Bare values do not, and are compared as stored."""
    if not (image.format and reference.format and "orientation" in image.format.states):
        return False
    if "orientation" in reference.format.states:
        return image.main.calibration.orientation != reference.main.calibration.orientation
    return is_turned_for(image.main, reference.format)


def _pairs(image: ImageFile, reference: ImageFile) -> list[tuple[_Plane, _Plane]]:
    ours, theirs = _planes(image, reference), _planes(reference, image)
    if _differ_in_row_order(image, reference):
        ours, theirs = _upright(ours), _upright(theirs)
    elif (kind := image.format) and (kind.is_read_upright or is_turned_for(reference.main, kind)):
        # Conversion to such a format turned the pixels upright.
        theirs = _upright(theirs)
    if len(ours) != len(theirs):
        raise FileProblem(f"it has {len(theirs)} planes, and the image has {len(ours)}")
    for a, b in zip(ours, theirs, strict=True):
        shapes = [plane.picture.pixels.shape[1:] for plane in (a, b)]
        if shapes[0][:2] != shapes[1][:2] or {shapes[0][2], shapes[1][2]} not in ({shapes[0][2]}, {1, 3}):
            mine, other = (f"{width}×{height} with {channels} channel(s)" for height, width, channels in shapes)
            raise FileProblem(f"it is {other}, and the image is {mine}")
    return list(zip(ours, theirs, strict=True))


def check_comparable(image: ImageFile, reference: ImageFile) -> None:
    _pairs(image, reference)


def _own_peak(picture: Picture, reference: Picture) -> float:
    """What in `picture` corresponds to the reference's peak: the same, unless they differ in depth."""
    if picture.sensor or picture.calibration.is_measurement or reference.calibration.is_measurement:
        return peak(reference)
    kinds = picture.pixels.dtype.kind + reference.pixels.dtype.kind
    if set(kinds) <= set("ub") or (kinds[0] == "u" and kinds[1] == "f" and peak(reference) == 1):
        return picture.white
    is_unit_float = kinds == "fu" and np.nanmedian(np.abs(picture.pixels[:, ::4, ::4])) <= 1 < reference.pixels.mean()
    return 1.0 if is_unit_float else peak(reference)


def may_have_marks(image: ImageFile, named: tuple[float, ...]) -> bool:
    """Whether `score` needs its source: the user has named marks, or it has values that could be flags."""
    signed = (each.pixels for each in image.pictures if each.pixels.dtype.kind in "if")
    return bool(named) or any(np.fmin.reduce(pixels, axis=None) < 0 for pixels in signed)


def _no_data_planes(image: ImageFile, source: ImageFile | None, named: tuple[float, ...]) -> list[_Plane] | None:
    """Nonzero where the source has no data, in the image's order of planes and rows."""

    def places(picture: Picture) -> Picture:
        found = no_data_in(picture, named)
        pixels = np.broadcast_to(np.uint8(0), picture.pixels.shape) if found is None else found.view(np.uint8)
        return replace(picture, pixels=pixels, alpha=None, sensor=None)

    # A raw picture that was developed has no such places left.
    with contextlib.suppress(FileProblem):
        if source is not None and bool(source.main.sensor) == bool(image.main.sensor):
            pairs = _pairs(image, replace(source, pictures=list(map(places, source.pictures))))
            return [plane for _, plane in pairs]
    return None


def score(
    image: ImageFile, reference: ImageFile, source: ImageFile | None = None, named: tuple[float, ...] = ()
) -> tuple[float, float | None]:
    """Over the colour values that are data and not fully transparent. No SSIM under 7 pixels a side.

    `source` is what the image was made from, and `named` the user's marks for no data in that and in the reference.
    """
    from skimage.metrics import structural_similarity

    squares, count, similarity, windows = 0.0, 0, 0.0, 0
    peaks: dict[tuple[int, int], tuple[float, float]] = {}
    no_data = _no_data_planes(image, source, named)
    for index, (ours, theirs) in enumerate(_pairs(image, reference)):
        if (key := (id(ours.picture), id(theirs.picture))) not in peaks:
            peaks[key] = _own_peak(ours.picture, theirs.picture), peak(theirs.picture)
        height, width = ours.picture.pixels.shape[1:3]
        # In bands, to bound the memory. They overlap so that every SSIM window is counted once.
        for band in spans(max(height - _WINDOW + 1, 1), max(1, 2**20 // width)):
            rows = slice(band.start, band.stop + _WINDOW - 1)
            a, b = (plane.values(rows, theirs) for plane in (ours, theirs))
            a, b = np.broadcast_arrays(a / peaks[key][0], b / peaks[key][1])
            valid = np.isfinite(a) & np.isfinite(b)
            valid &= ~np.isin(theirs.stored(rows), marks_of(theirs.picture, named))
            if no_data is not None:
                valid = valid & (no_data[index].stored(rows) == 0)
            if ours.picture.alpha is not None:
                valid &= ours.picture.alpha[ours.number, rows] != 0
            a, b = np.where(valid, a, 0), np.where(valid, b, 0)
            new = slice(_WINDOW - 1 if band.start else 0, None)
            squares, count = squares + np.square(a[new] - b[new]).sum(), count + int(valid[new].sum())
            if min(height, width) >= _WINDOW:
                inner = (slice(_WINDOW // 2, -(_WINDOW // 2)),) * 2
                each = structural_similarity(a, b, data_range=1, channel_axis=2, full=True)[1][inner][valid[inner]]
                similarity, windows = similarity + float(each.sum()), windows + each.size
    if not count:
        raise FileProblem("no pixel is finite and visible in both pictures, so there is nothing to score")
    psnr = min(-10 * np.log10(squares / count), HIGHEST_PSNR) if squares else HIGHEST_PSNR
    return float(psnr), similarity / windows if windows else None
