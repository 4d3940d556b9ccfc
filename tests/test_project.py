"""The manual runs, and the package keeps its shape."""

import graphlib
import itertools
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from support import ROOT

import gdl_denoise


def test_no_imports_form_a_circle():
    """Lazy and type-only imports count too. `lint-imports` checks the layers."""
    grimp = pytest.importorskip("grimp", reason="its compiled part does not load under Wine 8", exc_type=ImportError)
    graph = grimp.build_graph("gdl_denoise", cache_dir=None)
    # The package itself only names what it exports, and loads that on first use.
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules - {"gdl_denoise"}}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def allows(package, version, system, machine):
    """Whether an install with every extra asks for that package there, and takes that version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needs = map(Requirement, itertools.chain(project["dependencies"], *project["optional-dependencies"].values()))
    there = {"sys_platform": system, "platform_machine": machine}
    bounds = [
        each.specifier for each in needs if each.name == package and (not each.marker or each.marker.evaluate(there))
    ]
    return bool(bounds) and all(version in each for each in bounds)


def test_an_intel_mac_is_asked_only_for_what_has_wheels_there():
    for machine, has_new_wheels in (("x86_64", False), ("arm64", True)):
        assert allows("numba", "0.62.1", "darwin", machine)
        assert (
            allows("numba", "0.63", "darwin", machine) == allows("rawpy", "0.28", "darwin", machine) == has_new_wheels
        )


def test_glibc_2_28_gets_a_jpeg_decoder_that_has_a_wheel():
    assert [allows("pylibjpeg-libjpeg", each, "linux", "x86_64") for each in ("2.4.0", "2.5.0")] == [True, False]


def test_the_pillow_of_conda_forge_will_do():
    assert allows("pillow", "12.3.0", "linux", "x86_64")


def test_the_public_names():
    assert dir(gdl_denoise) == ["Noise", "Result", "__version__", "denoise", "learn_dictionary"]


@pytest.mark.skipif(os.name != "posix", reason="the manual's commands are for a POSIX shell")
@pytest.mark.parametrize(
    ("page", "language"), [("usage", "sh"), ("python", "python"), ("analysis", "sh"), ("analysis", "python")]
)
def test_the_manual_runs(page, language):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text(), re.DOTALL)
    assert blocks
    shutil.copytree(ROOT / "sample_images", "sample_images")
    shutil.copytree(ROOT / "scripts", "scripts")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
    done = subprocess.run([*command, "\n".join(blocks)], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
