"""A result and its reference are compared as the same picture, however each is stored."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from support import as_bytes, crop, in_process, records

from gdl_denoise.files.meaning.profiles import linear_profile
from gdl_denoise.files.meaning.transfer import SRGB_CURVE

PICTURE = as_bytes(crop(side=32))


def psnr(image, reference):
    return records(in_process(image, "--sigma", 0, "--reference", reference, "--json"))[0]["psnr"]


@pytest.mark.parametrize(
    "pair",
    ["up.fits a.png", "a.png up.fits", "up.fits down.fits", "down.fits up.fits", "down.fits a.png", "up.fits a.npy"],
)
def test_rows_that_run_upwards(pair):
    Image.fromarray(PICTURE).save("a.png")
    fits.writeto("up.fits", PICTURE[::-1])
    fits.writeto("down.fits", PICTURE, fits.Header({"ROWORDER": "TOP-DOWN"}))
    np.save("a.npy", PICTURE[::-1])
    assert psnr(*pair.split()) == 200


@pytest.mark.parametrize(
    "pair", ["a.png deep.tif", "a.png floats.tif", "deep.tif a.png", "bytes.tif deep.tif", "deep.tif bare.tif"]
)
def test_light_under_a_linear_profile(pair):
    Image.fromarray(PICTURE).save("a.png")
    light = SRGB_CURVE.to_light(PICTURE / 255)
    deep = np.rint(65535 * light).astype(np.uint16)
    tifffile.imwrite("bare.tif", deep)
    for name, pixels in {"deep": deep, "floats": np.float32(light), "bytes": as_bytes(255 * light)}.items():
        tifffile.imwrite(f"{name}.tif", pixels, iccprofile=linear_profile(1))
    assert psnr(*pair.split()) > 50
