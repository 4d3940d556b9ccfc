"""The manual runs, and the package keeps its shape."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import gdl_denoise

LAYERS = [
    "__main__",
    "cli",
    "batch",
    "files",
    "pictures",
    "analysis",
    "estimator",
    "restore",
    "groups",
    "coding",
    "noise",
    "sparse",
    "engine",
    "options",
]


def test_imports_point_one_way():
    for path in (ROOT / "gdl_denoise").rglob("*.py"):
        layer = Path(path.relative_to(ROOT).parts[1]).stem
        modules = [node.module for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        used = {module.split(".")[1] for module in modules if module.startswith("gdl_denoise.")}
        assert layer == "__init__" or used <= set(LAYERS[LAYERS.index(layer) :]), path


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
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
