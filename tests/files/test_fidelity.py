"""By default, a lossy writer adds far less error than the noise that was removed."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from lab.noises import gaussian
from support import as_bytes, crop, error, invoke, noisy

ROWS, COLUMNS = np.indices((48, 48)) / 48
SCENE = 0.5 + 0.2 * np.dstack([np.sin(5 * ROWS + COLUMNS), np.cos(4 * COLUMNS), ROWS - (COLUMNS > 0.5)])


def heif(pixels, bits):
    mode, stream = "RGB" + f";{bits}" * (bits > 8), io.BytesIO()
    pillow_heif.from_bytes(mode, (48, 48), pixels.tobytes()).save(stream, quality=95, chroma=444)
    return stream.getvalue()


ENCODERS = {
    "jpg": lambda pixels, _: imagecodecs.jpeg8_encode(pixels, 95, subsampling="420"),
    "webp": lambda pixels, _: imagecodecs.webp_encode(pixels, 99, lossless=False),
    "avif": lambda pixels, bits: imagecodecs.avif_encode(pixels, 98, bitspersample=bits, speed=10),
    "jxl": lambda pixels, bits: imagecodecs.jpegxl_encode(pixels, distance=0.1, bitspersample=bits),
    "jp2": lambda pixels, bits: imagecodecs.jpeg2k_encode(pixels, 90, reversible=False, bitspersample=bits),
    "heic": heif,
}


def decoded(name):
    if name.endswith("heic"):
        return np.asarray(pillow_heif.open_heif(name, convert_hdr_to_8bit=False, hdr_to_16bit=False))
    return imagecodecs.imread(name)


@pytest.mark.parametrize(
    ("kind", "bits", "sigma"),
    [*((kind, 8, 5) for kind in ENCODERS), ("avif", 12, 8), ("heic", 10, 4), ("jxl", 16, 25), ("jp2", 16, 25)],
)
def test_the_default_coding_adds_little(kind, bits, sigma):
    pixels = np.random.default_rng(0).normal(SCENE * 2**bits, sigma).round().astype("u1" if bits == 8 else "u2")
    Path(name := f"a.{kind}").write_bytes(ENCODERS[kind](pixels, bits))
    for output in (f"b.{kind}", "exact.npy"):
        invoke(name, "-o", output, "--sigma", sigma, "--only-image")
    exact = np.load("exact.npy")
    assert error(decoded(f"b.{kind}"), exact) < error(decoded(name), exact) / 3


def test_jpeg_from_another_format_gets_finer_and_says_when_it_cannot():
    pixels = np.random.default_rng(0).normal(SCENE * 256, 3).round().astype("u1")
    imagecodecs.imwrite("a.png", pixels)
    assert not invoke("a.png", "-o", "b.jpg", "--sigma", 3) + invoke("a.png", "-o", "exact.npy", "--sigma", 3)
    assert error(decoded("b.jpg"), np.load("exact.npy")) < error(pixels, np.load("exact.npy")) / 3
    imagecodecs.imwrite("c.jpg", as_bytes(noisy(crop("chelsea", 48), gaussian(1))), level=90)
    assert "as much error as was removed" in invoke("c.jpg", "--sigma", 1)[-1]
