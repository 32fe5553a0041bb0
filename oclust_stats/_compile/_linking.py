"""Compilers that spare a first run numba's repeated work.

numba optimises each function alone, then with its module, and makes its machine code. It does all
that again inside every caller. Here a callee is only translated, and the rest happens once.
"""

import gc
from typing import Any

from numba.core import codegen, compiler


class _EntryLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _CalleeLibrary(_EntryLibrary):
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
