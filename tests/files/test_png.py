"""PNG's chunks and animation."""

import itertools
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from specimens import COLOUR, GREY, chunk, coded, with_chunks
from support import invoke

from gdl_denoise.files.history import history_of
from gdl_denoise.files.images import read_image


def paletted(**options):
    Image.fromarray(COLOUR).quantize(200).save("a.png", **options)
    return Path("a.png").read_bytes()


def test_significant_bits_are_kept_where_they_hold():
    twelve = chunk(b"sBIT", b"\x0c")
    Path("a.png").write_bytes(with_chunks(imagecodecs.png_encode(GREY.astype(np.uint16) << 8), twelve))
    assert not invoke("a.png", "-o", "b.png") and twelve in Path("b.png").read_bytes()
    assert "sBIT" in invoke("a.png", "-o", "b.tif")[0]
    Path("a.png").write_bytes(with_chunks(coded(kind="PNG", transparency=(1, 2, 3)), chunk(b"sBIT", b"\5\6\5")))
    assert not invoke("a.png", "-o", "b.png") and chunk(b"sBIT", b"\5\6\5\x08") in Path("b.png").read_bytes()


def test_chunks_are_kept_rewritten_or_named():
    safe, unsafe = chunk(b"prVt", b"of any pixels"), chunk(b"prVT", b"of these pixels")
    Path("a.png").write_bytes(with_chunks(paletted(), chunk(b"bKGD", b"\7"), safe, unsafe) + b"tail")
    assert invoke("a.png", "-o", "b.png") == [
        "warning: a.png: not carried over to PNG: the data after its end, its prVT chunk"
    ]
    with Image.open("a.png") as image:
        background = chunk(b"bKGD", struct.pack(">3H", *image.getpalette()[21:24]))
    result = Path("b.png").read_bytes()
    assert background in result and safe in result and unsafe not in result


@pytest.mark.parametrize("options", [(), ("--strength", 0)])
def test_a_wrong_checksum_on_text_costs_only_that_text(options):
    good, bad = chunk(b"tEXt", b"Title\0kept"), chunk(b"tEXt", b"Comment\0lost")[:-4] + bytes(4)
    Path("a.png").write_bytes(with_chunks(coded(kind="PNG"), bad, good))
    assert "tEXt chunk, which has a wrong checksum" in invoke("a.png", "-o", "b.png", *options)[0]
    with Image.open("b.png") as image:
        assert image.text == {"Title": "kept", "History": history_of(Path("b.png"))}


def test_a_wrong_checksum_on_transparency_is_refused():
    Path("a.png").write_bytes(with_chunks(coded(kind="PNG"), chunk(b"tRNS", bytes(6))[:-4] + bytes(4)))
    assert "wrong checksum" in invoke("a.png", status=1)[0]


def test_many_compressed_texts_share_one_bound():
    packed = zlib.compress(bytes(30_000_000), 1)
    Path("a.png").write_bytes(
        with_chunks(coded(kind="PNG"), *(chunk(b"zTXt", b"%d\0\0" % n + packed) for n in range(5)))
    )
    metadata = read_image(Path("a.png")).pictures[0].metadata
    assert sum(map(len, metadata.text.values())) == 60_000_000 and "cannot be unpacked" in metadata.native_only[0]


def animation(frames, dispose, blend, has_cover):
    """The first frame fills the canvas, and each later one lies a step further in."""
    parts, numbers = [], itertools.count()
    for index, pixels in enumerate(frames):
        still = imagecodecs.png_encode(pixels)
        data = still[still.index(b"IDAT") + 4 : -16]
        if index == 0:
            parts += [
                still[:33],
                chunk(b"acTL", struct.pack(">II", len(frames), 0)),
                *[chunk(b"IDAT", data)] * has_cover,
            ]
        place = (*pixels.shape[1::-1], index, index)
        parts.append(chunk(b"fcTL", struct.pack(">5I2H2B", next(numbers), *place, 1, 10, dispose, blend)))
        parts.append(chunk(b"fdAT", next(numbers).to_bytes(4) + data) if index or has_cover else chunk(b"IDAT", data))
    return b"".join([*parts, chunk(b"IEND", b"")])


@pytest.mark.parametrize("has_cover", [False, True])
@pytest.mark.parametrize("blend", range(2))
@pytest.mark.parametrize("dispose", range(3))
def test_frames_are_composed_as_the_standard_says(dispose, blend, has_cover):
    rng = np.random.default_rng(0)
    frames = [rng.integers(30, 256, (side, side, 4), np.uint8) for side in (8, 4, 4)]
    canvas, expected = Image.new("RGBA", (8, 8)), [frames[0]] * has_cover
    for index, frame in enumerate(map(Image.fromarray, frames)):
        before = canvas.copy()
        (canvas.alpha_composite if blend else canvas.paste)(frame, (index, index))
        expected.append(np.array(canvas))
        if dispose == 1:
            canvas.paste(Image.new("RGBA", frame.size), (index, index))
        canvas = before if dispose == 2 else canvas
    for scale, dtype in ((1, np.uint8), (257, np.uint16)):
        Path("a.png").write_bytes(animation([each.astype(dtype) * scale for each in frames], dispose, blend, has_cover))
        found = read_image(Path("a.png")).pictures[0].samples
        np.testing.assert_allclose(found / scale, expected, atol=1.5 * blend)


def test_frames_of_a_palette_are_widened():
    first = Image.fromarray(COLOUR).quantize(16)
    first.save("a.png", save_all=True, append_images=[first.rotate(90)], transparency=3)
    with Image.open("a.png") as image:
        expected = np.asarray(image.convert("RGBA"))
    np.testing.assert_array_equal(read_image(Path("a.png")).pictures[0].samples, [expected, np.rot90(expected)])
