"""How the package's numba kernels are compiled and cached."""

import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, ParamSpec, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher
from numba.core.types.misc import unliteral
from numba.extending import register_jitable

from pymc_stable._kernels.jit.cache import KernelCache
from pymc_stable._kernels.jit.compiler import KernelCompiler, SubroutineCompiler

P = ParamSpec("P")
R = TypeVar("R")

# Spelled out because a kernel otherwise inherits its caller's flags, and PyTensor sets fastmath.
_STRICT = {"fastmath": False, "error_model": "numpy"}


def kernel(function: Callable[..., object]) -> Dispatcher:
    """Compile on first use, and cache on disk if any cache folder is writable."""
    if numba.config.DISABLE_JIT:
        return cast(Dispatcher, _Disabled())
    # The cache goes by this name, which changes with the source of any callee.
    function.__qualname__ += "_" + fingerprint(inspect.getfile(function))
    # It may allocate even if a subroutine, which may not, is the first to call it.
    options = {"nogil": True, "_nrt": True, "pipeline_class": KernelCompiler, **_STRICT}
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


class _Disabled:
    """Takes a kernel's place, so that importing works and so does all that needs no kernel."""

    def __call__(self, *arguments: object) -> NoReturn:
        raise RuntimeError(
            "pymc_stable's kernels are vector code that only numba's compiler can run: "
            "unset NUMBA_DISABLE_JIT."
        )

    compile = __call__


def inner(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a kernel's subroutine that allocates nothing and that Python never calls."""
    return _subroutine(function, forceinline=False)


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inner`, for a subroutine so small that a call would cost more than its work."""
    return _subroutine(function, forceinline=True)


def allocating(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for the body of several kernels. It may allocate."""
    return _subroutine(function, forceinline=True, allocates=True)


def shared(function: Callable[P, R]) -> Callable[P, R]:
    """Leave a function as it is for Python, and let kernels call it too."""
    return register_jitable(_nrt=False, forceinline=True, **_STRICT)(function)


def _subroutine(
    function: Callable[P, R], *, forceinline: bool, allocates: bool = False
) -> Callable[P, R]:
    if numba.config.DISABLE_JIT:
        return function
    subroutine = numba.njit(
        _nrt=allocates,  # no reference counting in the hot loops
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=forceinline,
        pipeline_class=SubroutineCompiler,
        **_STRICT,
    )(function)
    # numba would compile it afresh for each constant that it is called with.
    resolve = subroutine.get_call_template
    subroutine.get_call_template = lambda given, named: resolve(tuple(map(unliteral, given)), named)
    return subroutine


def fingerprint(module: str) -> str:
    """Hash a module's source with that of every module of the package that it draws on."""
    root, sources, pending = Path(__file__).parents[2], {}, [Path(module)]
    while pending:
        path = pending.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for name in re.findall(rb"^from pymc_stable\.([\w.]+) import", sources[path], re.M):
                pending.append(root.joinpath(*name.decode().split(".")).with_suffix(".py"))
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:8]
