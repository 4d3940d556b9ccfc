"""Small files as instruments write them, made with each field's own library."""

import mrcfile
import nibabel
import numpy as np
import pydicom
import tifffile
import zarr
from astropy.io import fits
from click.testing import CliRunner
from pydicom import uid
from support import QUICK, crop, error

from gdl_denoise.cli.denoise import main

CLEAN = np.stack([crop(side=32) * gain + 400 for gain in (4.0, 4.5, 5.0)])
NOISY = np.rint(np.random.default_rng(0).normal(CLEAN, 70)).astype(np.uint16)


def is_cleaner(values, part=...):
    return error(values[part], CLEAN[part]) < 0.75 * error(NOISY[part], CLEAN[part])


def save_dicom(name, pixels, syntax=uid.ExplicitVRLittleEndian, *elements):
    dataset = pydicom.Dataset()
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    dataset.SOPClassUID, dataset.SeriesInstanceUID, dataset.SeriesDescription = uid.CTImageStorage, "1.2.3", "Head"
    dataset.ImageType, dataset.RescaleSlope, dataset.RescaleIntercept = ["ORIGINAL", "PRIMARY"], 2, -1024
    for element in elements:
        dataset.add_new(*element)
    if syntax.is_compressed:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax
    if not syntax.is_little_endian:
        dataset.PixelData = pixels.byteswap().tobytes()
    pydicom.dcmwrite(name, dataset, enforce_file_format=True)


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return dataset


def save_enhanced(name, pixels, slopes, **shared):
    dataset = item(SOPClassUID=uid.EnhancedMRImageStorage, StudyInstanceUID="1.2", SeriesInstanceUID="1.2.3")
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
    dataset.SharedFunctionalGroupsSequence = [item(**shared)]
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, depth])],
            PixelValueTransformationSequence=[item(RescaleSlope=float(slope), RescaleIntercept=0)],
        )
        for depth, slope in enumerate(slopes)
    ]
    dataset.save_as(name, enforce_file_format=True)
    return dataset


def true_values(name):
    """As the field's own library gives them."""
    if name.endswith(".dcm"):
        dataset = pydicom.dcmread(name)
        if groups := dataset.get("PerFrameFunctionalGroupsSequence"):
            slopes = [group.PixelValueTransformationSequence[0].RescaleSlope for group in groups]
            return dataset.pixel_array * np.array(slopes, float)[:, None, None]
        return pydicom.pixels.apply_rescale(dataset.pixel_array, dataset)
    if name.endswith(".tif"):
        with tifffile.TiffFile(name) as tiff:
            return tiff.asarray() * float(tiff.imagej_metadata["c1"]) + tiff.imagej_metadata["c0"]
    if name.endswith(".nii"):
        return nibabel.load(name).get_fdata().T
    return (mrcfile.read if name.endswith(".mrc") else fits.getdata)(name)


def spoken(*arguments):
    """Like `invoke`, with all that it printed."""
    done = CliRunner().invoke(main, [*QUICK, "--threads", "1", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def save_store(name, version=3, pixels=NOISY, image="", side=16):
    root = zarr.open_group(name, mode="w", zarr_format=version)
    for path, values in ((image, pixels), (f"{image}/labels/cells", pixels % 3)):
        group = root.require_group(path) if path else root
        for level in range(2):
            shards = {"shards": (2, side, 2 * side)} if version == 3 else {}
            group.create_array(str(level), data=values[:, :: 2**level, :: 2**level], chunks=(1, side, side), **shards)
        scales = [[{"type": "scale", "scale": [3, 2**level, 2**level]}] for level in range(2)]
        levels = [{"path": str(level), "coordinateTransformations": scale} for level, scale in enumerate(scales)]
        said = {"multiscales": [{"axes": [{"name": each} for each in "zyx"], "datasets": levels}], "omero": {"id": 1}}
        group.attrs.update({"ome": said | {"version": "0.5"}} if version == 3 else said)
