"""The kernel cache, in fresh processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, posix_only

PROGRAM = """
import numpy as np
from gdl_denoise.engine import filters, jit
compiled = []
jit.compile_listeners.append(lambda: compiled.append(1))
print(filters.box_sum(np.ones((3, 3, 1)), 1, 1).sum(), "compiled" if compiled else "cached")
"""


def start(program=PROGRAM, **variables):
    environment = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    return subprocess.Popen(
        [sys.executable, "-c", program], env=environment | variables, stdout=subprocess.PIPE, text=True
    )


def outcome(process):
    return process.communicate(timeout=600)[0].strip()


def test_two_cold_processes_at_once_leave_a_usable_cache():
    first, second = start(NUMBA_CACHE_DIR="cache"), start(NUMBA_CACHE_DIR="cache")
    assert {outcome(first)[:4], outcome(second)[:4]} == {"49.0"}
    assert outcome(start(NUMBA_CACHE_DIR="cache")) == "49.0 cached"


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:5000] + bytes(64) + content[5064:]])
def test_a_damaged_cache_is_rebuilt(damage):
    outcome(start(NUMBA_CACHE_DIR="cache"))
    (stored,) = Path("cache").rglob("*.kernel")
    stored.write_bytes(damage(stored.read_bytes()))
    assert outcome(start(NUMBA_CACHE_DIR="cache")) == "49.0 compiled"
    assert outcome(start(NUMBA_CACHE_DIR="cache")) == "49.0 cached"


@posix_only
def test_an_unwritable_install_with_no_home_caches_in_the_temporary_folder(tmp_path):
    shutil.copytree(ROOT / "gdl_denoise", "gdl_denoise", ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root; a file in the folder's place stops everyone.
    Path("gdl_denoise/engine/__pycache__").touch()
    Path("tmp").mkdir()
    variables = {"HOME": os.devnull, "TMPDIR": str(tmp_path / "tmp")}
    assert [outcome(start(**variables)) for _ in range(2)] == ["49.0 compiled", "49.0 cached"]
    assert list(Path("tmp").rglob("*.kernel"))


def test_an_edit_to_any_file_that_a_kernel_is_compiled_from_is_noticed():
    Path("own").mkdir()
    Path("own/constants.py").write_text("STEP = 1\n")
    Path("own/unrelated.py").write_text("")
    Path("own/helpers.py").write_text(
        "from gdl_denoise.engine.jit import helper\nfrom . import (\n    constants,\n)\n"
        "@helper\ndef step(x): return x + constants.STEP\n"
    )
    Path("own/kernels.py").write_text(
        "from gdl_denoise.engine.jit import kernel\nfrom own.helpers import step\n"
        "@kernel\ndef twice(x): return step(step(x))\n"
    )

    def result():
        program = PROGRAM.replace("filters.box_sum(np.ones((3, 3, 1)), 1, 1).sum()", "twice(0)")
        return outcome(start(f"from own.kernels import twice\n{program}", NUMBA_CACHE_DIR="cache"))

    assert result() == "2 compiled"
    Path("own/unrelated.py").write_text("STEP = 5\n")
    assert result() == "2 cached"
    Path("own/constants.py").write_text("STEP = 10\n")
    assert result() == "20 compiled"


@pytest.mark.parametrize("variable", [{"NUMBA_OPT": "0"}, {"NUMBA_BOUNDSCHECK": "1"}])
def test_kernels_compiled_under_other_settings_are_not_taken(variable):
    outcome(start(NUMBA_CACHE_DIR="cache", **variable))
    assert outcome(start(NUMBA_CACHE_DIR="cache")) == "49.0 compiled"


def test_the_rehearsal_compiles_only_what_a_run_would():
    program = """
import numpy as np
from gdl_denoise import denoise
from gdl_denoise.restore.rehearsal import rehearse
denoise(np.random.default_rng(0).normal(np.indices((96, 96))[0] // 12 % 2, 0.1))
from gdl_denoise.coding.coder import _rebuild
from gdl_denoise.groups.filtering import _filter_groups
from gdl_denoise.groups.matching import _match
rehearse()
print([len(each.signatures) for each in (_rebuild, _filter_groups, _match)])
"""
    assert outcome(start(program)) == "[1, 1, 1]"
