"""What the formats that go through Pillow have in common."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import exif, records
from gdl_denoise.files.picture import FRAME_MILLISECONDS, Metadata, Picture, as_text, is_grey_palette

if TYPE_CHECKING:
    from PIL import Image


def lift_limit() -> None:
    """`Limits` stands in for Pillow's own limit, which would refuse an honest large scan."""
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = None


def opened(source: Path | BinaryIO, name: str) -> Any:
    from PIL import Image, UnidentifiedImageError

    lift_limit()
    try:
        return Image.open(source, formats=[name])
    except UnidentifiedImageError as error:
        # Pillow's words would only repeat the path.
        raise ValueError("its header cannot be read") from error


def read_frames(image: Any, limits: Limits, count: int = 1) -> tuple[Array, Metadata]:
    """The first `count` frames as they are shown, (count, height, width[, samples]), and the metadata."""
    limits.admit(count, image.height, image.width, 1 if image.mode == "L" else 4, 1)
    info, frames, durations, comments = dict(image.info), [], [], []
    for index in range(count):
        if index:
            image.seek(index)
        image.load()
        if image.has_transparency_data or count > 1:
            mode = "RGBA"
        elif image.mode == "P" and is_grey_palette(image.getpalette() or [], info.get("icc_profile")):
            mode = "L"
        else:
            mode = {"1": "L", "P": "RGB"}.get(image.mode, image.mode)
        frames.append(np.asarray(image if mode == image.mode else image.convert(mode)))
        durations.append(float(image.info.get("duration", 0)))
        comments.append(as_text(image.info.get("comment", b"")))
    samples = np.stack(frames) if count > 1 else frames[0][None]
    if count > 1 and (samples[..., 3] == 255).all():
        samples = samples[..., :3]
    comment = "\n".join(filter(None, dict.fromkeys(comments)))
    dpi = tuple(float(each) for each in info.get("dpi", (0, 0)))
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(exif.PREFIX) or None,
        xmp=info.get("xmp") or None,
        dpi=(dpi[0], dpi[1]) if all(0 < each < 65536 for each in dpi) else None,
        text={"Comment": comment} if comment else {},
        durations=tuple(durations) if count > 1 else (),
        plays=info.get("loop", 1),
    )
    return samples, metadata


def embedded(picture: Picture) -> dict[str, Any]:
    """As options for `save`."""
    metadata = picture.metadata
    return {"icc_profile": metadata.icc or b"", "exif": metadata.exif or b"", "xmp": records.to_xmp(picture) or b""}


def animated(later_frames: list["Image.Image"], metadata: Metadata) -> dict[str, Any]:
    """As options for `save`."""
    durations = [round(each) for each in metadata.durations] or FRAME_MILLISECONDS
    return {"save_all": True, "append_images": later_frames, "duration": durations, "loop": metadata.plays}
