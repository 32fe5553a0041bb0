"""A compiler for kernels that other kernels call.

numba optimises a function and makes its machine code, and then does both again inside every caller.
Over a chain of five calls that is most of a first run's wait. Here a callee is only translated.
"""

from typing import Any

from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._finalized = True  # or asking for the callers' copy would come back here
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM makes no machine code


class ForLinking(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Library(target.codegen(), "callee"), *others)
