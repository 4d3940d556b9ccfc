"""One folder with a file from each camera and instrument, through the options that all formats share."""

import base64
import io
import re
import sys
from pathlib import Path

import numpy as np
import tifffile
from click.testing import CliRunner
from instruments import CLEAN, NOISY, save_dicom, save_store
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image
from specimens import COLOUR
from support import QUICK, crop, invoke, listing, records, run

from gdl_denoise.cli import analyze


def fill(folder, volume, colour, full_well):
    Path(folder).mkdir()
    save_dicom(f"{folder}/dcm.dcm", volume.astype(np.int16))
    save_store(f"{folder}/zarr.ome.zarr", pixels=volume)
    save_raw(f"{folder}/dng.dng", capture(crop("chelsea"), PATTERNS["Bayer"], full_well), PATTERNS["Bayer"])
    tifffile.imwrite("volume.tif", volume, photometric="minisblack")
    Image.fromarray(colour).save("colour.png")
    for source, extensions in {"volume.tif": "fits nii.gz mrc", "colour.png": "avif jxl jp2 heic exr"}.items():
        for extension in extensions.split():
            invoke(source, "-o", f"{folder}/{extension[:3]}.{extension}", "--sigma", 0, "--only-image")


def test_folders_scores_reports_conversion_and_analysis():
    fill("in", NOISY, COLOUR, 100)
    fill("clean", CLEAN.astype(np.uint16), crop("chelsea", 32), None)
    Path("in/script.js.map").write_text("{}")
    common = ("in", "--reference", "clean", "--json", "--only-image", *QUICK)
    before = records(run(*common, "-d", "same", "--sigma", 0))
    after = records(run(*common, "-d", "out", "--report", "report.html"))
    assert len(after) == 11
    for old, new in zip(before, after, strict=True):
        assert new["psnr"] > old["psnr"] + 1, new["input"]
        assert Path(new["outputs"]["denoised"]).name == Path(new["input"]).name.replace(".", "_denoised.", 1)
    found = re.findall(r"data:image/\w+;base64,([^\"]+)", Path("report.html").read_text())
    # Each file has eight pictures, and the first is its preview.
    assert len(found) == 88
    assert all(np.std(Image.open(io.BytesIO(base64.b64decode(each)))) > 10 for each in found[::8])
    invoke("in", "-d", "jpegs", "--format", "jpg", "--sigma", 0, "--only-image")
    assert [np.std(Image.open(f"jpegs/{name}")) > 10 for name in listing("jpegs")] == [True] * 11
    done = CliRunner().invoke(analyze.main, ["complexity", "--json", *(each["input"] for each in after)])
    assert done.exit_code == 0 and len(records(done)) == 11


def test_a_png_loads_no_other_formats_library():
    Image.fromarray(COLOUR).save("a.png")
    loaded = run("a.png", "--sigma", 0, command=[sys.executable, "-X", "importtime", "-m", "gdl_denoise"]).stderr
    assert "| numpy" in re.sub(" +", " ", loaded)
    assert not re.findall(
        r"\| +(rawpy|pillow_heif|OpenEXR|astropy|pydicom|nibabel|mrcfile|zarr|h5py|nd2|czifile|liffile|rsciio)\b",
        loaded,
    )
