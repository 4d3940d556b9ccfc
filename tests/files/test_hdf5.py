"""An HDF5 file comes back as a copy in which only the pictures differ."""

import io
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from instruments import CLEAN, NOISY, is_cleaner
from lab.microscope_files import save_emd
from PIL import Image
from specimens import COLOUR, assert_survives_a_full_disk, assert_survives_damage
from support import QUICK, complaints, in_process, invoke, posix_only, run

from gdl_denoise.files import convert
from gdl_denoise.files.images import read_image
from gdl_denoise.files.problems import FileProblem

STORAGE = ("shape", "maxshape", "dtype", "chunks", "compression", "compression_opts", "shuffle", "fletcher32")
LABELS = (np.add.outer(np.arange(32) // 8, np.arange(32) // 16 * 5) + 1).astype("u2")


def save(name, datasets, attributes=None, **storage):
    with h5py.File(name, "w") as file:
        for path, values in datasets.items():
            file[path] = values if not storage else file.create_dataset(None, data=values, **storage)
        for path, said in (attributes or {}).items():
            (file[path] if path in file else file.create_group(path)).attrs.update(said)


def described(file):
    """All but the values of its datasets."""
    found = {"": repr(dict(file.attrs))}

    def visit(name, link):
        found[name] = getattr(link, "path", None)
        if isinstance(link, h5py.HardLink):
            found[name] = [repr(dict(file[name].attrs)), *(getattr(file[name], key, None) for key in STORAGE)]

    file.visititems_links(visit)
    return found


def changed(source, *options):
    """The new values of the datasets that differ, and what the command said."""
    said = in_process(source, "-d", "out", "--only-image", *options).stderr
    source, found = Path(source), {}
    with h5py.File(source) as old, h5py.File(f"out/{source.stem}_denoised{source.suffix}") as new:
        assert described(old) == described(new)

        def visit(name, each):
            if isinstance(each, h5py.Dataset) and not np.array_equal(each[()], new[name][()]):
                found[name] = new[name][()]

        old.visititems(visit)
    return found, said


def test_a_real_tomogram(data):
    found, said = changed(data / "formats/microscopy/tooth.h5")
    assert list(found) == ["exchange/data"]
    assert "denoised /exchange/data; left as data: /exchange/data_dark" in said


def test_a_real_hyperspy_picture(data):
    source = data / "formats/microscopy/stem_abf_data.hspy"
    assert list(changed(source)[0]) == ["Experiments/__unnamed__/data"]
    assert not changed(source, "--sigma", 0)[0]
    assert Path("out/stem_abf_data_denoised.hspy").read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"dtype": ">f4", "chunks": (1, 20, 20), "maxshape": (None, 32, 32)},
        {"dtype": ">u2", "chunks": (2, 20, 20), "compression": "gzip", "shuffle": True, "fletcher32": True},
        {"chunks": (1, 8, 8), "compression": "lzf", "maxshape": (None, 32, 32)},
        {"scaleoffset": 0},
    ],
)
def test_storage_is_kept(storage):
    save("a.hdf5", {"scan/frames": NOISY}, {"scan/frames": {"units": "counts"}, "/": {"user": "Zoë"}}, **storage)
    found, said = changed("a.hdf5")
    assert is_cleaner(found["scan/frames"]) and "denoised /scan/frames" in said


def test_only_pictures_are_denoised():
    data = ["data_dark", "flatField", "flats/0", "pixel_mask", "errors", "metadata/thumbnail", "x"]
    data += ["ivar", "stddev", "rms", "uncertainties", "dq", "darkcurrent"]
    tables = {"events": NOISY.reshape(-1, 8), "track": NOISY.reshape(-1, 8, 3), "wave": NOISY * 1j, "none": NOISY[:0]}
    pictures = {"position_1": NOISY, "annular dark field/image": NOISY[0], "photo": COLOUR}
    datasets = {**pictures, **dict.fromkeys(data, NOISY), **tables, "cells": LABELS, "note": "words"}
    save("a.h5", datasets, {"x": {"CLASS": "DIMENSION_SCALE"}})
    found, said = changed("a.h5")
    assert set(found) == set(pictures) and is_cleaner(found["position_1"])
    assert "denoised /annular dark field/image, /photo, /position_1; left as data: /darkcurrent" in said
    assert "/cells (its values are labels)" in said


def test_labels_are_found_wherever_they_lie():
    save("a.h5", {"frames": NOISY, "cells": np.pad(LABELS[None], [(0, 4), (0, 100), (0, 0)])})
    assert list(changed("a.h5")[0]) == ["frames"]
    assert "labels" in read_image(Path("a.h5")).pictures[0].calibration.data.reason


def test_nexus_has_its_signal_denoised_once_without_its_dark_and_flat_frames():
    frames = np.concatenate([NOISY[:1] // 9, NOISY[:2], NOISY[:1] * 2, NOISY[2:]])
    detector = {"entry/detector/data": frames, "entry/detector/image_key": [2, 0, 0, 1, 0]}
    others = {"entry/detector/efficiency": NOISY[0], "entry/plot/other": NOISY}
    links = {"entry/plot/counts": h5py.SoftLink("/entry/detector/data"), "entry/loop": h5py.SoftLink("/entry")}
    classes = {"entry/detector": {"NX_class": np.bytes_("NXdetector")}, "entry/plot": {"signal": "counts"}}
    save("a.nxs", detector | others | links, classes)
    found, said = changed("a.nxs")
    (values,) = found.values()
    assert is_cleaner(values[[1, 2, 4]]) and (values[[0, 3]] == frames[[0, 3]]).all()
    assert "denoised /entry/detector/data; left as data:" in said and "2 dark or flat frame(s)" in said


def save_hyperspy(values, *axes):
    keys = ("name", "units", "navigate")
    said = {f"Experiments/a/axis-{at}": dict(zip(keys, each, strict=True), scale=0.5) for at, each in enumerate(axes)}
    save("a.hspy", {"Experiments/a/data": values}, said)


def test_hyperspy_says_which_axis_is_a_spectrum_and_how_large_a_pixel_is():
    save_hyperspy(np.moveaxis(NOISY, 0, -1).repeat(4, axis=-1), ("y", "nm", True), ("x", "nm", True), ("", "", False))
    assert read_image(Path("a.hspy")).main.pixels.shape == (1, 32, 32, 12)
    save_hyperspy(NOISY[0], ("x", "nm", True), ("Energy", "eV", False))
    (line,) = invoke("a.hspy", status=1)
    assert "no picture" in line
    save_hyperspy(NOISY, ("", "s", True), ("y", "nm", False), ("x", "nm", False))
    assert "the attributes and other datasets" in invoke("a.hspy", "-o", "b.ome.tif", "--sigma", 0)[0]
    with tifffile.TiffFile("b.ome.tif") as tiff:
        assert tiff.series[0].axes == "TYX" and 'PhysicalSizeX="0.5" PhysicalSizeXUnit="nm"' in tiff.ome_metadata
        np.testing.assert_array_equal(tiff.asarray(), NOISY)


def test_marks_of_no_data_and_unwritten_chunks_stay():
    marked = np.where(np.eye(32), 999, NOISY).astype("u2")
    save("a.h5", {"marked": marked}, {"marked": {"_FillValue": np.uint16(999)}})
    with h5py.File("a.h5", "r+") as file:
        file.create_dataset("stopped", (3, 64, 32), "u2", chunks=(1, 32, 32), fillvalue=900)[:, :32] = NOISY
    found, _ = changed("a.h5")
    assert ((found["marked"] == 999) == (marked == 999)).all()
    assert is_cleaner(found["stopped"][:, :32]) and (found["stopped"][:, 32:] == 900).all()


def test_a_file_of_data_alone_is_left_as_it_is():
    save("a.h5", {"white matter/scan": NOISY, "mask": NOISY})
    found, said = changed("a.h5")
    assert not found and "left as it is" in said
    save("b.h5", {"white matter/scan": NOISY})
    assert is_cleaner(changed("b.h5", "--sigma", 70)[0]["white matter/scan"])


@pytest.mark.parametrize("has_its_own", [True, False])
def test_other_files_are_neither_read_nor_written(has_its_own):
    save("other.h5", {"group/frames": NOISY})
    NOISY.tofile("other.raw")
    before = Path("other.h5").read_bytes(), Path("other.raw").read_bytes()
    with h5py.File("a.h5", "w") as file:
        file["link"], file["soft"] = h5py.ExternalLink("other.h5", "group"), h5py.SoftLink("/link/frames")
        file.create_dataset("raw", NOISY.shape, "u2", external="other.raw")
        (layout := h5py.VirtualLayout(NOISY.shape, "u2"))[...] = h5py.VirtualSource(
            "other.h5", "group/frames", NOISY.shape
        )
        file.create_virtual_dataset("virtual", layout)
        if has_its_own:
            file["frames"] = NOISY
    (line,) = invoke("a.h5", "--only-image", status=not has_its_own)
    assert line.endswith("never followed: /link, /raw, /virtual" if has_its_own else "links are never followed")
    assert (Path("other.h5").read_bytes(), Path("other.raw").read_bytes()) == before


def test_no_old_chunk_stays_in_the_file():
    """It would show what a mask hid. A flat picture's chunks grow where a hole is filled, and so move."""
    values = np.where(np.arange(32) % 4 < 2, 7, NOISY).astype("u2")
    save("a.h5", {"frames": values, "z": NOISY}, compression="gzip", chunks=(1, 32, 32))
    Image.fromarray(values[0] == 7).save("mask.png")
    changed("a.h5", "--mask", "mask.png")
    with h5py.File("a.h5") as file:
        old = [file["frames"].id.read_direct_chunk((at, 0, 0))[1] for at in range(3)]
    result = Path("out/a_denoised.h5").read_bytes()
    assert not any(chunk[-40:] in result for chunk in old)


def test_a_user_block_is_kept():
    with h5py.File("a.h5", "w", userblock_size=2048) as file:
        file.create_dataset("frames", data=NOISY, compression="gzip")
    Path("a.h5").write_bytes(b"notes" + Path("a.h5").read_bytes()[5:])
    assert is_cleaner(changed("a.h5")[0]["frames"]) and Path("out/a_denoised.h5").read_bytes().startswith(b"notes")


def test_refusals_name_the_cause():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("frames", (10**5,) * 3, "u2", chunks=(1, 64, 64))
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("frames", (32, 32), "u2", chunks=True, compression=32008, allow_unknown_filter=True)
    save("c.h5", {"spectrum": NOISY.ravel()})
    Path("d.h5").write_bytes(b"words")
    causes = ("--max-pixels", "filter 32008", "no picture", "damaged or unsupported HDF5")
    lines = sorted(complaints(run(".", *QUICK, status=1)))
    assert all(cause in line for cause, line in zip(causes, lines, strict=True))


def test_a_file_that_changes_meanwhile_is_not_written():
    save("a.h5", {"frames": NOISY})
    image = read_image(Path("a.h5"))
    save("a.h5", {"frames": NOISY, "more": CLEAN})
    with pytest.raises(FileProblem, match="changed while"):
        convert.write(io.BytesIO(), image, image.format)


@pytest.mark.filterwarnings("ignore")
def test_truncated_and_altered_files_are_read_or_refused():
    save("a.h5", {"scan/frames": NOISY}, {"scan": {"signal": "frames"}}, compression="gzip")
    assert_survives_damage(Path("a.h5"), reach=4000)


@pytest.mark.parametrize(
    ("mark", "distance"),
    # The heap's first string then seems to end in the zeros after the last; or strings are of no known kind.
    [(b"GCOL", 25), (b"\x19\1\1\0\x10\0\0\0", 1)],
    ids=["hang", "crash"],
)
def test_broken_strings_do_not_stop_a_folder(mark, distance):
    save("a.h5", {"scan/frames": NOISY}, {"scan": {"signal": "frames"}})
    save_emd("b.emd", NOISY)
    save("c.h5", {"scan/frames": NOISY}, {"scan": {"title": "long " * 2000, "signal": "frames"}})
    for path in (Path("a.h5"), Path("b.emd")):
        content = bytearray(path.read_bytes())
        content[content.index(mark) + distance] = 8
        path.write_bytes(content)
    lines = complaints(run(".", "--sigma", 0, "--only-image", status=1))
    assert sum("its strings are broken" in line for line in lines) == 2 and Path("c_denoised.h5").exists()


@posix_only
@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_disk_that_fills_leaves_nothing(is_compressed):
    # Coarse steps compress well, so the result is larger, and the disk fills while the library is writing.
    storage = {"compression": "gzip", "chunks": (1, 16, 16)} if is_compressed else {}
    save("a.h5", {"frames": (NOISY // 64 * 64).astype("f8")}, **storage)
    assert_survives_a_full_disk("a.h5")
