"""OME's descriptions stay true of what is written: scales of levels, types, axes, and the files of a set."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from instruments import NOISY
from support import invoke

from gdl_denoise.batch.store import stores


def save_pyramid(name, levels, axes):
    """`levels` are each an array with its scale."""
    group = zarr.open_group(name, mode="w")
    for index, (values, _) in enumerate(levels):
        group.create_array(str(index), data=values)
    scales = ([{"type": "scale", "scale": scale}] for _, scale in levels)
    datasets = [{"path": str(index), "coordinateTransformations": scale} for index, scale in enumerate(scales)]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}


@pytest.mark.parametrize("voxels", [10**6, 200 * 200 - 1], ids=["whole", "in blocks"])
def test_a_level_is_rebuilt_by_its_stated_scale_and_the_xml_gets_the_new_type(voxels, monkeypatch):
    monkeypatch.setattr(stores, "BLOCK_VOXELS", voxels)
    full = np.add.outer(np.arange(200), np.arange(200) * 3).astype("u2")
    zarr.open_group("a.zarr", mode="w")
    save_pyramid("a.zarr/0", [(full, [0.3, 0.3]), (full[:12, :12], [4.8, 4.8])], [{"name": "y"}, {"name": "x"}])
    (document := tifffile.OmeXml()).addimage(full.dtype, full.shape, (1, 1, 1, 200, 200, 1), axes="YX")
    Path("a.zarr/OME").mkdir()
    Path("a.zarr/OME/METADATA.ome.xml").write_text(document.tostring())
    invoke("a.zarr", "--float", "--sigma", 0, "--only-image")
    small = zarr.open_array("a_denoised.zarr", path="0/1")[...]
    said = tifffile.xml2dict(Path("a_denoised.zarr/OME/METADATA.ome.xml").read_text())
    is_by_scale = np.allclose(small, full[:192, :192].reshape(12, 16, 12, 16).mean(axis=(1, 3)))
    assert (is_by_scale, said["OME"]["Image"]["Pixels"]["Type"]) == (True, "float")


def test_a_store_becomes_ome_tiff_with_its_axes_and_voxel_size():
    values = np.stack([np.stack([NOISY, NOISY + 1])] * 4)
    axes = [{"name": "t", "type": "time", "unit": "second"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    save_pyramid("a.zarr", [(values, [5, 1, 2, 0.25, 0.5])], axes)
    assert "voxel size" not in "".join(invoke("a.zarr", "-o", "b.ome.tif", "--sigma", 0))
    with tifffile.TiffFile("b.ome.tif") as tiff:
        assert tiff.is_ome and tiff.series[0].axes == "TCZYX" and "UUID" not in tiff.ome_metadata
        np.testing.assert_array_equal(tiff.asarray(), values)
        said = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    keys = ("TimeIncrement", "PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX", "PhysicalSizeXUnit")
    assert [said[key] for key in keys] == [5, 2, 0.25, 0.5, "µm"]
    assert "voxel size" in "".join(invoke("a.zarr", "-o", "b.tif", "--sigma", 0))


def image_of(number, files):
    """Of three depths and as many channels as there are files, with the channel of each in its file."""
    channels = "".join(f'<Channel ID="Channel:{number}:{it}" Name="dye{it}"/>' for it in range(len(files)))
    pages = "".join(
        f'<TiffData FirstC="{channel}" FirstZ="{depth}" IFD="{3 * files[:channel].count(file) + depth}" PlaneCount="1">'
        f'<UUID FileName="{file}.ome.tif">urn:uuid:{file}</UUID></TiffData>'
        for channel, file in enumerate(files)
        for depth in range(3)
    )
    sizes = f'SizeX="32" SizeY="32" SizeZ="3" SizeC="{len(files)}" SizeT="1" PhysicalSizeX="0.2"'
    pixels = f'<Pixels ID="Pixels:{number}" DimensionOrder="XYZCT" Type="uint16" {sizes}>{channels}{pages}</Pixels>'
    return f'<Image ID="Image:{number}" Name="place{number}">{pixels}</Image>'


@pytest.mark.parametrize(
    ("images", "name"),
    [(["aa", "bb"], "place1"), (["abb"], "place0")],
    ids=["a file a position", "a file for some channels"],
)
def test_one_file_of_a_set_describes_its_own_planes(images, name):
    body = "".join(image_of(*each) for each in enumerate(images))
    described = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:b">{body}</OME>'
    values = np.stack([NOISY, NOISY + 9])
    tifffile.imwrite("b.ome.tif", values, description=described, metadata=None, photometric="minisblack")
    invoke("b.ome.tif", "--sigma", 0, "--only-image")
    with tifffile.TiffFile("b_denoised.ome.tif") as tiff:
        assert tiff.is_ome and [each.axes for each in tiff.series] == ["CZYX"] and "UUID" not in tiff.ome_metadata
        np.testing.assert_array_equal(tiff.asarray(), values)
        said = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    assert (said["Name"], said["Pixels"]["PhysicalSizeX"]) == (name, 0.2)
    assert [each["Name"] for each in said["Pixels"]["Channel"]] == [f"dye{it}" for it in range(len(images[-1]))][-2:]
