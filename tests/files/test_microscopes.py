"""Microscopes' files become OME-TIFF, with the values and scales that their own libraries read."""

import functools
import sys
from dataclasses import replace
from importlib import resources
from pathlib import Path

import h5py
import liffile
import nd2
import numpy as np
import pytest
import tifffile
from instruments import CLEAN, NOISY
from lab.microscope_files import DYES, save_czi, save_dm, save_emd, save_lif, save_ser, save_velox
from lxml import etree
from rsciio import digitalmicrograph, emd, tia
from specimens import assert_survives_a_full_disk, assert_survives_damage
from support import QUICK, error, invoke, listing, posix_only, records, run

from gdl_denoise.files.images import claims_more_than, read_image
from gdl_denoise.files.problems import FileProblem

VALUES = np.random.default_rng(0).integers(1, 4000, (2, 3, 2, 20, 24), np.uint16)
FRAMES = VALUES[0, :, 0]


@functools.cache
def schema():
    document = etree.fromstring(resources.files("ome_types").joinpath("ome-2016-06.xsd").read_bytes())
    # It imports another schema from the web, and uses none of it.
    document.remove(document.find("{*}import"))
    return etree.XMLSchema(document)


class Image:
    """One series of an OME-TIFF, as tifffile reads it."""

    def __init__(self, series, element):
        self.name, self.axes, self.values = series.name, series.axes, series.asarray()
        said = element.find("{*}Pixels").attrib
        keys = {"T": "TimeIncrement", **{axis: f"PhysicalSize{axis}" for axis in "XYZ"}}
        self.steps = {
            axis: (pytest.approx(float(said[key]), rel=1e-10), said[f"{key}Unit"])
            for axis, key in keys.items()
            if key in said
        }
        self.channels = [each.get("Name") for each in element.iterfind(".//{*}Channel")]


def converted(source, *options):
    """The series of its result, and the warnings."""
    lines = invoke(source, "-d", "out", "--only-image", *(options or ("--sigma", 0)))
    with tifffile.TiffFile(f"out/{Path(source).stem}_denoised.ome.tif") as tiff:
        schema().assertValid(said := etree.fromstring(tiff.ome_metadata.encode()))
        return [Image(*each) for each in zip(tiff.series, said.iterfind("{*}Image"), strict=True)], " ".join(lines)


def assert_same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


def czi(*arguments):
    pytest.importorskip("pylibCZIrw", reason="it has no wheels for this Python")
    save_czi(*arguments)


def test_a_real_nd2(data):
    (image,), lost = converted(source := data / "formats/microscopy/cluster.nd2")
    with nd2.ND2File(source) as file:
        assert_same(image.values, file.asarray())
        assert image.steps == {axis: (step, "µm") for axis, step in zip("XYZ", file.voxel_size(), strict=True)}
        assert image.channels == [each.channel.name for each in file.metadata.channels]
    assert image.axes == "TZCYX" and "not carried over to OME-TIFF: the microscope's settings" in lost


def test_each_position_of_an_nd2_is_a_series(data, monkeypatch):
    """No file with positions is at hand, so the depths of a real one are passed off as such."""
    kinds = nd2.structures
    with nd2.ND2File(source := data / "formats/microscopy/cluster.nd2") as file:
        values, (times, _) = file.asarray(), file.experiment
    points = [kinds.Position(kinds.StagePosition(at, 0, 0), name="well" if at else None) for at in range(10)]
    times = replace(times, parameters=replace(times.parameters, periodMs=1500))
    monkeypatch.setattr(
        nd2.ND2File, "experiment", [times, kinds.XYPosLoop(10, 1, kinds.XYPosLoopParams(False, points))]
    )
    images, _ = converted(source)
    assert_same(np.stack([each.values for each in images], axis=1), values)
    assert [each.name for each in images[:2]] == ["position 1", "well"]
    assert (images[0].axes, images[0].steps["T"]) == ("TCYX", (1.5, "s"))


def test_a_real_lif(data):
    images, _ = converted(source := data / "formats/microscopy/wavelength_sweep.lif")
    with liffile.LifFile(source) as file:
        for ours, theirs in zip(images, file.images, strict=True):
            assert_same(ours.values, theirs.asarray())
            assert (ours.name, ours.steps["X"]) == (theirs.name, (np.diff(theirs.coords["X"]).mean() * 1e6, "µm"))
    assert [each.axes for each in images] == ["CYX", "CYX", "TCZYX"]
    assert images[0].channels[:2] == ["550 nm", "560 nm"]
    assert (images[2].steps["T"], images[2].steps["Z"]) == ((80.91, "s"), (0.5002027, "µm"))


@pytest.mark.parametrize(("name", "library"), [("16_STOimage_1.ser", tia), ("Acquisition_18.emd", emd)])
def test_a_real_electron_micrograph(data, name, library):
    (image,), _ = converted(source := data / "formats/microscopy" / name)
    (signal,) = library.file_reader(str(source))
    assert_same(image.values, signal["data"])
    assert image.steps == {axis: (said["scale"], "nm") for axis, said in zip("YX", signal["axes"], strict=True)}


def test_a_real_spectrum_gets_one_line(data):
    (line,) = invoke(data / "formats/microscopy/08_carbon.dm3", "-d", "out", status=1)
    assert line.endswith("it holds no picture, only 08_carbon (a spectrum or a line)") and not listing()


@pytest.mark.parametrize(
    "compression", [None, "zstd0:ExplicitLevel=1", "zstd1:ExplicitLevel=1", "zstd1:PreProcess=HiLoByteUnpack"]
)
def test_czi_keeps_scenes_that_lie_far_apart(compression):
    czi("a.czi", [(0, (-70, 5), VALUES), (1, (900_000, 800_000), VALUES[..., 4:] + 1)], compression)
    (first, second), _ = converted("a.czi")
    for image, values in ((first, VALUES), (second, VALUES[..., 4:] + 1)):
        assert_same(image.values.transpose([image.axes.index(each) for each in "TZCYX"]), values)
        assert image.steps == {"X": (0.25, "µm"), "Y": (0.25, "µm"), "Z": (2, "µm")}
        assert image.channels == list(DYES)


@pytest.mark.parametrize("compression", [None, "zstd1:PreProcess=HiLoByteUnpack"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_czi_in_colour_has_red_first(dtype, compression):
    colour = np.moveaxis(FRAMES, 0, -1).astype(dtype)
    czi("a.czi", [(0, (0, 0), colour[None, None, None, ..., ::-1])], compression)
    (image,), _ = converted("a.czi")
    assert image.axes == "YXS"
    assert_same(image.values, colour)


def test_the_tiles_of_a_czi_are_laid_out_and_the_gaps_stay_empty():
    czi("a.czi", [(0, corner, NOISY[at][None, None, None]) for at, corner in enumerate([(0, 0), (28, 0), (0, 32)])])
    from pylibCZIrw.czi import open_czi

    with open_czi("a.czi") as file:
        expected = file.read()[..., 0]
    (image,), lost = converted("a.czi")
    assert_same(image.values, expected)
    assert "tiles that others cover" in lost
    (image,), _ = converted("a.czi", "--preset", "fast")
    assert not image.values[32:, 32:].any() and error(image.values[32:, :32], CLEAN[2]) < error(NOISY[2], CLEAN[2])


def test_lif_keeps_namesakes_positions_and_rotations():
    tiles, halves = VALUES[:, :, None].repeat(2, axis=2) + np.uint16([0, 1])[:, None, None, None], FRAMES.astype("f2")
    images = [("a", "TMZCYX", tiles), ("a", "AYX", halves), ("side", "ZX", FRAMES[0]), ("line", "X", FRAMES[0, 0])]
    save_lif("a.lif", images)
    found, lost = converted("a.lif")
    names = [f"a, {kind} {at}" for kind in ("position", "rotation") for at in (1, 2, 3)]
    assert [each.name for each in found] == [*names, "side"]
    assert_same(np.stack([each.values for each in found[:3]], axis=1), tiles)
    assert_same(np.stack([each.values for each in found[3:6]]), halves.astype("f4"))
    assert (found[0].axes, found[0].channels, found[3].channels) == ("TZCYX", ["Green", "Red"], ["Green"])
    assert found[6].steps == {"X": (0.25, "µm"), "Y": (2, "µm")}
    assert "first axis is Z" in lost and "line (a spectrum or a line)" in lost


def test_a_lif_that_points_to_other_files_is_refused():
    element = (
        '<Element Name="a"><Data><Image/></Data><Memory Size="1"><Frame File="b.tif" Offset="0" Size="1"/></Memory>'
    )
    Path("a.lif").write_text(f'<?xml version="1.0"?><Header Version="2">{element}</Element></Header>')
    assert "save the project as LIF" in invoke("a.lif", status=1)[0]


ELECTRONS = {
    "a.ser": (lambda name: save_ser(name, FRAMES), tia, "ZYX", (250, "nm")),
    "a.emd": (lambda name: save_emd(name, FRAMES), emd, "TYX", (0.5, "nm")),
    "velox.emd": (lambda name: save_velox(name, {"HAADF": FRAMES}), emd, "TYX", (0.25, "µm")),
    "a.dm3": (lambda name: save_dm(name, FRAMES, ("s", "nm", "nm")), digitalmicrograph, "TYX", (0.5, "nm")),
    "a.dm4": (
        lambda name: save_dm(name, FRAMES.astype("f4"), ("eV", "nm", "nm")),
        digitalmicrograph,
        "CYX",
        (0.5, "nm"),
    ),
}


@pytest.mark.parametrize("name", ELECTRONS)
def test_electron_microscopes_series(name):
    save, library, axes, step = ELECTRONS[name]
    save(name)
    (image,), _ = converted(name)
    (signal,) = library.file_reader(name)
    assert_same(image.values, signal["data"])
    assert image.axes == axes and (image.values == FRAMES).all()
    assert image.steps["X"] == image.steps["Y"] == step and step[0] == pytest.approx(signal["axes"][-1]["scale"])
    assert ("T" in image.steps) == ("T" in axes)
    assert image.channels == (["0 eV", "0.5 eV", "1 eV"] if "C" in axes else [None])


def test_velox_keeps_each_detector_and_frame_and_names_what_it_cannot():
    transform = np.zeros((1, 20, 13), [("realFloatHalfEven", "<f4"), ("imagFloatHalfEven", "<f4")])
    save_velox("a.emd", {"HAADF": FRAMES, "FFT": transform, "BF": FRAMES + 1}, has_spectra=True)
    images, lost = converted("a.emd")
    assert [each.name for each in images] == ["HAADF", "BF"] and "FFT (not real numbers), spectra" in lost
    assert_same(images[1].values, FRAMES + 1)


def test_dm_in_colour_and_from_an_old_macintosh():
    save_dm("a.dm3", FRAMES[0], order=">")
    assert_same(converted("a.dm3")[0][0].values, FRAMES[0])
    colour = np.moveaxis(FRAMES, 0, -1).astype("u1")
    save_dm("b.dm4", np.pad(colour[..., ::-1], [(0, 0), (0, 0), (0, 1)]).ravel().view("u4").reshape(20, 24))
    assert_same(converted("b.dm4")[0][0].values, colour)


def test_a_diffraction_pattern_gets_no_pixel_size():
    save_dm("a.dm3", FRAMES[0], ("1/nm", "1/nm"))
    save_ser("b.ser", FRAMES[:1], step=5e8)
    for name in ("a.dm3", "b.ser"):
        (image,), lost = converted(name)
        assert not image.steps and "the step of 0.5 1/nm" in lost


def test_spectra_get_one_line():
    save_ser("a.ser", FRAMES[0])
    save_dm("b.dm4", FRAMES[0], ("nm", "eV"))
    save_emd("c.emd", FRAMES[0, 0])
    lines = invoke(".", status=1)
    assert len(lines) == 3 and all("no picture" in line and "spectrum" in line for line in lines)


def test_an_emd_with_a_link_to_another_file_is_refused():
    save_emd("a.emd", FRAMES)
    save_emd("b.emd", FRAMES)
    with h5py.File("a.emd", "r+") as file:
        del file["signals/grid/dim1"]
        file["signals/grid/dim1"] = h5py.ExternalLink("b.emd", "signals/grid/dim1")
    assert "links are never followed" in invoke("a.emd", status=1)[0]


def test_the_command_denoises_a_folder_and_prints_only_json():
    for folder, values in (("in", NOISY), ("clean", CLEAN.astype(np.uint16))):
        Path(folder).mkdir()
        save_lif(f"{folder}/a.lif", [("a", "ZYX", values)])
        save_ser(f"{folder}/b.ser", values)
        save_dm(f"{folder}/c.dm4", values)
        save_velox(f"{folder}/d.emd", {"HAADF": values})
    with h5py.File("in/d.emd", "r+") as file:
        # The library logs a warning about this.
        file.create_dataset("Features/empty", (0,), "S1")
    Path("in/java.ser").write_bytes(b"\xac\xed\0\5")
    found = records(run("in", "-d", "out", "--json", "--only-image", "--reference", "clean", *QUICK))
    assert listing("out") == [f"{name}_denoised.ome.tif" for name in "abcd"]
    assert len({each["psnr"] for each in found}) == 1
    assert error(tifffile.imread("out/a_denoised.ome.tif"), CLEAN) < 0.7 * error(NOISY, CLEAN)


def test_other_outputs_and_pipes():
    save_lif("a.lif", [("a", "TYX", NOISY)])
    assert converted("a.lif", "--float")[0][0].values.dtype == np.float32
    assert converted("a.lif", "--merge")[0][0].axes == "YX"
    (lost,) = invoke("a.lif", "-o", "b.npy", "--sigma", 0)
    assert "voxel size" in lost and "names of channels" in lost
    assert_same(np.load("b.npy"), NOISY)
    save_ser("a.ser", FRAMES)
    with Path("a.ser").open("rb") as stream:
        run("-", "-o", "c.ome.tif", "--sigma", 0, "--only-image", stdin=stream)
    assert_same(tifffile.imread("c.ome.tif"), FRAMES)


def test_without_the_extra_one_line_says_so(monkeypatch):
    save_lif("a.lif", [("a", "TYX", FRAMES)])
    monkeypatch.setitem(sys.modules, "liffile", None)
    (line,) = invoke("a.lif", status=1)
    assert "LIF needs the microscopy extra" in line
    save_emd("b.emd", FRAMES)
    without = "import sys; sys.modules['h5py'] = None; from gdl_denoise.cli.denoise import main; main()"
    assert "EMD needs the microscopy extra" in run("b.emd", command=[sys.executable, "-c", without], status=1).stderr


SAVERS = {
    "a.czi": lambda name: czi(name, [(0, (0, 0), VALUES)], "zstd1:ExplicitLevel=1"),
    "a.lif": lambda name: save_lif(name, [("a", "TZCYX", VALUES)]),
    **{name: each[0] for name, each in ELECTRONS.items()},
}


@pytest.fixture(params=[*SAVERS, "cluster.nd2"])
def specimen(request):
    path = Path(request.param)
    if path.name in SAVERS:
        SAVERS[path.name](path.name)
    else:
        path.write_bytes((request.getfixturevalue("data") / "formats/microscopy" / path).read_bytes())
    return path


def test_limits_are_checked_before_decoding(specimen, monkeypatch):
    pixels = read_image(specimen).main.pixels.size
    assert read_image(specimen, pixels) and not claims_more_than(specimen, max(pixels, specimen.stat().st_size))
    decoders = {
        ".czi": "czifile.czifile.CziSubBlockSegmentData.data"
        if sys.version_info >= (3, 12)
        else "imagecodecs.zstd_decode",
        ".lif": "liffile.LifImage.asarray",
        ".nd2": "nd2.ND2File.read_frame",
        ".ser": "rsciio.tia._api.load_ser_file",
        ".emd": "rsciio.emd.file_reader",
    }
    decoder = decoders.get(specimen.suffix, "rsciio.digitalmicrograph._api.ImageObject.get_data")
    monkeypatch.setattr(decoder, lambda *_, **__: 1 / 0)
    with pytest.raises(FileProblem, match="division by zero"):
        read_image(specimen, pixels)
    with pytest.raises(FileProblem, match="--max-pixels"):
        read_image(specimen, pixels - 1)


@pytest.mark.filterwarnings("ignore")
def test_truncated_and_altered_files_are_read_or_refused(specimen):
    whole = specimen.read_bytes()
    assert_survives_damage(specimen, tries=30, reach=len(whole) // 2)
    specimen.write_bytes(whole[:-60])
    (line,) = invoke(specimen, status=1)
    assert "cut short" in line or "truncated file" in line


@posix_only
def test_a_disk_that_fills_leaves_nothing(specimen):
    assert_survives_a_full_disk(specimen, "--sigma", 0)
