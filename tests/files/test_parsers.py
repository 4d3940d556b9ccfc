"""The parsers that are ours, on cut and altered files: a result that can be written, or one clear line."""

import contextlib
import io
import re
import struct
import tracemalloc
import zlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from specimens import COLOUR, GREY, PROFILE, XMP, camera_exif, chunk, coded, jpeg, phone_photo, with_chunks, xmp

from gdl_denoise.files import convert
from gdl_denoise.files.formats import FORMATS
from gdl_denoise.files.images import read_image
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.problems import FileProblem

TINY = COLOUR[:6, :6]
# Far above what these files need, and far below what one altered length can claim.
MOST_BYTES = 20_000_000


def written(image, kind):
    image, _ = convert.planes_for(image, kind)
    convert.write(stream := io.BytesIO(), image, kind)
    return stream.getvalue()


def tiff_with_exif():
    Path("camera").write_bytes(jpeg(exif=camera_exif(), pixels=TINY))
    return written(read_image(Path("camera")), FORMATS["TIFF"])


def animated_png():
    frames = {"save_all": True, "append_images": [Image.fromarray(TINY[::-1])], "blend": [0, 1]}
    texts = (
        chunk(b"zTXt", b"Title\0\0" + zlib.compress(b"words")),
        chunk(b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + xmp()),
    )
    content = coded(TINY, "PNG", exif=camera_exif(), icc_profile=PROFILE, dpi=(72, 72), **frames)
    return with_chunks(content, *texts, chunk(b"sBIT", b"\5\6\5"), chunk(b"bKGD", bytes(6)))


SPECIMENS = {
    "PNG": animated_png,
    "JPEG": phone_photo,
    "EXIF in JPEG": lambda: jpeg(exif=camera_exif("<"), xmp=xmp().removeprefix(XMP), comment="x", pixels=TINY),
    "EXIF in TIFF": tiff_with_exif,
    "binary PNM": lambda: b"P6 # words\n6 6\n1000\n" + TINY.astype(">u2").tobytes(),
    "text PNM": lambda: ("P2 3 2 255 # words\n" + " ".join(map(str, GREY[0, :6]))).encode("utf-16"),
    "ICO": lambda: coded(TINY, "ICO", sizes=[(6, 6), (4, 4)], bitmap_format="bmp"),
}
PATCHES = st.binary(min_size=1, max_size=4) | st.sampled_from([b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff", b"99999"])


def with_right_checksums(png):
    """Or no change would get past the first check."""
    at = 8
    while at + 12 <= len(png) and (end := at + 8 + int.from_bytes(png[at : at + 4])) + 4 <= len(png):
        png[end : end + 4], at = zlib.crc32(png[at + 4 : end]).to_bytes(4), end + 4
    return png


@contextlib.contextmanager
def bounded_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SPECIMENS)
def test_cut_and_altered_files_give_a_result_or_one_line(name):
    whole, path, verdicts = SPECIMENS[name](), Path("a"), set()

    def attempt(content):
        path.write_bytes(content)
        try:
            image = read_image(path, 10_000)
            for kind in {image.format, *(FORMATS[each] for each in ("TIFF", "JPEG", "PNG"))}:
                assert written(image, kind)
        except FileProblem as problem:
            assert re.fullmatch(r"[^\n]{10,300}", str(problem))
            return "refused"
        return "read"

    @settings(max_examples=120)
    @given(st.randoms(use_true_random=True), st.lists(PATCHES, max_size=3), st.booleans())
    def check(random, patches, is_cut):
        content = bytearray(whole)
        for patch in patches:
            at = random.randrange(len(content))
            content[at : at + len(patch)] = patch
        content = with_right_checksums(content) if name == "PNG" else content
        with bounded_memory():
            verdicts.add(attempt(content[: random.randrange(len(content))] if is_cut else content))

    assert attempt(whole) == "read"
    check()
    assert verdicts == {"read", "refused"}


def test_exif_that_claims_the_same_bytes_over_and_over_or_leads_in_a_circle_is_bounded():
    greedy = b"".join(struct.pack("<HHII", code, 7, 50_000, 8) for code in range(5000))
    circle = struct.pack("<HHII", 34665, 4, 1, 8) + struct.pack("<HHII", 40965, 4, 1, 8)
    with bounded_memory():
        assert exif.parse(b"II*\0" + struct.pack("<IH", 8, 5002) + greedy + circle + bytes(4)).is_damaged
