from pathlib import Path

import numpy as np
import pytest
import tifffile
from lab import series
from lab.corpus import psnr, read
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image
from support import QUICK, complaints, error, invoke, listing, posix_only, records, run, sample

SHOTS, CLEAN, _ = series.burst(np.random.default_rng(1), side=128, shots=4)
MERGE = ("--sequence", "--merge", "--only-image")
STRANGER = sample("coffee_clean")[:128, :128][::-1]


@pytest.fixture(autouse=True)
def burst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "burst").mkdir()
    for number, shot in zip((8, 9, 10, 11), SHOTS, strict=True):
        Image.fromarray(shot).save(f"burst/{number}.png", dpi=(number * 10, number * 10))


def test_files_and_a_stack_give_one_picture_with_the_first_name_and_metadata():
    (record,) = records(run("burst", "--sequence", "--merge", "-d", "out", "--only-image", "--json", *QUICK))
    assert record["status"] == "ok" and listing("out") == ["8_denoised.png"]
    with Image.open("out/8_denoised.png") as image:
        assert round(image.info["dpi"][0]) == 80 and psnr(np.asarray(image), CLEAN) > psnr(SHOTS[0], CLEAN) + 8
    tifffile.imwrite("stack.tif", SHOTS, photometric="rgb")
    for name in ("one.png", "one.tif"):
        assert not [line for line in invoke("stack.tif", "--merge", "-o", name) if "frames" in line]
        np.testing.assert_array_equal(read(Path(name)), read(Path("out/8_denoised.png")))


def test_a_burst_is_merged_again_when_a_shot_goes_or_is_replaced_by_an_older_file():
    command = ("burst", "--sequence", "--merge", "-o", "one.png", "--skip-existing")
    invoke(*command)
    written = Path("one.png").stat().st_mtime_ns
    invoke(*command)
    assert Path("one.png").stat().st_mtime_ns == written
    for change in (lambda: Path("burst/11.png").rename("11.png"), lambda: Path("11.png").replace("burst/10.png")):
        before = Path("one.png").read_bytes()
        change()
        invoke(*command)
        assert Path("one.png").read_bytes() != before


def test_another_scene_is_named_and_another_size_is_refused():
    Image.fromarray(STRANGER).save("burst/12.png")
    (line,) = invoke("burst", "--sequence", "--merge", "-d", "out")
    assert "12.png shows another scene" in line
    Image.fromarray(SHOTS[0][:100]).save("burst/12.png")
    (line,) = complaints(run("burst", "--sequence", "--merge", "-d", "other", *QUICK, status=1))
    assert "12.png" in line and "128×100" in line and not listing("other")


def test_a_single_picture_is_refused_and_no_shot_is_overwritten():
    (line,) = invoke("burst/8.png", "--merge", status=1)
    assert "two or more shots" in line
    invoke("burst", "--sequence", "--merge", "-o", "burst/10.png", status=2)
    np.testing.assert_array_equal(read(Path("burst/10.png")), SHOTS[2])


def test_raw_shots_merge_into_one_mosaic():
    rawpy = pytest.importorskip("rawpy")
    scene, bayer = sample("coffee_clean"), PATTERNS["Bayer"]
    for shot, (top, left) in enumerate([(10, 10), (13, 8), (7, 15), (12, 12)]):
        save_raw(f"{shot}.dng", capture(scene[top : top + 160, left : left + 160], bayer, 150, shot), bayer)
    invoke(*(f"{shot}.dng" for shot in range(4)), "--sequence", "--merge", "-o", "merged.dng")
    invoke("0.dng", "-o", "alone.dng")
    clean = capture(scene[10:170, 10:170], bayer)
    with rawpy.imread("merged.dng") as merged, rawpy.imread("alone.dng") as alone:
        assert error(merged.raw_image_visible, clean) < 0.9 * error(alone.raw_image_visible, clean)


def test_the_noise_region_of_raw_shots_is_counted_in_pixels():
    pytest.importorskip("rawpy")
    scene, bayer = sample("coffee_clean")[:128, :128].copy(), PATTERNS["Bayer"]
    scene[:64, 64:] = 128
    for shot in range(2):
        values = capture(scene, bayer, 150, shot)
        # Only the region's noise is this strong, so a measurement elsewhere cannot pass for it.
        values[:64, 64:] = capture(scene, bayer, 30, shot)[:64, 64:]
        save_raw(f"{shot}.dng", values, bayer)
    options = ("--noise-region", "72,8,48,48", "--json", *QUICK)
    merged, alone = (records(run("0.dng", *more, *options))[0] for more in (("1.dng", *MERGE), ()))
    assert merged["noise"]["sigma"] == pytest.approx(alone["noise"]["sigma"], rel=0.2)


def test_a_first_shot_that_is_the_odd_one_out_gets_one_line():
    Image.fromarray(STRANGER).save("burst/1.png")
    (line,) = invoke("burst", *MERGE, "-o", "one.png")
    assert "1.png" in line and "nothing was merged" in line


def test_the_summary_counts_the_shots_that_were_merged():
    Image.fromarray(STRANGER).save("burst/12.png")
    Image.fromarray(SHOTS[1]).save("burst/13.png")
    assert "8.png: merged 4 of 6 shots, noise sigma" in run("burst", *MERGE, *QUICK).stdout


@pytest.mark.parametrize(("extra", "warnings"), [(SHOTS[0], 0), (SHOTS[2], 0), (0 * SHOTS[0], 1)])
def test_a_copy_or_a_black_shot_changes_nothing(extra, warnings):
    invoke("burst", *MERGE, "-o", "plain.png")
    Image.fromarray(extra).save("burst/12.png")
    lines = invoke("burst", *MERGE, "-o", "more.png")
    assert len(lines) == warnings and all("12.png" in line and "left out" in line for line in lines)
    np.testing.assert_array_equal(read(Path("more.png")), read(Path("plain.png")))


def test_float_does_not_hide_that_shots_differ_in_depth():
    tifffile.imwrite("burst/12.tif", SHOTS[1].astype(np.uint16) * 257)
    (line,) = invoke("burst", *MERGE, "--float", "-o", "one.tif", status=1)
    assert "12.tif" in line and "uint16" in line and "uint8" in line


def test_shots_may_each_have_a_scale_of_their_own():
    fits = pytest.importorskip("astropy.io.fits")
    for index, shot in enumerate(SHOTS[..., 1]):
        unit = fits.PrimaryHDU(shot.astype(np.int16) * (index + 1))
        unit.header["BSCALE"] = 1 / (index + 1)
        unit.writeto(f"{index}.fits")
    assert not invoke(*sorted(Path().glob("*.fits")), *MERGE, "-o", "one.fits")
    assert psnr(fits.getdata("one.fits"), CLEAN[..., 1]) > 31


def test_a_thumbnail_is_no_shot():
    for index, shot in enumerate(SHOTS):
        with tifffile.TiffWriter(f"{index}.tif") as file:
            file.write(shot, metadata=None)
            file.write(shot[::4, ::4], subfiletype=1, metadata=None)
    invoke("burst", *MERGE, "-o", "plain.png")
    for name in ("one.png", "one.tif"):
        invoke(*(f"{index}.tif" for index in range(4)), *MERGE, "-o", name)
        np.testing.assert_array_equal(np.asarray(Image.open(name)), read(Path("plain.png")))


def test_the_other_layers_of_a_render_keep_their_own_pictures():
    exr = pytest.importorskip("OpenEXR")
    diffuse = np.float32(SHOTS[0, ::-1] / 255)
    for index, shot in enumerate(SHOTS):
        exr.File({}, {"RGB": np.float32(shot / 255), "diffuse": diffuse}).write(f"{index}.exr")
    invoke(*(f"{index}.exr" for index in range(4)), *MERGE, "-o", "one.exr")
    layers = exr.File("one.exr").channels()
    assert psnr(255 * layers["RGB"].pixels, CLEAN) > 34 and psnr(255 * layers["diffuse"].pixels, CLEAN[::-1]) > 30


def test_what_a_stack_holds_besides_its_shots_is_named_as_lost():
    with tifffile.TiffWriter("stack.tif") as file:
        for page in (*SHOTS, SHOTS[0, ::4, ::4]):
            file.write(page, metadata=None)
    (line,) = invoke("stack.tif", "--merge")
    assert "not carried over" in line and "other layers" in line


def test_refusals_name_the_cause():
    Image.fromarray(SHOTS[0, ..., 0] > 128).save("1.png")
    (line,) = invoke("1.png", "burst/9.png", *MERGE, status=1)
    assert line == "error: 1.png: cannot merge it: it has no grey levels"
    tifffile.imwrite("stack.tif", SHOTS, photometric="rgb")
    tifffile.imwrite("mask.tif", np.uint8(SHOTS[..., 0] > 250), photometric="minisblack")
    (line,) = invoke("stack.tif", "--merge", "--mask", "mask.tif", status=1)
    assert "mask.tif" in line and "one plane" in line
    Path("burst/10.png").write_bytes(Path("burst/10.png").read_bytes()[:5000])
    (line,) = invoke("burst", *MERGE, "-d", "out", status=1)
    assert "cannot merge" in line and "10.png: damaged PNG" in line and not listing("out")


@posix_only
def test_the_result_is_no_more_readable_than_any_shot():
    Path("burst/10.png").chmod(0o600)
    invoke("burst", *MERGE, "-o", "one.png")
    assert not Path("one.png").stat().st_mode & 0o077


def test_nothing_is_written_inside_a_later_shot():
    zarr = pytest.importorskip("zarr")
    axes = [{"name": name, "type": "space"} for name in "yx"]
    for index in range(2):
        zarr.save_array(f"{index}.zarr", SHOTS[index, ..., 1], path="0", zarr_format=2)
        scales = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0"}]}]
        zarr.open_group(f"{index}.zarr", zarr_format=2).attrs["multiscales"] = scales
    (line,) = invoke("0.zarr", "1.zarr", *MERGE, "-o", "1.zarr/one.tif", status=1)
    assert "inside the input" in line
