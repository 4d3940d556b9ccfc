"""The advice for a missing extra works in the environment that gives it."""

import shlex
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, posix_only, run

from gdl_denoise.files.format import Extra

pytestmark = posix_only


@pytest.mark.parametrize(
    ("home", "has_pip", "has_uv", "start"),
    [
        ("venv", True, True, "PYTHON -m pip install"),
        ("venv", False, True, "uv pip install --python PYTHON"),
        ("venv", False, False, "PYTHON -m ensurepip && PYTHON -m pip install"),
        ("pipx/venvs/gdl-denoise-2", False, True, "pipx inject gdl-denoise-2"),
        ("pipx/cache/0a1b", True, False, "PYTHON -m pip install"),
    ],
)
def test_it_uses_an_installer_that_is_there_and_names_the_libraries(home, has_pip, has_uv, start, monkeypatch):
    Path(home).mkdir(parents=True)
    if home.startswith("pipx"):
        Path(home, "pipx_metadata.json").touch()
    Path("pip.py").touch()
    monkeypatch.syspath_prepend(".")
    if not has_pip:
        monkeypatch.setitem(sys.modules, "pip", None)
    monkeypatch.setattr(shutil, "which", lambda name: has_uv)
    monkeypatch.setattr(sys, "prefix", str(Path(home).absolute()))
    monkeypatch.setattr(sys, "executable", "/my files/python")
    *words, first, second, third = shlex.split(Extra("photo", "rawpy").command)
    assert words == [sys.executable if each == "PYTHON" else each for each in start.split()]
    assert [each.partition(">=")[0] for each in (first, second, third)] == ["OpenEXR", "pillow-heif", "rawpy"]


def advice(*extra, before="", **options):
    ask = f"from gdl_denoise.files.format import Extra\n{before}\nprint(Extra{extra}.command)"
    return run(ask, command=[sys.executable, "-c"], **options).stdout


def test_a_library_without_a_wheel_is_named_only_for_its_own_format():
    intel_mac = "import sys, platform; sys.platform, platform.machine = 'darwin', lambda: 'x86_64'"
    assert ["rawpy" in advice("photo", each, before=intel_mac) for each in ("rawpy", "OpenEXR")] == [True, False]


def test_without_a_checkout_the_libraries_come_from_the_installed_metadata():
    shutil.copytree(ROOT / "gdl_denoise", "site/gdl_denoise", ignore=shutil.ignore_patterns("__pycache__"))
    needs = ("base>=1", 'some[more]>=2; extra == "new"', 'old; python_version < "3" and extra == "new"')
    Path("site/gdl_denoise-1.dist-info").mkdir()
    Path("site/gdl_denoise-1.dist-info/METADATA").write_text(
        "Name: gdl-denoise\n" + "".join(f"Requires-Dist: {each}\n" for each in needs)
    )
    said = advice("new", "some", cwd="site")
    assert said.endswith(' "some[more]>=2"\n') and "base" not in said
