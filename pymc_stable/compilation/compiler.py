"""Changes to numba's compiler that shorten, and announce, the first wait.

They override numba's private hooks and alter no result. A test checks that each is still called.
"""

import functools
import gc
import sys
from collections.abc import Callable, Sequence

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_machinery import PassManager
from numba.core.types import Type
from numba.core.typing import Context, Signature


class KernelCompiler(Compiler):
    """numba turns to it only when a kernel is not in the disk cache."""

    def compile_extra(self, func: Callable[..., object]) -> CompileResult:
        _announce()
        was_collecting = gc.isenabled()
        gc.disable()  # numba makes millions of objects, and each collection would visit them all
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


@functools.cache
def _announce() -> None:
    print("pymc_stable: compiling on first use. Later runs reuse the result.", file=sys.stderr)


class PieceCompiler(Compiler):
    """For a function that only kernels call."""

    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        state.library = _PieceLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.typingctx = _RememberingContext(state.typingctx)
        return super().define_pipelines()


class _RememberingContext:
    """Looks up each operation's signature once, where type inference asks again in every round."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._known: dict[tuple[object, ...], Signature] = {}

    def __getattr__(self, name: str) -> object:
        return getattr(self._context, name)

    def resolve_function_type(
        self, function: object, given: Sequence[Type], named: dict
    ) -> Signature:
        key = (function, *given, *dict(named).items())
        if self._known.get(key) is None:
            self._known[key] = self._context.resolve_function_type(function, given, named)
        return self._known[key]


class _PieceLibrary(JITCodeLibrary):
    """Holds a piece's code for a kernel to link, and makes no machine code of its own.

    numba would optimise and compile each piece, and again inside each of its callers.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it keeps a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
