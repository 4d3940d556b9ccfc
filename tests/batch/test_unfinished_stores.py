"""Empty canvases, and large stores that are taken up again."""

import errno
from pathlib import Path

import numpy as np
import pytest
import zarr
from astropy.io import fits
from instruments import NOISY, save_store
from support import contents, crop, error, invoke

from gdl_denoise.batch.store import blocks, stores

WIDE = np.tile(NOISY[:1], (1, 1, 14))


@pytest.fixture
def blocks_done(monkeypatch):
    """The blocks that were denoised. With None first in it, the disk is full at the third."""
    done, real = [], blocks.Volume.denoise

    def denoise(self, target, core):
        if done[:1] == [None] and len(done) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        done.append(core)
        return real(self, target, core)

    monkeypatch.setattr(stores, "BLOCK_VOXELS", 32 * 200)
    monkeypatch.setattr(blocks.Volume, "denoise", denoise)
    return done


@pytest.mark.parametrize(("version", "side"), [(2, 32), (3, 256)], ids=["in place", "in shared files"])
def test_a_run_goes_on_from_its_finished_blocks(version, side, blocks_done):
    save_store("a.zarr", version, WIDE, side=side)
    invoke("a.zarr", "-d", "unbroken")
    every, blocks_done[:] = list(blocks_done), [None]
    invoke("a.zarr", "-d", "out", "--skip-existing", status=1)
    (half,) = Path("out").iterdir()
    with pytest.raises(FileNotFoundError):
        zarr.open_group(half, mode="r")
    blocks_done.clear()
    invoke("a.zarr", "-d", "out", "--skip-existing")
    assert half.name.startswith(".") and len(every) > 2 and blocks_done == every[2:]
    assert contents("out") == contents("unbroken") and not list(Path("out").rglob(".gdl*"))


@pytest.mark.parametrize("change", ["options", "a lost chunk"])
def test_blocks_that_no_longer_hold_are_done_again(change, blocks_done):
    save_store("a.zarr", 2, WIDE, side=32)
    blocks_done.append(None)
    invoke("a.zarr", "--skip-existing", "--only-image", status=1)
    (_, first, second), (half,) = blocks_done, Path().glob(".gdl*")
    if change == "a lost chunk":
        (half / "0/0.0.0").unlink()
    blocks_done.clear()
    invoke("a.zarr", "--skip-existing", "--only-image", *["--strength", 0.5] * (change == "options"))
    assert first in blocks_done and (second in blocks_done) == (change == "options") and not half.exists()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, ["--sigma", 100]) for kind in ("store", "large store")),
        *((kind, []) for kind in ("store", "BLANK", "NaN")),
    ],
)
def test_a_small_picture_on_an_empty_canvas_is_as_good_as_alone(kind, options, monkeypatch):
    clean = crop() * 4.0 + 600
    picture, place = np.rint(np.random.default_rng(0).normal(clean, 100)).astype("i2"), np.s_[100:164, 204:268]
    empty = {"BLANK": np.int16(-32768), "NaN": np.float32("nan")}.get(kind, np.int16(0))
    canvas = np.full((320, 400), empty)
    canvas[place] = picture
    np.save("alone.npy", picture)
    if "store" in kind:
        monkeypatch.setattr(stores, "BLOCK_VOXELS", canvas.size - (kind == "large store"))
        save_store("a.zarr", 2, canvas[None], side=64)
    else:
        fits.writeto("a.fits", canvas, fits.Header({"BLANK": -32768} if kind == "BLANK" else {}))
    invoke("alone.npy", "a.zarr" if "store" in kind else "a.fits", "--only-image", *options)
    if "store" in kind:
        result = zarr.open_array("a_denoised.zarr", path="0")[0]
    else:
        result = fits.getdata("a_denoised.fits", do_not_scale_image_data=True)
    assert error(result[place], clean) < 1.1 * error(np.load("alone_denoised.npy"), clean)
    result[place] = picture
    np.testing.assert_array_equal(result, canvas)
