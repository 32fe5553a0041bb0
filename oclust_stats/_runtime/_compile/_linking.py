"""Compilers that spare a first run numba's repeated work.

numba optimises each function alone, then with its module, and makes its machine code. It does all
that again inside every caller. Here a callee is only translated, and the rest happens once.
"""

import gc
from typing import Any

from llvmlite import binding
from numba.core import cgutils, codegen, compiler, config, ir, types
from numba.core.typed_passes import NativeLowering

from oclust_stats._runtime._compile._lowering import ShortLowering

# They work on array expressions, inlining, inner functions and the like, which kernels do not have.
_UNUSED_PASSES = (
    "NopythonRewrites", "InlineOverloads", "InlineClosureLikes", "InlineInlinables", "WithLifting",
    "MakeFunctionToJitFunction", "FindLiterallyCalls", "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
)  # fmt: skip


class _EntryLibrary(codegen.JITCodeLibrary):
    def add_linking_library(self, library: Any) -> None:
        for needed in (library, *getattr(library, "needs", ())):
            super().add_linking_library(needed)

    def add_ir_module(self, module: Any) -> None:
        """Unverified, since the whole library is verified at the end."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # it only unpacks the arguments
                function.attributes.add("noinline")
                function.attributes.add("optnone")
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


_resolve = types.Function.get_call_type
_signatures: dict[Any, Any] = {}


def _resolve_once(function: Any, context: Any, args: Any, named: Any) -> Any:
    """numba searches every overload of an operator each time that it meets one."""
    if named or not all(isinstance(kind, types.Number | types.Boolean) for kind in args):
        return _resolve(function, context, args, named)
    if (key := (function, context, *args)) not in _signatures:
        _signatures[key] = _resolve(function, context, args, named)
    return _signatures[key]


def _variables_in(statement: Any, value: Any) -> list[Any]:
    """numba's ``_rec_list_vars``, a tenth of a compile, without a call for every leaf."""
    found, waiting = [], [value]
    for item in waiting:
        if (kind := type(item)) is ir.Var:
            found.append(item)
        elif isinstance(item, dict):
            waiting += item.values()
        elif kind is ir.Expr:
            waiting += item._kws.values()
        elif isinstance(item, (list, tuple)):
            waiting += item
        elif isinstance(item, ir.Inst):
            found += item.list_vars()
    return found


class EntryCompiler(compiler.Compiler):
    """For a kernel that Python calls."""

    library_class = _EntryLibrary

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [
                (ShortLowering if kind is NativeLowering else kind, description)
                for kind, description in pipeline.passes
                if kind.__name__ not in _UNUSED_PASSES
            ]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        # No other code compiles while this holds numba's lock.
        replaced = types.Function.get_call_type, ir.Inst._rec_list_vars
        types.Function.get_call_type, ir.Inst._rec_list_vars = _resolve_once, _variables_in
        collecting = gc.isenabled()
        gc.disable()  # a compile makes millions of objects that are all still in use
        try:
            return super().compile_extra(function)
        finally:
            types.Function.get_call_type, ir.Inst._rec_list_vars = replaced
            if collecting:
                if not gc.get_freeze_count():  # straight to the oldest generation, unexamined
                    gc.freeze()
                    gc.unfreeze()
                gc.enable()


class CalleeCompiler(EntryCompiler):
    """For a kernel that another kernel calls."""

    library_class = _CalleeLibrary
