"""The parts of numba that we use and that it does not promise to keep. Importing this module checks for them."""

import pkgutil

import numba

__all__ = ["caching", "cgutils", "codegen", "compiler", "serialize"]


def _unfit(missing: str) -> ImportError:
    return ImportError(
        f"numba {numba.__version__} lacks {missing}, which the kernels need; "
        "install gdl-denoise again, to get a version of numba that it supports"
    )


# A hook that we replace would otherwise be gone without a sign.
_NEEDED = (
    "numba.core.caching:NullCache",
    "numba.core.cgutils:get_or_insert_function",
    "numba.core.cgutils:intp_t",
    "numba.core.codegen:CPUCodeLibrary._finalize_final_module",
    "numba.core.codegen:CPUCodeLibrary._optimize_final_module",
    "numba.core.codegen:CPUCodeLibrary._optimize_functions",
    "numba.core.codegen:CPUCodeLibrary.enable_object_caching",
    "numba.core.codegen:CPUCodegen.magic_tuple",
    "numba.core.codegen:JITCPUCodegen.set_env",
    "numba.core.codegen:JITCodeLibrary",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.compiler:Compiler.compile_extra",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.no_rewrites",
    "numba.core.dispatcher:Dispatcher.get_call_template",
    "numba.core.serialize:dumps",
)

for _name in _NEEDED:
    try:
        pkgutil.resolve_name(_name)
    except (AttributeError, ImportError) as error:
        raise _unfit(_name.replace(":", ".")) from error
if not hasattr(numba.njit(lambda: None), "_cache") and not numba.config.DISABLE_JIT:
    raise _unfit("Dispatcher._cache")

from numba.core import caching, cgutils, codegen, compiler, serialize  # noqa: E402 (only now known to exist)
