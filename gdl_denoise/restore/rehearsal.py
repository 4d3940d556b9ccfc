"""Compile the kernels of the later stages, last first, for a first run that is still busy with the early ones.

numba compiles one kernel at a time in a process. So this runs in another, and the two share the cache.
"""

import atexit
import contextlib
import os
import subprocess
import sys
import threading

import numpy as np

from gdl_denoise.coding.coder import PatchCoder, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.filters import soften
from gdl_denoise.engine.grid import Grid
from gdl_denoise.groups.filtering import Images, Patch, filter_groups
from gdl_denoise.groups.matching import Guide, Search, match
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.restore.bound.lines import find_lines


def rehearse() -> None:
    image, grid = np.ones((16, 16, 1), np.float32), Grid.strided((16, 16), 8, 8)
    find_lines(np.zeros((64, 64, 1), np.float32))
    filter_groups(Images(image[None], image[None], image[None]), [np.zeros((1, 2), np.int32)], Patch(4), None, False)
    match(Guide.of(image[None], 8), grid, Search.around(0, 8), 2)
    coder = PatchCoder(PatchDictionary.of_cosines(16, 8, 1).atoms, Whitener(Spectrum.white(1), 8), with_missing=False)
    soften(coder.rebuild(NoisyImage(image), grid, 1.0).image)


def rehearse_aside() -> None:
    """Nothing depends on it: what it has not finished, the run compiles for itself."""
    # The user's folder must not shadow a library.
    command = [sys.executable, "-P", "-m", __name__]
    variables, nowhere = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}, subprocess.DEVNULL
    with contextlib.suppress(OSError):
        process = subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
        # This also keeps the pipe open until the end.
        atexit.register(process.kill)


def _end_with_parent() -> None:
    """Nothing is written to the pipe, and the system closes it however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    rehearse()
