"""Write pictures as the pages of a TIFF."""

import io
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.tiff import ome_description, tags
from gdl_denoise.files.metadata.directories import Layout, Packer, Tag, Type
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import Colour, Metadata, Picture

PHOTOMETRICS = {
    Colour.GREY: (PHOTOMETRIC.MINISBLACK, 1),
    Colour.INVERTED: (PHOTOMETRIC.MINISWHITE, 1),
    Colour.RGB: (PHOTOMETRIC.RGB, 3),
    Colour.CMYK: (PHOTOMETRIC.SEPARATED, 4),
    Colour.LAB: (PHOTOMETRIC.CIELAB, 3),
}
_LARGEST_CLASSIC = 2**32 - 2**26


class Native(NamedTuple):
    layout: Layout
    options: dict[str, Any]  # for `TiffWriter.write`
    says: tags.Carried
    alpha_index: int | None
    dtype: np.dtype[Any]  # that the options and tags are for

    def without_previews(self, remover: Remover, metadata: Metadata) -> "Native":
        return self._replace(says=tags.without_previews(self.says, remover))


def swap_sign(samples: Array) -> Array:
    """Between signed a and b, stored as if unsigned, and the shifted ones of `Colour.LAB`."""
    if samples.dtype.kind != "u":
        return samples
    samples = samples.copy()
    samples[..., 1:3] ^= 1 << 8 * samples.itemsize - 1
    return samples


def _fresh(picture: Picture, dropped: list[str]) -> Native:
    """For a picture from another format."""
    photometric, channels = PHOTOMETRICS.get(picture.colour, PHOTOMETRICS[Colour.GREY])
    extras = [EXTRASAMPLE.UNSPECIFIED] * (picture.pixels.shape[-1] - channels)
    extras += [] if picture.alpha is None else [EXTRASAMPLE.UNASSALPHA]
    options = {
        "photometric": photometric,
        "planarconfig": "separate" if picture.is_planar_rgb else "contig" if channels + len(extras) > 1 else None,
        "extrasamples": extras or None,
        "compression": COMPRESSION.ADOBE_DEFLATE,
        **({"resolution": picture.metadata.dpi, "resolutionunit": "inch"} if picture.metadata.dpi else {}),
    }
    says, order = tags.from_metadata(picture.metadata)
    dropped += says.dropped
    alpha_index = None if picture.alpha is None else picture.pixels.shape[-1]
    return Native(Layout(order), options, says, alpha_index, picture.pixels.dtype)


def _kept(picture: Picture, dropped: list[str]) -> Native:
    """The picture's own, less what is only for whole numbers if it has become float32."""
    native: Native = picture.native
    if picture.pixels.dtype == native.dtype:
        return native
    options = {key: value for key, value in native.options.items() if key not in ("bitspersample", "predictor")}
    if options.pop("colormap", None) is not None:
        options["photometric"] = PHOTOMETRIC.MINISBLACK
        dropped.append("the palette")
    says = tags.for_floats(native.says)
    dropped += says.dropped
    return native._replace(options=options, says=says)


def _write_directories(writer: Any, native: Native, layout: Layout, dropped: list[str]) -> list[tags.Extra]:
    """tifffile writes no EXIF or GPS directory, but it can point to ours. Returns the tags that do so."""
    packer = Packer(layout, writer.filehandle.seek(0, io.SEEK_END))
    kind = Type.LONG8 if layout.is_big else Type.LONG
    pointers = [
        # By name, because tifffile refuses these tags by number.
        tags.Extra(tifffile.TIFF.TAGS[code], kind, 1, packer.add(directory), first_page_only=True)
        for code, directory in sorted(packer.settled(native.says.directories).items())
        if isinstance(directory, dict)
    ]
    writer.filehandle.write(bytes(packer.content))
    dropped += packer.dropped
    return pointers


def _described_by_ome(pictures: list[Picture], natives: list[Native], dropped: list[str]) -> Native:
    """The first of the natives, with a description of all."""
    first, text = (
        natives[0],
        ome_description.of(pictures, [each.options["planarconfig"] == "separate" for each in natives]),
    )
    others = [tag for tag in first.says.tags if tag.code != Tag.DESCRIPTION]
    dropped += ["text"] * (len(others) < len(first.says.tags))
    described = tags.Extra(Tag.DESCRIPTION, Type.ASCII, None, text, first_page_only=True)
    return first._replace(says=first.says._replace(tags=[described, *others]))


def write(stream: BinaryIO, pictures: list[Picture], as_ome: bool = False) -> list[str]:
    """Returns the names of what was left out."""
    dropped: list[str] = []
    natives = [(_kept if picture.native else _fresh)(picture, dropped) for picture in pictures]
    if as_ome and not pictures[0].native:
        natives[0] = _described_by_ome(pictures, natives, dropped)
    natives[0] = natives[0]._replace(says=tags.with_records(natives[0].says, pictures[0]))
    size = sum(picture.pixels.nbytes + getattr(picture.alpha, "nbytes", 0) for picture in pictures)
    layout = Layout(natives[0].layout.order, natives[0].layout.is_big or size > _LARGEST_CLASSIC)
    with tifffile.TiffWriter(stream, ome=False, byteorder=layout.order, bigtiff=layout.is_big) as writer:
        for picture, native in zip(pictures, natives, strict=True):
            samples = picture.pixels
            if picture.alpha is not None and native.alpha_index is not None:
                samples = np.insert(samples, native.alpha_index, picture.alpha[..., 0], axis=-1)
            if native.options["photometric"] == PHOTOMETRIC.CIELAB:
                samples = swap_sign(samples)
            if native.options["planarconfig"] != "contig":
                samples = np.moveaxis(samples, -1, 1) if native.options["planarconfig"] else samples[..., 0]
            extras = native.says.tags + _write_directories(writer, native, layout, dropped)
            writer.write(samples, metadata=None, software=False, extratags=extras, **native.options)
    return dropped
