"""The command that adds one of our extras to this very environment.

It names the extra's libraries. Our own name is on no index, and the checkout that we came from may be gone.
"""

import functools
import importlib.metadata
import importlib.util
import shutil
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from gdl_denoise import system

_NAME = "gdl-denoise"


@functools.cache
def _declared(extra: str) -> list[Requirement]:
    """A checkout's own list comes first: the installed metadata of one is as old as its last install."""
    if (checkout := Path(__file__).parents[2] / "pyproject.toml").is_file():
        project = tomllib.loads(checkout.read_text("utf-8")).get("project", {})
        if project.get("name") == _NAME:
            return list(map(Requirement, project["optional-dependencies"][extra]))
    lines = (line for each in importlib.metadata.distributions(name=_NAME) for line in each.requires or ())
    return [each for each in map(Requirement, lines) if f'extra == "{extra}"' in str(each.marker)]


def _installer() -> str:
    home, python = Path(sys.prefix), system.quoted(sys.executable)
    # What is injected outlasts a reinstall. The environments of `pipx run` lie elsewhere, and take nothing that way.
    if (home / "pipx_metadata.json").is_file() and home.parent.name == "venvs":
        return f"pipx inject {system.quoted(home.name)}"
    if importlib.util.find_spec("pip"):
        return f"{python} -m pip install"
    if shutil.which("uv"):
        return f"uv pip install --python {python}"
    return f"{python} -m ensurepip && {python} -m pip install"


def install_command(extra: str, module: str) -> str:
    """The missing module's library is named even where the extra leaves it out, for want of a wheel."""
    needed = [
        each
        for each in _declared(extra)
        if each.name == module or not each.marker or each.marker.evaluate({"extra": extra})
    ]
    # Only double quotes serve the shells of every system.
    return " ".join([_installer(), *dict.fromkeys(f'"{str(each).partition(";")[0]}"' for each in needed)])
