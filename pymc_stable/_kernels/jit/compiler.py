"""Changes to numba's compiler that shorten, and announce, the first wait.

They override numba's private hooks and alter no result. A test checks that each is still called.
"""

import functools
import gc
import inspect
import sys
from collections.abc import Callable, Sequence
from types import SimpleNamespace

from llvmlite import binding
from numba.core import ir, typed_passes, untyped_passes
from numba.core.codegen import CodeLibrary, JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, StateDict
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower
from numba.core.ssa import reconstruct_ssa
from numba.core.types import Type
from numba.core.typing import Context, Signature

# Each walks a whole subroutine, for something that no subroutine has or needs.
_NEEDLESS_PASSES = (
    untyped_passes.IRProcessing,  # it finds the lifetimes of variables
    untyped_passes.InlineInlinables,
    untyped_passes.WithLifting,
    untyped_passes.FindLiterallyCalls,
    typed_passes.NopythonRewrites,  # it fuses expressions on whole arrays
    typed_passes.NoPythonSupportedFeatureValidation,
    typed_passes.DumpParforDiagnostics,
)


class KernelCompiler(Compiler):
    """numba turns to it only when a kernel is not in the disk cache."""

    def compile_extra(self, func: Callable[..., object]) -> CompileResult:
        _announce()
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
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


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        if "wrapper" not in module.name:  # those through which Python and C call it have no loops
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        """Leave out numba's first round, which inlines subroutines before they are simplified."""
        made = self._codegen._module_pass_manager()
        manager, *builder = made if isinstance(made, tuple) else [made]  # a pair from numba 0.62
        manager.run(self._final_module, *builder)


class SubroutineCompiler(Compiler):
    """For a function that only kernels call."""

    def compile_extra(self, func: Callable[..., object]) -> CompileResult:
        compiled = super().compile_extra(func)
        gc.collect(0)  # only this subroutine's objects, so that the next reuses their memory
        return compiled

    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        state.library = _SubroutineLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.counts_references = state.flags.nrt
        state.typingctx = _CachingContext(state.typingctx)
        [pipeline] = super().define_pipelines()
        needless = set(_NEEDLESS_PASSES)
        if not any(map(inspect.iscode, state.func_id.code.co_consts)):
            needless.add(untyped_passes.InlineClosureLikes)
        if not state.flags.nrt:
            needless.add(typed_passes.IRLegalization)  # it marks where to free each variable
        pipeline.passes = [
            (_SHORTER_PASSES.get(step, step), title)
            for step, title in pipeline.passes
            if step not in needless
        ]
        pipeline.finalize()
        return [pipeline]


class _CachingContext:
    """Looks up each operation's signature once, where type inference asks again in every round."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._known: dict[tuple[object, ...], Signature] = {}

    def __getattr__(self, name: str) -> object:
        return getattr(self._context, name)

    def resolve_function_type(
        self, function: object, given: Sequence[Type], named: dict
    ) -> Signature:
        if _is_operator(function):
            return _operator_signature(self._context, function, *given)
        key = (function, *given, *dict(named).items())
        if self._known.get(key) is None:
            self._known[key] = self._context.resolve_function_type(function, given, named)
        return self._known[key]


def _is_operator(function: object) -> bool:
    return getattr(getattr(function, "typing_key", function), "__module__", "") == "_operator"


@functools.cache
def _operator_signature(context: Context, operator: object, *given: Type) -> Signature:
    """Unlike a function's, it is the same in every subroutine."""
    return context.resolve_function_type(operator, given, {})


class _SubroutineLower(Lower):
    def lower_binop(self, result: Type, expr: ir.Expr, operator: object) -> object:
        """numba would first fail, three times, to take an operand for a constant."""
        if expr.static_lhs is not ir.UNDEFINED or expr.static_rhs is not ir.UNDEFINED:
            return super().lower_binop(result, expr, operator)  # a constant power
        context, signature = self.context, self.fndesc.calltypes[expr]
        operands = [
            context.cast(self.builder, self.loadvar(each.name), self.typeof(each.name), wanted)
            for each, wanted in zip((expr.lhs, expr.rhs), signature.args, strict=True)
        ]
        function = context.typing_context.resolve_value_type(operator)
        found = _operator_signature(context.typing_context, function, *signature.args)
        value = context.get_function(function, found)(self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)


@register_pass(mutates_CFG=True, analysis_only=False)
class _SubroutineLowering(typed_passes.NativeLowering):
    _name, lowering_class = f"{__name__}.lowering", _SubroutineLower


@register_pass(mutates_CFG=False, analysis_only=False)
class _SingleAssignment(untyped_passes.ReconstructSSA):
    _name = f"{__name__}.ssa"

    def run_pass(self, state: StateDict) -> bool:
        """numba's also finds the lifetimes of variables, which nothing then reads."""
        state.func_ir = reconstruct_ssa(state.func_ir)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _StripPhis(typed_passes.PreLowerStripPhis):
    _name = f"{__name__}.strip_phis"

    def run_pass(self, state: StateDict) -> bool:
        """So does this one of numba's."""
        state.func_ir = self._strip_phi_nodes(state.func_ir)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


_SHORTER_PASSES = {p.__base__: p for p in (_SubroutineLowering, _SingleAssignment, _StripPhis)}


class _SubroutineLibrary(JITCodeLibrary):
    """Holds a subroutine's code for a kernel to link, and makes no machine code of its own.

    numba would link, optimise and compile each subroutine, and again inside each of its callers.
    """

    counts_references = False

    @property
    def codegen(self) -> object:
        """Once it is final, numba asks only to give its machine code a Python environment."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        if self.counts_references:  # the counting must be pruned before loops are vectorised
            super()._optimize_functions(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    def _get_module_for_linking(self) -> binding.ModuleRef:
        """This subroutine and all that it calls, each once."""
        module, seen = self._final_module.clone(), {self}
        pending: list[CodeLibrary] = list(self._linking_libraries)
        while pending:
            if (library := pending.pop(0)) in seen:
                continue
            seen.add(library)
            if isinstance(library, _SubroutineLibrary):
                module.link_in(library._final_module, preserve=True)
                pending += library._linking_libraries
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return module
