"""Which of a file's pictures are left alone because they are data, and how that is said."""

from collections import Counter
from collections.abc import Iterable

from gdl_denoise.batch.job import Request
from gdl_denoise.files.format import ImageFile
from gdl_denoise.files.meaning.layers import OF_THE_INPUT, describes_noise
from gdl_denoise.files.picture import Picture


def left_alone(pictures: list[Picture], request: Request) -> list[bool]:
    """Where a file has no light, a mask or a given noise level outranks what only the values suggest."""
    verdicts = [picture.calibration.data for picture in pictures]
    is_overruled = all(verdicts) and (request.mask is not None or bool(request.settings.sigma))
    return [data is not None and (data.is_stated or not is_overruled) for data in verdicts]


def warnings_on(picture: Picture, request: Request) -> list[str]:
    """For a file in which nothing is denoised."""
    data = picture.calibration.data
    if data is None or request.settings.keeps_pixels:
        return []
    remedy = "" if data.is_stated else "; --sigma denoises it all the same"
    return [f"left as it is, since it holds data and no picture: {data.reason}{remedy}"]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(name if count == 1 else f"{count} × {name}" for name, count in Counter(names).items())


def summary(image: ImageFile, request: Request) -> str | None:
    """None for a file that has no layers to choose from."""
    denoised, left = [], [f"{name} (by its name)" for name in image.unread]
    for picture, stays in zip(image.pictures, left_alone(image.pictures, request), strict=True):
        name, data = picture.name or "the unnamed layer", picture.calibration.data
        if stays and data:
            left.append(f"{name} ({data.reason})")
        else:
            denoised.append(name)
    has_choice = len(denoised) + len(left) > 1 and (left or any(each.name for each in image.pictures))
    is_container = image.format is not None and image.format.is_container
    if not (denoised and (has_choice or is_container)) or request.settings.keeps_pixels:
        return None
    stale = dict.fromkeys(filter(describes_noise, image.unread))
    parts = [f"denoised {_listed(denoised)}", *[f"left as data: {_listed(left)}"] * bool(left)]
    return "; ".join(parts + [f"{'each of ' * (len(stale) > 1)}{', '.join(stale)} {OF_THE_INPUT}"] * bool(stale))
