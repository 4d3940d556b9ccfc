"""Freed arrays are used again, whatever the environment tells the C library."""

import os
import platform
import sys

import pytest
from support import run

COUNT_FAULTS = """
import resource, numpy as np, gdl_denoise
noisy = np.random.default_rng(0).normal(100, 20, (128, 128))
for _ in range(3):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    gdl_denoise.denoise(noisy, preset="fast", threads=1)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="concerns only glibc")
@pytest.mark.parametrize("setting", [{}, {"MALLOC_TRIM_THRESHOLD_": "65536"}], ids=["plain", "under a nanny"])
def test_a_warm_call_faults_in_hardly_any_pages(setting):
    faults = int(run(COUNT_FAULTS, command=[sys.executable, "-c"], env=os.environ | setting).stdout)
    assert faults < 1000
