"""A row of labelled pictures, as one small JPEG."""

from pathlib import Path

from lab import corpus
from PIL import Image, ImageDraw, ImageFont

from gdl_denoise.engine.arrays import Array

_GAP, _CAPTION, _LETTERS = 6, 30, 17
_MOST_BYTES = 150_000


def _fitted(picture: Array, height: int) -> Image.Image:
    """Enlarged without smoothing, which would hide noise."""
    image = Image.fromarray(corpus.as_bytes(picture)).convert("RGB")
    method = Image.Resampling.NEAREST if height % image.height == 0 else Image.Resampling.LANCZOS
    return image.resize((image.width * height // image.height, height), method)


def save_row(path: Path, panels: dict[str, Array], height: int = 256) -> None:
    """Each panel is on a scale of 0 to 255, and stands under its label."""
    images = [_fitted(picture, height) for picture in panels.values()]
    sheet = Image.new("RGB", (sum(image.width + _GAP for image in images) - _GAP, _CAPTION + height), "white")
    draw, font, left = ImageDraw.Draw(sheet), ImageFont.load_default(_LETTERS), 0
    for label, image in zip(panels, images, strict=True):
        draw.text((left + image.width / 2, _CAPTION / 2), label, "black", font, "mm")
        sheet.paste(image, (left, _CAPTION))
        left += image.width + _GAP
    for quality in range(92, 50, -2):
        sheet.save(path, quality=quality, subsampling=0, optimize=True)
        if path.stat().st_size <= _MOST_BYTES:
            return
    raise ValueError(f"{path.name} does not fit in {_MOST_BYTES} bytes")
