"""The shots of a burst, which are the planes of one file or several files, as one denoised picture."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from gdl_denoise.batch.cleaning.pictures import NoFrame, frame_of, layout_of
from gdl_denoise.batch.cleaning.units import step_of
from gdl_denoise.batch.job import Job, Request
from gdl_denoise.files import axes
from gdl_denoise.files.conversion import floats
from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.images import read_image
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem, about
from gdl_denoise.frame import Frame
from gdl_denoise.restore.burst import NoBurst, denoise_burst
from gdl_denoise.restore.result import Result


def _planes(image: ImageFile) -> list[Picture]:
    """Without the previews and other layers that a photograph may come with."""
    main = image.main
    longer = [axis for axis in main.axes if axis.length > 1]
    if len(longer) > 1 or any(axis.name == axes.CHANNELS for axis in longer) or main.is_planar_rgb:
        raise FileProblem("its planes are channels or lie along several axes, and --merge takes one run of shots")
    if main.thin_axis is not None:
        raise FileProblem("it is a volume, and --merge takes shots of one scene")
    shots = [each for each in image.pictures if each is main or not (main.is_primary or each.calibration.data)]
    still = [replace(each, axes=(), continues=False, metadata=replace(each.metadata, durations=())) for each in shots]
    return [each.plane(index) for each in still for index in range(len(each.pixels))]


def _described(frame: Frame, picture: Picture) -> str:
    height, width, channels = picture.pixels.shape[1:]
    return f"{width}×{height} with {channels} channel(s) of {frame.pixels.dtype.name}"


class Burst:
    """Reads each file once, and holds only the first. Raises FileProblem."""

    def __init__(self, job: Job, kind: Format, request: Request) -> None:
        self._job, self._kind, self._request, self._names = job, kind, request, list[str]()
        image = self._read(job.input)
        self._planes = _planes(image)
        if len(self._planes) == 1 and not job.shots:
            raise FileProblem("--merge needs two or more shots: a stack, or several files with --sequence")
        # A stack's own header describes all its planes, so one of them is written as if it came from another format.
        self.first = image if len(self._planes) == 1 else replace(image, pictures=self._planes[:1], format=None)
        self.step = step_of(self.first.main) if self.first.main.calibration.is_measurement else None

    def _read(self, path: Path) -> ImageFile:
        image = read_image(path, self._request.max_pixels)
        return floats.as_floats(image, self._kind) if self._request.as_float else image

    def _pictures(self) -> Iterator[tuple[str, Picture]]:
        yield from ((f"plane {number}", each) for number, each in enumerate(self._planes, 1))
        for path in self._job.shots:
            with about(str(path)):
                planes = _planes(self._read(path))
            yield from ((str(path), each) for each in planes)

    def _frames(self, progress: Callable[[float], None]) -> Iterator[Frame]:
        expected, count = None, len(self._planes) + len(self._job.shots)
        for name, picture in self._pictures():
            try:
                frame = frame_of([picture], replace(self._request, step=self.step))
            except NoFrame as problem:
                raise FileProblem(f"{name} cannot be merged, as {str(problem) or 'it has no grey levels'}") from None
            layout = _described(frame, picture), frame.pixels.shape, picture.calibration.mosaic
            if layout != (expected := expected or layout):
                what = (
                    "of other colours" if layout[0] == expected[0] else f"{layout[0]}, and the first is {expected[0]}"
                )
                raise FileProblem(f"cannot merge {name}: it is {what}")
            progress(min(len(self._names) / count, 1) / 2)
            self._names.append(name)
            yield frame

    def merged(self, progress: Callable[[float], None]) -> tuple[Result, list[str]]:
        """With warnings."""
        settings, dictionary = self._request.settings, self._request.dictionary
        try:
            result, left_out = denoise_burst(
                self._frames(progress),
                settings,
                dictionary,
                lambda done: progress((1 + done) / 2),
                layout_of(self.first.main, self._request),
            )
        except NoBurst as problem:
            raise FileProblem(str(problem)) from None
        return result, [f"{self._names[index]} shows another scene, and was left out" for index in left_out]
