"""Stacks in files, and files as a stack."""

import shutil
import weakref
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from instruments import save_dicom, save_store
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image
from scipy import ndimage
from support import QUICK, as_bytes, complaints, crop, error, invoke, listing, noisy, records, run

from gdl_denoise import denoise
from gdl_denoise.batch.cleaning.pictures import frame_of
from gdl_denoise.batch.cleaning.stacks import Arrangement
from gdl_denoise.batch.job import Request
from gdl_denoise.batch.jobs import file as process
from gdl_denoise.batch.jobs import sequences
from gdl_denoise.files.axes import named
from gdl_denoise.files.images import read_image
from gdl_denoise.settings import Settings

CLEAN = crop(side=48)
FRAMES = np.stack([as_bytes(noisy(CLEAN, variant=index)) for index in range(12)])
TINY = {"preset": "fast", "n_atoms": 16, "patch_size": 4, "iterations": 1}


def axes_of(name):
    return [" ".join(f"{axis.name}{axis.length}" for axis in each.axes) for each in read_image(Path(name)).pictures]


def save_frames(folder, frames=FRAMES):
    Path(folder).mkdir(parents=True)
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(f"{folder}/{index}.png")


def results(folder, numbers):
    return np.stack([Image.open(f"{folder}/{index}_denoised.png") for index in numbers])


def test_each_format_declares_its_axes():
    values = FRAMES.reshape(2, 3, 2, 48, 48)
    tifffile.imwrite("imagej.tif", values, imagej=True, metadata={"axes": "TZCYX"})
    tifffile.imwrite("shaped.tif", values, photometric="minisblack", metadata={"axes": "ZCTYX"})
    with tifffile.TiffWriter("two.ome.tif") as writer:
        for _ in range(2):
            writer.write(values, photometric="minisblack", metadata={"axes": "CTZYX"})
    nibabel.Nifti1Image(values.T, np.eye(4)).to_filename("a.nii")
    fits.PrimaryHDU(values, fits.Header({"CTYPE3": "FREQ-LSR", "CTYPE5": "TIME"})).writeto("a.fits")
    fits.PrimaryHDU(FRAMES[:3]).writeto("rgb.fits")
    save_store("a.zarr", pixels=FRAMES)
    groups = [pydicom.Dataset() for _ in FRAMES]
    for index, group in enumerate(groups):
        group.PlanePositionSequence = [pydicom.Dataset()]
        group.PlanePositionSequence[0].ImagePositionPatient = [0, 0, index % 4]
    save_dicom("a.dcm", FRAMES, pydicom.uid.ExplicitVRLittleEndian, ("PerFrameFunctionalGroupsSequence", "SQ", groups))
    invoke("a.zarr", "-o", "a.mrc", "--sigma", 0)
    expected = {"imagej.tif": "T2 Z3 C2", "shaped.tif": "Z2 C3 T2", "two.ome.tif": "Q2 C2 T3 Z2", "a.nii": "C2 T3 Z2"}
    expected |= {"a.fits": "T2 Q3 C2", "rgb.fits": "C3", "a.zarr": "Z12", "a.dcm": "T3 Z4", "a.mrc": "Z12"}
    assert {name: axes_of(name)[0] for name in expected} == expected


def test_ome_pages_count_for_more_than_the_stated_order_and_nonsense_is_ignored():
    def save(attributes, pages=""):
        text = f"<?xml version='1.0'?><OME><Image><Pixels {attributes}>{pages}</Pixels></Image></OME>"
        tifffile.imwrite("a.tif", FRAMES[:6], description=text, metadata=None)

    sizes = 'DimensionOrder="XYCZT" SizeT="1" SizeZ="3" SizeC="2"'
    save(sizes, "".join(f'<TiffData IFD="{at}" FirstZ="{at % 3}" FirstC="{at // 3}"/>' for at in range(6)))
    assert axes_of("a.tif") == ["Q1 T1 C2 Z3"]
    for nonsense in (sizes.replace('"3"', '"7"'), sizes.replace('"3"', '"x"'), "<"):
        save(nonsense)
        invoke("a.tif", "--sigma", 0)


def test_an_arrangement_is_undone_exactly():
    planes = np.arange(24 * 5 * 7).reshape(24, 5, 7, 1)
    arrangement = Arrangement.of(named("CZQCT", (2, 3, 1, 2, 2)), planes.shape, Settings.checked())
    stack = arrangement.stacked(planes)
    assert stack.shape == (3, 2, 5, 7, 4) and stack[0, 0, 0, 0].tolist() == planes[[0, 2, 12, 14], 0, 0, 0].tolist()
    assert np.array_equal(arrangement.flat(stack), planes)


def test_depth_is_shared_across_the_channels_that_lie_between():
    clean = np.stack([CLEAN, crop("brick", 48)])
    values = np.stack(
        [as_bytes([noisy(each, variant=9 * index + z) for index, each in enumerate(clean)]) for z in range(6)]
    )
    tifffile.imwrite("a.tif", values, imagej=True, metadata={"axes": "ZCYX"})
    run("a.tif", *QUICK, "--save-dictionary", "a.npz")
    run("a.tif", *QUICK, "-o", "apart.tif", "--separate-planes")
    joint, apart = tifffile.imread("a_denoised.tif"), tifffile.imread("apart.tif")
    assert np.array_equal(apart, denoise(values, separate_planes=True, **TINY).image)
    assert error(joint, clean) < 0.9 * error(apart, clean)
    assert np.load("a.npz")["channels"] == 1
    invoke("a.tif", "--dictionary", "a.npz")


def test_pages_with_tags_of_their_own_are_one_stack():
    with tifffile.TiffWriter("a.tif") as writer:
        for index, frame in enumerate(FRAMES[:4]):
            writer.write(frame, description=f"frame {index}", metadata=None)
    invoke("a.tif")
    with tifffile.TiffFile("a_denoised.tif") as tiff:
        assert [page.description for page in tiff.pages] == [f"frame {index}" for index in range(4)]
        assert np.array_equal([page.asarray() for page in tiff.pages], denoise(FRAMES[:4], **TINY).image)


def test_a_sequence_is_in_natural_order_and_a_bad_file_fails_alone():
    save_frames("in")
    save_frames("clean", [as_bytes(CLEAN)] * 12)
    Path("in/4.png").write_bytes(Path("in/4.png").read_bytes()[:300])
    tifffile.imwrite("in/5b.tif", FRAMES[:2])
    shutil.copy("in/5b.tif", "clean")
    common = ("in", *QUICK, "--json", "--reference", "clean")
    done = run(*common, "-d", "out", "--sequence", "--report", "a.html", "--save-dictionary", "a.npz", status=1)
    found = {Path(each["input"]).stem: each for each in records(done)}
    assert list(found) == [*"012345", "5b", *"6789", "10", "11"]
    bad, stack = complaints(done)
    assert "4.png" in bad and "5b.tif" in stack and "several planes" in stack
    alone = {Path(each["input"]).stem: each for each in records(run(*common, "-d", "alone", status=1))}
    assert all(found[name]["psnr"] > alone[name]["psnr"] + 1 for name in found.keys() - {"4", "5b"})
    assert listing("out") == listing("alone") and Path("a.npz").exists()
    assert Path("a.html").read_text().count("<section") == 12


def test_a_resumed_sequence_gives_the_same_pixels_and_does_only_its_piece(monkeypatch):
    monkeypatch.setattr(sequences, "PIECE_FRAMES", 4)
    save_frames("in")
    invoke("in", "--sequence", "--only-image")
    first, stamp = results("in", range(12)), Path("in/2_denoised.png").stat().st_mtime_ns
    Path("in/3_denoised.png").unlink()
    read, real = set(), sequences.load
    monkeypatch.setattr(sequences, "load", lambda job, request: read.add(job.input.stem) or real(job, request))
    invoke(*Path("in").glob("*.png"), "--sequence", "--only-image", "--skip-existing")
    assert np.array_equal(results("in", range(12)), first) and read == set("012345")
    assert Path("in/2_denoised.png").stat().st_mtime_ns == stamp


def test_a_sequence_is_never_all_in_memory_and_outlasts_a_file_that_vanishes(monkeypatch):
    save_frames("in", np.concatenate([FRAMES[:, :16, :16], FRAMES[:, 16:32, :16]] * 2))
    held, counts, real = [], [], sequences.load

    def noting(job, request):
        if Path("in/1_denoised.png").exists():
            Path("in/30.png").unlink(missing_ok=True)
        image, warnings = real(job, request)
        held.append(weakref.ref(image))
        counts.append(sum(each() is not None for each in held))
        return image, warnings

    monkeypatch.setattr(sequences, "load", noting)
    (line,) = invoke("in", "--sequence", "--only-image", status=1)
    assert "30.png" in line and len(list(Path("in").glob("*_denoised.png"))) == 47 and max(counts) < 24


def test_a_sequence_decodes_each_file_once_but_for_those_it_learns_from(monkeypatch):
    save_frames("in", np.concatenate([FRAMES[:, :16, :16]] * 2))
    read, real = [], process.read_image
    monkeypatch.setattr(process, "read_image", lambda path, *rest: read.append(path) or real(path, *rest))
    invoke("in", "--sequence", "--only-image")
    assert len(set(read)) == 24 and len(read) == 24 + 8


def test_each_folder_is_a_sequence_and_a_mask_serves_every_frame():
    scratched = FRAMES.copy()
    scratched[:, 20:22] = 255
    save_frames("in/10", scratched[:3])
    save_frames("in/9", scratched[3:6])
    Image.fromarray(np.all(scratched == 255, axis=0)).save("mask.png")
    invoke("in", "-r", "--sequence", "--mask", "mask.png", "-d", "both")
    invoke("in/10", "--sequence", "--mask", "mask.png", "-d", "one")
    assert np.array_equal(results("both/10", range(3)), results("one", range(3)))
    assert error(results("one", range(3))[:, 20:22], CLEAN[20:22]) < 0.5 * error(255, CLEAN[20:22])
    assert "one sequence" in invoke("in", "-r", "--sequence", "--save-dictionary", "a.npz", status=2)[0]


def test_a_dicom_series_goes_by_position():
    Path("in").mkdir()
    for name, (series, height) in zip("abcde", [(1, 2.5), (2, 0), (1, -10), (2, -1), (1, 0)], strict=True):
        tags = [("SeriesInstanceUID", "UI", f"1.{series}"), ("ImagePositionPatient", "DS", [-height, height, 0])]
        tags += [("ImageOrientationPatient", "DS", [1, 0, 0, 0, 0, -1])]
        save_dicom(f"in/{name}", FRAMES[ord(name) % 12], pydicom.uid.ExplicitVRLittleEndian, *tags)
    found = records(run("in", "--sequence", "--json", *QUICK))
    assert "".join(Path(each["input"]).name for each in found) == "ceadb"
    assert len({pydicom.dcmread(each["outputs"]["denoised"]).SeriesInstanceUID for each in found}) == 2


@pytest.mark.parametrize("sensor", ["Bayer", "X-Trans"])
def test_a_burst_of_raw_files(sensor):
    pattern, rng = PATTERNS[sensor], np.random.default_rng(0)
    # Enlarged, as a lens would soften it.
    clean = capture(ndimage.zoom(crop("chelsea", 24), (3, 3, 1)), pattern, None)
    for index in range(4):
        save_raw(f"{index}.dng", np.clip(rng.normal(clean, clean.std() / 4), 0, None).astype(clean.dtype), pattern)
    names = sorted(Path().glob("*.dng"))
    warnings = invoke(*names, "--sequence", "-d", "joint")
    invoke(names[1], "-d", "alone")
    joint, alone = (read_image(Path(each, "1_denoised.dng")).main.pixels[0, ..., 0] for each in ("joint", "alone"))
    if sensor == "Bayer":
        assert error(joint, clean) < 0.95 * error(alone, clean)
    else:
        assert np.array_equal(joint, alone) and sum("by itself" in line for line in warnings) == 4


def test_the_frames_of_a_raw_sequence_are_known_to_be_raw():
    save_raw("a.dng", capture(crop("chelsea"), PATTERNS["Bayer"], 2000), PATTERNS["Bayer"])
    assert frame_of(read_image(Path("a.dng")).pictures, Request(Settings.checked(), 10**6)).is_raw
