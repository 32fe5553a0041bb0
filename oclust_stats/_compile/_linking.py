"""Compilers that spare a first run numba's repeated work.

numba optimises each function alone, then with its module, and makes its machine code. It does all
that again inside every caller. Here a callee is only translated, and the rest happens once.
"""

import gc
from typing import Any

from llvmlite import binding
from numba.core import cgutils, codegen, compiler, config

# They fuse array expressions and inline overloads, which only saves time that kernels do not spend.
_UNUSED_PASSES = ("NopythonRewrites", "InlineOverloads")


class _EntryLibrary(codegen.JITCodeLibrary):
    def add_linking_library(self, library: Any) -> None:
        for needed in (library, *getattr(library, "needs", ())):
            super().add_linking_library(needed)

    def add_ir_module(self, module: Any) -> None:
        """Unverified, since the whole library is verified at the end."""
        parsed = binding.parse_assembly(cgutils.normalize_ir_text(str(module)))
        parsed.name = module.name
        self.add_llvm_module(parsed)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """One pass. Our loops are short or in lanes, so unrolling them only makes more code."""
        if not hasattr(self._codegen, "_pass_builder"):  # an older numba
            super()._optimize_final_module()
            return
        tuning = binding.create_pipeline_tuning_options(speed_level=min(int(config.OPT), 2))
        tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _CalleeLibrary(_EntryLibrary):
    def finalize(self) -> None:
        """What this calls is linked into the entry, and not into each function on the way."""
        self.needs = list(dict.fromkeys(self._linking_libraries))
        self._linking_libraries.clear()
        super().finalize()

    def _verify_declare_only_symbols(self) -> None:
        """The entry checks them."""

    def _optimize_final_module(self) -> None:
        self._finalized = True  # or asking for the callers' copy would come back here
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM makes no machine code


class EntryCompiler(compiler.Compiler):
    """For a kernel that Python calls."""

    library_class = _EntryLibrary

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [p for p in pipeline.passes if p[0].__name__ not in _UNUSED_PASSES]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        collecting = gc.isenabled()
        gc.disable()  # a compile makes millions of objects that are all still in use
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class CalleeCompiler(EntryCompiler):
    """For a kernel that another kernel calls."""

    library_class = _CalleeLibrary
