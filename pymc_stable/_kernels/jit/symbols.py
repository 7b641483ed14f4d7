"""Call a kernel by its symbol, from a graph that numba compiles or from another kernel.

Calling it as a numba function would copy all its code into the caller, to be optimised again. The
copy would round differently, and be kept, stale, in PyTensor's cache.
"""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from pymc_stable._kernels.jit.entry import BAD_SHAPES, Entry


class _Symbol:
    """A kernel's name, made known to LLVM in each process that builds or unpickles one."""

    def __init__(self, entry: Entry) -> None:
        self.entry, self.name, _ = entry, entry.path, entry.compiled

    def __reduce__(self) -> tuple[type["_Symbol"], tuple[Entry]]:
        return _Symbol, (self.entry,)


def by_symbol(entry: Entry, *, lazily: bool = False) -> Callable[..., int]:
    """Return what a numba function may call in place of `entry`. It raises as that does.

    Arrays must be contiguous, and of the kernel's dtype and dimensions: nothing checks them.
    A caller that is itself a kernel asks `lazily`, since its cache loads the kernels that it calls.
    """
    symbol = None if lazily else _Symbol(entry)
    no_memory = f"{entry.path} could not allocate its scratch space"
    errors = {0: (MemoryError, no_memory), BAD_SHAPES: (ValueError, entry.shape_error)}

    def generate(
        target: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        each, name = cgutils.unpack_tuple(builder, values[0]), (symbol or _Symbol(entry)).name
        prototype = ir.FunctionType(ir.IntType(64), [value.type for value in each])
        status = builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), each)
        for code, (error, message) in errors.items():
            with builder.if_then(builder.icmp_signed("==", status, status.type(code)), False):
                target.call_conv.return_user_exc(builder, error, (message,))
        return status

    @intrinsic
    def call(context: Context, *given: types.Type) -> tuple[Signature, Callable[..., ir.Value]]:
        return types.int64(types.StarArgTuple.from_types(given)), generate

    return call
