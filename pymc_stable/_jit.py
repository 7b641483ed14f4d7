"""How the package's numba kernels are compiled and cached."""

import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import numba
from numba.core.dispatcher import Dispatcher
from numba.core.types import unliteral
from numba.extending import register_jitable

from pymc_stable._compiler import KernelCompiler, PieceCompiler

P, R = ParamSpec("P"), TypeVar("R")

# Spelled out because a kernel otherwise inherits its caller's flags, and PyTensor sets fastmath.
_STRICT = {"fastmath": False, "error_model": "numpy"}


def kernel(function: Callable[..., object]) -> Dispatcher:
    """Compile on first use, and cache on disk if any cache folder is writable."""
    # numba watches only the function's own file, so it would miss a changed callee.
    function.__qualname__ += "_" + fingerprint(inspect.getfile(function))
    try:
        return numba.njit(cache=True, nogil=True, pipeline_class=KernelCompiler, **_STRICT)(
            function
        )
    except RuntimeError:
        return numba.njit(nogil=True, pipeline_class=KernelCompiler, **_STRICT)(function)


def inner(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a piece of a kernel that allocates nothing and that Python never calls."""
    return _piece(function, forceinline=False)


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inner`, for a piece so small that a call would cost more than its work."""
    return _piece(function, forceinline=True)


def shared(function: Callable[P, R]) -> Callable[P, R]:
    """Leave a function as it is for Python, and let kernels call it too."""
    return register_jitable(_nrt=False, forceinline=True, **_STRICT)(function)


def _piece(function: Callable[P, R], *, forceinline: bool) -> Callable[P, R]:
    piece = numba.njit(
        _nrt=False,  # no reference counting in the hot loops
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=forceinline,
        pipeline_class=PieceCompiler,
        **_STRICT,
    )(function)
    # numba would compile it afresh for each constant that it is called with.
    resolve = piece.get_call_template
    piece.get_call_template = lambda given, named: resolve(tuple(map(unliteral, given)), named)
    return piece


def fingerprint(module: str) -> str:
    """Hash a module's source with that of every module of the package that it draws on."""
    root, sources, pending = Path(__file__).parent, {}, [Path(module)]
    while pending:
        path = pending.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for name in re.findall(rb"^from pymc_stable\.([\w.]+) import", sources[path], re.M):
                pending.append(root.joinpath(*name.decode().split(".")).with_suffix(".py"))
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:8]
