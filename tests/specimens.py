"""Files as cameras and editors write them, built byte by byte, and a reader that is not ours."""

import contextlib
import io
import json
import shutil
import struct
import subprocess
import zlib
from hashlib import md5
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageCms, TiffImagePlugin
from support import as_bytes, contents, crop, invoke, noisy

from gdl_denoise.files.images import read_image
from gdl_denoise.files.problems import FileProblem

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
COLOUR, GREY = as_bytes(noisy(crop("chelsea", 32))), as_bytes(noisy(crop(side=32)))
ARTIST = "Ateliér 写真"
CLIP = b"\0\0\0\x18ftypmp42\0\0\0\0isommp42" + struct.pack(">I4s", 264, b"mdat") + bytes(range(256))
XMP = b"http://ns.adobe.com/xap/1.0/\0"
MORE_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_NAMESPACES = {
    "dc": "http://purl.org/dc/elements/1.1/",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "xmpNote": "http://ns.adobe.com/xmp/note/",
    "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    "GCamera": "http://ns.google.com/photos/1.0/camera/",
    "Container": "http://ns.google.com/photos/1.0/container/",
    "Item": "http://ns.google.com/photos/1.0/container/item/",
}


def coded(pixels=COLOUR, kind="JPEG", **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def segment(number, data):
    return struct.pack(">BBH", 0xFF, 0xE0 + number, len(data) + 2) + data


def jpeg(*segments, **options):
    """With these segments after the JFIF one."""
    content = coded(**{"quality": 95} | options)
    return b"".join([content[:20], *segments, content[20:]])


def chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def with_chunks(png, *chunks):
    at = png.index(b"IDAT") - 4
    return b"".join([png[:at], *chunks, png[at:]])


def xmp(attributes="", elements="", wrapped=True):
    declared = " ".join(f'xmlns:{prefix}="{name}"' for prefix, name in _NAMESPACES.items())
    body = (
        f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        f'{declared}><rdf:Description rdf:about="" {attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>'
    )
    ends = ('<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>', '<?xpacket end="w"?>') if wrapped else ("", "")
    return body.join(ends).encode()


def with_long_xmp(source):
    rest = xmp(elements=f"<dc:source>{source}</dc:source>", wrapped=False)
    digest = md5(rest).hexdigest().upper()
    head = MORE_XMP + digest.encode() + len(rest).to_bytes(4)
    pieces = [segment(1, head + at.to_bytes(4) + rest[at : at + 60000]) for at in range(0, len(rest), 60000)]
    return jpeg(segment(1, XMP + xmp(f'xmp:Label="Red" xmpNote:HasExtendedXMP="{digest}"')), *reversed(pieces))


GAIN_MAP = jpeg(segment(1, XMP + xmp('hdrgm:Version="1.0" hdrgm:GainMapMax="2"')), pixels=GREY[::2, ::2])


def phone_photo(order=">", second_kind=0):
    """With a gain map and then a clip after its end, listed both in a multi-picture segment and in XMP."""

    def first_picture(length):
        parts = [("Primary", "image/jpeg", length), ("GainMap", "image/jpeg", len(GAIN_MAP))]
        items = "".join(
            f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="{mime}" Item:Semantic="{role}" '
            f'Item:Length="{size:06}"/></rdf:li>'
            for role, mime, size in [*parts, ("MotionPhoto", "video/mp4", len(CLIP))]
        )
        directory = f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>"
        packet = segment(1, XMP + xmp('xmp:Label="Red" hdrgm:Version="1.0" GCamera:MotionPhoto="1"', directory))
        listing = (b"MM\0*" if order == ">" else b"II*\0") + struct.pack(
            order + "IH HHI4s HHII HHII I III4x III4x",
            *(8, 3, 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50, 0),
            *(0x20030000, length, 0, second_kind, len(GAIN_MAP), max(length - 28 - len(packet), 0)),
        )
        return jpeg(packet, segment(2, b"MPF\0" + listing))

    return first_picture(len(first_picture(0))) + GAIN_MAP + CLIP


def camera_exif(order=">", note=None):
    """With a place, an author outside ASCII, and a maker note that points to the block's end."""

    def block(text_at):
        tags, fraction = Image.Exif(), TiffImagePlugin.IFDRational
        tags.endian = order
        tags.update({271: "Canon", 274: 6, 282: fraction(72), 283: fraction(72), 296: 2, 531: 1})
        tags[315] = "?" * len(ARTIST.encode())
        own = struct.pack(order + "HHHIII", 1, 7, 2, 16, text_at, 0)
        details = {0x8827: 3200, 0x829A: fraction(1, 60), 0x9000: b"0232", 0x9101: b"\1\2\3\0", 0x927C: note or own}
        tags.get_ifd(0x8769).update(details | {0xA000: b"0100", 0xA001: 1, 0xA002: 32, 0xA003: 32})
        tags.get_ifd(0x8825).update({0: b"\2\3\0\0", 1: "N", 2: (fraction(48), fraction(30), fraction(0))})
        tags.get_ifd(0x8825)[27] = b"ASCII\0\0\0GPS"
        return tags.tobytes().replace(tags[315].encode(), ARTIST.encode()) + b"Firmware 1.2.3\0\0"

    return block(block(0).index(b"Firmware") - len(b"Exif\0\0"))


def exiftool(*arguments):
    if not shutil.which("exiftool"):
        pytest.skip("ExifTool is not installed")
    return subprocess.run(["exiftool", *map(str, arguments)], capture_output=True, check=True).stdout


def read_back(source, *results):
    """What ExifTool finds in each file. No result may draw a warning that the source does not, even on validation."""
    found = json.loads(exiftool("-json", "-n", "-a", "-b", "-G4", "-validate", "-all", source, *results))
    warnings = [{value for name, value in each.items() if name.endswith(("Warning", "Error"))} for each in found]
    # Validation knows only the compressions of 1992, which leaves out Deflate.
    new = set().union(*warnings[1:]) - warnings[0] - {"Invalid value for IFD0 tag 0x0103 Compression"}
    assert not new, new
    return [{name.split(":")[-1]: value for name, value in reversed(each.items())} for each in found]


def assert_survives_damage(path, tries=150, reach=500):
    """Cut short, the file is refused. With two of its first bytes altered, it is read or refused in one line."""
    rng = np.random.default_rng(0)
    whole = path.read_bytes()
    for length in rng.integers(0, len(whole) // 2, 25):
        path.write_bytes(whole[:length])
        with pytest.raises(FileProblem):
            read_image(path)
    for _ in range(tries):
        altered = np.frombuffer(whole, np.uint8).copy()
        altered[rng.integers(0, min(len(whole), reach), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(altered.tobytes())
        try:
            image = read_image(path, 10**6)
        except FileProblem as problem:
            assert str(problem) and "\n" not in str(problem)
        else:
            assert all(picture.pixels.ndim == 4 and picture.pixels.size for picture in image.pictures)


@contextlib.contextmanager
def room_for(size):
    """Past this size a write comes up short, and the next one fails: just as on a disk that fills."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def assert_survives_a_full_disk(source, *options):
    """Wherever the disk fills, there is one line, and the older result stays."""
    arguments = (source, "--only-image", *options)
    invoke(*arguments)
    (result,) = Path().glob("*_denoised*")
    before = contents()
    for room in (0, *(result.stat().st_size * share // 100 for share in (50, 90, 99)), result.stat().st_size - 1):
        with room_for(room):
            (line,) = invoke(*arguments, status=1)
        assert f"cannot write {result}" in line and contents() == before
