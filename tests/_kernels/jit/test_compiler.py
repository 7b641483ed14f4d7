"""What the package assumes of numba's internals. Run these before raising the bound on numba."""

import ast
import gc

import numba
import numpy as np
import pytest

from pymc_stable._kernels.jit import compiler
from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, Entry
from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._kernels.stable.evaluate import EVALUATE
from pymc_stable._kernels.stable.plan import DENSITY
from tests.sources import MODULES, imports_in

HOOKS = [
    (compiler.KernelCompiler, "compile_extra"),
    (compiler.SubroutineCompiler, "define_pipelines"),
    (compiler._CachingContext, "resolve_function_type"),
    (compiler.SubroutineCompiler, "compile_extra"),
    (compiler._KernelLibrary, "_optimize_final_module"),
    (compiler._KernelLibrary, "_optimize_functions"),
    (compiler._SingleAssignment, "run_pass"),
    (compiler._StripPhis, "run_pass"),
    (compiler._SubroutineLower, "lower_binop"),
    (compiler._SubroutineLibrary, "_optimize_functions"),
    (compiler._SubroutineLibrary, "finalize"),
    (compiler._SubroutineLibrary, "get_pointer_to_function"),
    (compiler._SubroutineLibrary, "_get_module_for_linking"),
]


def test_numba_calls_every_hook_and_compiles_a_piece_once(monkeypatch, tmp_path):
    called = set()
    for owner, name in HOOKS:

        def spy(*arguments, hook=(owner, name), method=getattr(owner, name)):  # noqa: B008
            called.add(hook)
            return method(*arguments)

        monkeypatch.setattr(owner, name, spy)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @inner
    def times(x, factor):
        return factor * x

    @kernel
    def fivefold(x):
        return times(x, 2) + times(x, 3)

    assert fivefold(1.5) == 7.5
    assert called == set(HOOKS)
    assert times.signatures == [(numba.float64, numba.int64)]  # not one for each constant
    assert gc.isenabled()


def test_a_call_by_symbol_passes_arguments_as_numba_expects():
    call = by_symbol(EVALUATE)
    z, out = np.array([0.0, 3.0]), np.zeros((4, 2))
    caller = numba.njit(lambda z, one, zero, out: call(z, one, zero, False, DENSITY + 0, out))
    assert caller(z, np.ones(1), np.zeros(1), out) != 0
    assert np.exp(out[0]) == pytest.approx(1 / (np.pi * (1 + z**2)), rel=1e-12)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # numba prints it
def test_a_kernels_errors_are_raised_from_python_and_from_compiled_code(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @kernel
    def fails(size):
        return BAD_SHAPES if size < 0 else np.empty(size).size

    entry = Entry("tests:FAILS", fails, (numba.int64,), shape_error="a negative size")
    call = by_symbol(entry)
    for caller in (entry, numba.njit(lambda size: call(size))):
        assert caller(3) == 3
        with pytest.raises(ValueError, match="a negative size"):
            caller(-1)
        with pytest.raises(MemoryError):
            caller(2**50)


def test_no_other_folder_leans_on_numbas_internals():
    leaning = {
        module[:2]
        for module, source in MODULES.items()
        for top, *rest in imports_in(source)
        if top == "llvmlite" or (top == "numba" and rest[:1] not in ([], ["types"], ["extending"]))
    }
    assert leaning == {("_kernels", "jit"), ("_kernels", "simd")}


def test_no_compiled_function_has_a_comprehension():
    """Python 3.11 makes it a closure. numba inlines that, and drops stores to a tuple's arrays."""
    decorators = {"kernel", "inner", "inline", "allocating", "shared", "register_jitable"}
    compiled = [
        node
        for source in MODULES.values()
        for node in ast.walk(ast.parse(source))
        if decorators & set(map(ast.unparse, getattr(node, "decorator_list", ())))
    ]
    assert compiled
    for function in compiled:
        assert ast.comprehension not in map(type, ast.walk(function)), function.name
