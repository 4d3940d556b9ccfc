"""Image denoising by dictionary learning under one global budget of nonzero coefficients."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gdl_denoise.restore.api import denoise
    from gdl_denoise.restore.result import Noise, Result
    from gdl_denoise.sparse.learn import learn_dictionary

__version__ = "0.2.0"
__all__ = ["Noise", "Result", "denoise", "learn_dictionary"]

# Loaded on first use, so that `--help` does not wait for NumPy and numba.
_HOMES = {
    "Noise": "restore.result",
    "Result": "restore.result",
    "denoise": "restore.api",
    "learn_dictionary": "sparse.learn",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
