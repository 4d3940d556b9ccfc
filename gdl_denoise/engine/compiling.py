"""A leaner way through numba and LLVM, which takes a third off the wait of a first run."""

import copy
from collections.abc import Callable
from typing import Any

from llvmlite import binding

from gdl_denoise.engine.internals import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module would repeat this work."""
        module.data_layout = str(self._codegen.target_data)

    def _optimize_final_module(self) -> None:
        """Our loops are short and written in vectors already: unrolling them adds set-up, and saves nothing."""
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """It is only ever linked into kernels, so it needs neither optimising nor machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """numba would store a pointer in the machine code, of which there is none."""
        unlinked = copy.copy(self._codegen)
        unlinked.set_env = lambda name, environment: None
        return unlinked


class Compiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        kind = _HelperLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
