"""What the command says and shows of the budget and of the learning."""

import numpy as np
import pytest
from support import crop, noisy, run

from gdl_denoise import __version__


def test_given_iterations_are_obeyed_and_recorded():
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", noisy(crop()).astype(np.float32))

    def result(*options):
        run("a.fits", "--only-image", *options)
        pixels, header = fits.getdata("a_denoised.fits", header=True, memmap=False)
        return pixels, "".join(header["HISTORY"]).replace(" ", "")

    (usual, usual_history), (longer, longer_history) = result(), result("--iterations", 10)
    assert usual_history.endswith(
        f"{__version__}:preset=balancedstrength=1.0iterations=10seed=0n_atoms=256patch_size=8"
    )
    assert longer_history != usual_history and not np.array_equal(longer, usual)
