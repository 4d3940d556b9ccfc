"""The work behind each `gdl-analyze` command: files in, pictures and lines out."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from gdl_denoise import analysis, system
from gdl_denoise.analysis.plane import working_plane
from gdl_denoise.cli.choices import Analysis, Attention, Complexity, Edges, Location
from gdl_denoise.cli.shell import FAILED, announce_compilation, complain, say
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import convert
from gdl_denoise.files.disk.atomic import Outputs, check_writable
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import ImageFile
from gdl_denoise.files.formats import expected_of, named_by
from gdl_denoise.files.images import read_image
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.picture import Metadata, Picture
from gdl_denoise.files.problems import FileProblem, about, explain
from gdl_denoise.pictures.heat import heat_map, outline, strip

_FRAME_MILLISECONDS = 600.0
# Attention frames are shrunk to about this side, as eight of them make one picture.
_LONGEST_FRAME = 1024


@contextlib.contextmanager
def _studying(path: Path) -> Iterator[Picture]:
    """The file's main picture. What the analyses reject becomes a problem of that file."""
    with about(str(path)):
        try:
            yield read_image(path).main.developed()
        except (ValueError, MemoryError) as error:
            raise FileProblem(explain(error)) from error


def _plane(picture: Picture) -> Array:
    if picture.alpha is not None and not picture.alpha.all():
        return np.where(picture.alpha[0] == 0, np.nan, picture.pixels[0] / picture.white)
    plane = picture.pixels[0]
    return (
        plane
        if not picture.calibration.is_measurement or (known := picture.measured(plane)).all()
        else np.where(known, plane, np.nan)
    )


def _writer(output: Path, inputs: list[Path]) -> Callable[[Array, int], None]:
    """Checks the output now, and returns what later writes frames to it, with an orientation."""
    kind = named_by(output)
    if kind is None:
        raise click.UsageError(f"cannot tell a format from the name {output}; end it in .png, for example")
    if system.file_key(output) in map(system.file_key, inputs):
        raise click.UsageError(f"{output} would replace an input; choose another -o")
    check_writable(output)

    def write(frames: Array, orientation: int) -> None:
        durations = (_FRAME_MILLISECONDS,) * len(frames) if len(frames) > 1 else ()
        picture = Picture.from_samples(frames, metadata=Metadata(exif=exif.turned(orientation), durations=durations))
        with Outputs(inputs) as outputs, outputs.open(output) as stream, about(str(output)):
            convert.write(stream, ImageFile(None, [picture.meaning(orientation=orientation)]), kind)

    return write


def draw_edges(image: Path, output: Path) -> int:
    write = _writer(output, [image])
    with _studying(image) as picture:
        strength = analysis.edges(_plane(picture), channel_axis=2)
    write(np.rint(255 * strength).astype(np.uint8)[None], picture.calibration.orientation)
    say(f"wrote {output}")
    return 0


def print_complexity(images: tuple[Path, ...], psnr: float, as_json: bool) -> int:
    status = 0
    for image in images:
        try:
            with _studying(image) as picture:
                found = analysis.complexity(
                    _plane(picture), psnr, 2, peak=picture.calibration.white if picture.alpha is None else None
                )
            fields: dict[str, Any] = found._asdict()
            if not as_json:
                say(f"{image}: K {found.K}, {found.per_patch:.3f} atoms per patch for {psnr:g} dB")
        except FileProblem as problem:
            complain(problem)
            status, fields = FAILED, {"K": None, "per_patch": None, "error": str(problem)}
        if as_json:
            say(json.dumps({"input": str(image), **fields}))
    return status


def draw_location(image: Path, examples: Path, output: Path, as_json: bool) -> int:
    paths = [examples]
    if examples.is_dir() and not is_store(examples):
        paths = sorted(path for path in examples.iterdir() if expected_of(path) and path.name[0] != ".")
        if not paths:
            raise FileProblem(f"{examples}: no images in this folder")
    write = _writer(output, [image, *paths])
    samples = []
    for path in paths:
        with _studying(path) as example:
            samples.append(_plane(example))
            # Checked here, so that a refusal names the example rather than the scene.
            working_plane(samples[-1], 2)
    with _studying(image) as picture:
        box, heat = analysis.locate(_plane(picture), samples, channel_axis=2)
    write(
        outline(heat_map((heat / (heat.max() or 1)) ** 8), box)[None],
        picture.calibration.orientation,
    )
    line = f"{image}: best match at left {box[0]}, top {box[1]}, {box[2]}×{box[3]}; wrote {output}"
    say(json.dumps({"input": str(image), "box": box, "output": str(output)}) if as_json else line)
    return 0


def draw_attention(image: Path, output: Path) -> int:
    write = _writer(output, [image])
    with _studying(image) as picture:
        maps = analysis.attention(_plane(picture), channel_axis=2)
    step, top = (
        -(-max(picture.pixels.shape[1:3]) // _LONGEST_FRAME),
        max(float(each.max()) for each in maps.values()),
    )
    # The root lifts the first, faint maps into view on the scale that all share.
    frames = np.stack([heat_map(np.sqrt(each[::step, ::step]), np.sqrt(top)) for each in maps.values()])
    frames = exif.upright(frames, picture.calibration.orientation)
    write(frames if output.suffix.lower() == ".gif" else strip(list(frames))[None], 1)
    say(f"wrote {output}, for K = {', '.join(map(str, maps))}")
    return 0


def _carry_out(chosen: Analysis) -> int:
    match chosen:
        case Edges():
            return draw_edges(chosen.image, chosen.output)
        case Complexity():
            return print_complexity(chosen.images, chosen.psnr, chosen.as_json)
        case Location():
            return draw_location(chosen.image, chosen.examples, chosen.output, chosen.as_json)
        case Attention():
            return draw_attention(chosen.image, chosen.output)


def run(chosen: Analysis) -> int:
    announce_compilation(lambda message: say(message, to_stderr=True))
    try:
        return _carry_out(chosen)
    except FileProblem as problem:
        complain(problem)
    except OSError as error:
        complain(f"{error.filename}: {explain(error)}")
    return FAILED
