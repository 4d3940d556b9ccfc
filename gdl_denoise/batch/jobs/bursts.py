"""The shots of a burst, which are the planes of one file or several files, as one denoised picture."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from gdl_denoise.batch.cleaning.masks import read_mask
from gdl_denoise.batch.cleaning.pictures import NoFrame, for_sites, frame_of, layout_of
from gdl_denoise.batch.cleaning.units import step_of
from gdl_denoise.batch.job import Job, Request, Shots
from gdl_denoise.files import axes, convert
from gdl_denoise.files.conversion import floats
from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.images import read_image
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem, about
from gdl_denoise.frame import Frame
from gdl_denoise.restore.burst import NoBurst, denoise_burst, in_brief
from gdl_denoise.restore.result import Result


def _is_shot(picture: Picture, main: Picture) -> bool:
    """As against the thumbnails and other layers that a photograph may come with."""
    is_thumbnail = all(2 * picture.pixels.shape[axis] <= main.pixels.shape[axis] for axis in (1, 2))
    return picture is main or not (main.is_primary or picture.calibration.data or is_thumbnail)


def _planes(image: ImageFile) -> list[Picture]:
    main = image.main
    longer = [axis for axis in main.axes if axis.length > 1]
    if len(longer) > 1 or any(axis.name == axes.CHANNELS for axis in longer) or main.is_planar_rgb:
        raise FileProblem("its planes are channels or lie along several axes, and --merge takes one run of shots")
    if main.thin_axis is not None:
        raise FileProblem("it is a volume, and --merge takes shots of one scene")
    shots = [each for each in image.pictures if _is_shot(each, main)]
    still = [replace(each, axes=(), continues=False, metadata=replace(each.metadata, durations=())) for each in shots]
    return [each.plane(index) for each in still for index in range(len(each.pixels))]


def _described(picture: Picture) -> str:
    height, width, channels = picture.pixels.shape[1:]
    return f"{width}×{height} with {channels} channel(s) of {picture.pixels.dtype.name}"


def _check_alike(picture: Picture, first: Picture) -> None:
    if _described(picture) != _described(first):
        raise FileProblem(f"it is {_described(picture)}, and the first is {_described(first)}")
    if picture.calibration.mosaic != first.calibration.mosaic:
        raise FileProblem("its pattern of colour filters is not that of the first")


class Burst:
    """Decodes each file once, and holds only the first. Raises FileProblem."""

    def __init__(self, job: Job, kind: Format, request: Request) -> None:
        self._job, self._kind, self._request = job, kind, request
        self._image = image = read_image(job.input, request.max_pixels)
        self._planes = _planes(image)
        if len(self._planes) == 1 and not job.shots:
            raise FileProblem("--merge needs two or more shots: a stack, or several files with --sequence")
        if request.mask and len(read_mask(request.mask, request.max_pixels)) > 1:
            raise FileProblem(f"mask {request.mask}: --merge takes a mask of one plane, which serves all shots")
        if len(self._planes) == 1:
            first = self._as_asked(image)
        else:
            # A stack's own header describes all its planes, so one is written as if it came from another format.
            lost = tuple(each.name or "other layers" for each in image.pictures if not _is_shot(each, image.main))
            first = self._as_asked(replace(image, pictures=self._planes[:1]))
            first = replace(first, format=None, dropped=image.dropped + lost)
        self.first, self.warnings = convert.planes_for(first, kind)
        self.step = step_of(self.first.main) if self.first.main.calibration.is_measurement else None

    def _as_asked(self, image: ImageFile) -> ImageFile:
        return floats.as_floats(image, self._kind) if self._request.as_float else image

    def _shots(self) -> Iterator[tuple[str, ImageFile]]:
        """Each with its name in messages, which already begin with that of the first file."""
        for number, plane in enumerate(self._planes, 1):
            yield f"plane {number}" if self._planes[1:] else "it", replace(self._image, pictures=[plane])
        for path in self._job.shots:
            with about(f"cannot merge {path}"):
                planes = _planes(image := read_image(path, self._request.max_pixels))
            for number, plane in enumerate(planes, 1):
                yield f"plane {number} of {path}" if planes[1:] else str(path), replace(image, pictures=[plane])

    def _frame(self, name: str, shot: ImageFile) -> Frame:
        with about(f"cannot merge {name}"):
            # As stored, since floats would hide that the units differ.
            _check_alike(shot.main, self._planes[0])
        try:
            return frame_of(self._as_asked(shot).pictures, replace(self._request, step=self.step))
        except NoFrame as problem:
            raise FileProblem(f"cannot merge {name}: {str(problem) or 'it has no grey levels'}") from None

    def merged(self, progress: Callable[[float], None]) -> tuple[Result, Shots, list[str]]:
        """With warnings about the shots that were left out."""
        names: list[str] = []
        warnings: list[str] = []

        def frames() -> Iterator[Frame]:
            channels, count = None, len(self._planes) + len(self._job.shots)
            for done, (name, shot) in enumerate(self._shots()):
                frame = self._frame(name, shot)
                progress(min(done / count, 1) / 2)
                # A colour picture whose channels are all the same, such as a black one, is a frame of one channel.
                if frame.channels == (channels := channels or frame.channels):
                    names.append(name)
                    yield frame
                else:
                    looks = "blank or grey" if frame.channels == 1 else "in colour"
                    warnings.append(f"{name} is {looks}, unlike the first, and was left out")

        mosaic = layout_of(self.first.main, self._request)
        request = for_sites(mosaic, self._request) if mosaic else self._request
        try:
            result, left_out, added = denoise_burst(
                frames(), request.settings, request.dictionary, lambda done: progress((1 + done) / 2), mosaic
            )
        except NoBurst as problem:
            raise FileProblem(str(problem)) from None
        warnings += [f"{names[index]} shows another scene, and was left out" for index in left_out]
        shots = Shots(added, len(names) - len(left_out) + len(warnings))
        return result, shots, in_brief(warnings, shots.given)
