"""What TIFF's tags say of the pixels stays true."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import COLOUR, GREY
from support import crop, error, invoke, noisy

from gdl_denoise.files.formats import identify

OUTSIDE = np.add.outer(np.arange(32), np.arange(32)) < 24


def save_with_no_data(name, pixels, mark, *more, **options):
    tifffile.imwrite(name, pixels, extratags=[(42113, 2, None, str(mark), True), *more], **options)


@pytest.mark.parametrize(("dtype", "marks"), [("uint16", (0, 3000)), ("int16", (-1, 900)), ("float32", (-0.1, 900.5))])
def test_no_data_stays_and_has_no_effect_on_its_neighbours(dtype, marks):
    clean, results = crop(side=32) + 300.0, []
    for mark in marks:
        save_with_no_data("a.tif", np.where(OUTSIDE, mark, noisy(clean)).astype(dtype), mark)
        assert not invoke("a.tif", "-o", "b.tif")
        results.append(tifffile.imread("b.tif"))
        np.testing.assert_array_equal(results[-1] == np.array(mark, dtype), OUTSIDE)
    np.testing.assert_array_equal(results[0][~OUTSIDE], results[1][~OUTSIDE])
    assert error(results[0][~OUTSIDE], clean[~OUTSIDE]) < 16


def test_no_measured_value_becomes_the_no_data_mark():
    pixels = np.random.default_rng(0).choice(np.array([97, 98, 99, 101, 102, 103], np.uint8), (32, 32))
    save_with_no_data("a.tif", pixels, 100)
    invoke("a.tif", "-o", "b.tif")
    result = tifffile.imread("b.tif")
    assert (result != 100).all() and np.isin(result, (99, 101)).mean() > 0.8


def test_a_band_of_nothing_but_no_data_stays_and_a_mask_fills_it_in():
    save_with_no_data("a.tif", np.stack([GREY | 1, 0 * GREY]), 0, photometric="minisblack")
    invoke("a.tif", "-o", "b.tif")
    assert [plane.astype(bool).mean() for plane in tifffile.imread("b.tif")] == [1, 0]
    save_with_no_data("a.tif", np.where(np.eye(32), 0, GREY | 1), 0)
    Image.fromarray(np.eye(32, dtype=bool)).save("mask.png")
    invoke("a.tif", "-o", "b.tif", "--mask", "mask.png")
    assert tifffile.imread("b.tif").all()


def test_a_palettes_no_data_index_becomes_transparent_and_its_range_is_dropped():
    ramp = np.arange(256, dtype=np.uint16) * np.array([[257], [200], [100]], np.uint16)
    save_with_no_data("a.tif", np.where(OUTSIDE, 0, GREY | 1), 0, (281, 3, 1, 255, True), colormap=ramp)
    assert invoke("a.tif", "-o", "b.tif") == ["warning: a.tif: not carried over to TIFF: the tag MaxSampleValue"]
    np.testing.assert_array_equal(tifffile.imread("b.tif")[..., 3] == 0, OUTSIDE)


@pytest.mark.parametrize("step", [1, 256, 257])
def test_a_plain_grey_ramp_is_one_channel_that_keeps_its_no_data(step):
    ramp = np.tile(np.arange(256, dtype=np.uint16) * step, (3, 1))
    save_with_no_data("a.tif", np.where(OUTSIDE, 0, GREY | 1), 0, colormap=ramp)
    assert not invoke("a.tif", "-o", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif") == 0, OUTSIDE)
    assert tifffile.TiffFile("b.tif").pages[0].tags[42113].value == "0"


def test_real_no_data(data):
    source = data / "formats/photo/landsat_nodata.tif"
    invoke(source, "-o", "a.tif", "--only-image")
    before, after = tifffile.imread(source), tifffile.imread("a.tif")
    assert ((before == 0) == (after == 0)).all() and (before != after).any()


def test_statistics_of_the_old_values_are_dropped_and_conversion_names_every_tag():
    items = '<GDALMetadata><Item name="STATISTICS_STDDEV" sample="0">9</Item><Item name="UNIT">m</Item></GDALMetadata>'
    save_with_no_data("a.tif", GREY, 0, (42112, 2, None, items, True), (65000, 3, 1, 7, True))
    assert "statistics" in invoke("a.tif", "-o", "b.tif")[0]
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.pages[0].tags.valueof(42112) == '<GDALMetadata><Item name="UNIT">m</Item></GDALMetadata>'
    assert all(words in invoke("a.tif", "-o", "b.png")[0] for words in ("no-data", "GDAL_METADATA", "65000"))


def test_photoshops_noisy_layers_are_dropped_by_name():
    layers = b"Adobe Photoshop Document Data Block\0" + COLOUR.tobytes()
    tifffile.imwrite("a.tif", COLOUR, extratags=[(37724, 7, len(layers), layers, True)])
    assert "Photoshop's layers" in invoke("a.tif", "-o", "b.tif")[0]
    assert b"Document Data" not in Path("b.tif").read_bytes()


@pytest.mark.parametrize("options", [(), ("--strength", 0)])
def test_an_ome_description_that_lies_in_another_file_is_dropped_by_name(options):
    link = '<OME UUID="urn:uuid:1"><BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:2"/></OME>'
    tifffile.imwrite("a.ome.tif", GREY, description=link, metadata=None)
    assert "OME description" in invoke("a.ome.tif", "-d", "out", *options)[0]
    assert b"companion" not in Path("out/a_denoised.ome.tif").read_bytes()


def test_tags_with_values_that_do_not_exist():
    tifffile.imwrite("a.tif", GREY, resolution=(5, 5), extratags=[(65000, 2, None, "beyond the end", True)])
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["ResolutionUnit"].overwrite(0)
        tiff.filehandle.seek(tiff.pages[0].tags[65000].offset + 8)
        tiff.filehandle.write(b"\x7f" * 4)
    assert "damaged tags" in invoke("a.tif")[0]
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["PhotometricInterpretation"].overwrite(50)
    assert "no colour model 50" in invoke("a.tif", status=1)[0]


def save_under_a_thumbnail(name, pixels, **options):
    with tifffile.TiffWriter(name) as tiff:
        tiff.write(COLOUR[::4, ::4], subfiletype=1, subifds=1, metadata=None, software="A scanner")
        tiff.write(pixels, metadata=None, software=False, **options)


@pytest.mark.parametrize("name", ["a.tif", "a.kdc"])
def test_raw_under_a_thumbnail_is_known_as_raw(name):
    save_under_a_thumbnail(name, GREY, photometric="cfa")
    assert identify(Path(name)).name == "camera raw"


def test_real_raw_in_a_tiff_under_any_name(data):
    Path("a.tif").write_bytes((data / "formats/photo/kodak_dc50.kdc").read_bytes())
    invoke("a.tif", "--sigma", 0)
    assert tifffile.imread("a_denoised.dng").shape == (512, 768)


def test_a_reduced_size_page_is_never_taken_for_the_picture():
    save_under_a_thumbnail("a.tif", COLOUR)
    assert "reduced-size" in invoke("a.tif", "-o", "b.tif")[0]
    with tifffile.TiffFile("b.tif") as tiff:
        assert [(page.shape, page.software) for page in tiff.pages] == [(COLOUR.shape, "A scanner")]
    tifffile.imwrite("a.tif", COLOUR, subfiletype=1)
    assert "only a reduced-size copy" in invoke("a.tif", status=1)[0]


@pytest.mark.parametrize("pages", [3, 120])
def test_pages_that_lead_in_a_circle_are_refused(pages):
    tifffile.imwrite("a.tif", np.zeros((pages, 5, 5), np.uint8), photometric="minisblack", metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        first = tiff.pages[0].offset
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        tiff.filehandle.write(first.to_bytes(4, "little"))
    assert "list of pages is broken" in invoke("a.tif", "--max-pixels", 10000, status=1)[0]
