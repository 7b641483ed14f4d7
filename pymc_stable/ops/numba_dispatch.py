"""The Op inside a graph that numba compiles.

The graph calls the kernel by a symbol's name. Calling it as a numba function would copy all its
code into every model, to be optimised again and then kept, stale, in PyTensor's cache.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from pymc_stable._jit import fingerprint
from pymc_stable.density.entry import compiled
from pymc_stable.ops.standard import StandardStable


class _Symbol:
    """A kernel's name, made known to LLVM in each process that builds or unpickles one."""

    def __init__(self, inverse: bool) -> None:
        self.inverse = inverse
        self.name = "pymc_stable_quantile" if inverse else "pymc_stable_evaluate"
        address = types.CompileResultWAP(compiled(inverse)).__wrapper_address__()
        binding.add_symbol(self.name, address)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Symbol, (self.inverse,)


def _caller(symbol: _Symbol) -> Any:
    @intrinsic
    def call(context: Any, z: Any, alpha: Any, beta: Any, zeta: Any, kind: Any, out: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            prototype = ir.FunctionType(ir.IntType(64), [value.type for value in values])
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol.name)
            return builder.call(function, values)

        return types.int64(z, alpha, beta, types.boolean, types.int64, out), generate

    return call


@register_funcify_default_op_cache_key(StandardStable)
def _funcify(op: StandardStable, node: Any, **kwargs: Any) -> tuple[Any, int]:
    call, kind, from_zeta = _caller(_Symbol(op.inverse)), op.kind, op.from_zeta

    @numba_njit
    def standard_stable(z: Any, alpha: Any, beta: Any) -> Any:
        if (alpha.size != 1 and alpha.shape != z.shape) or (
            beta.size != 1 and beta.shape != z.shape
        ):
            raise ValueError("Stable: the shapes of the value and parameters do not match")
        out = np.empty((4, z.size))
        if not call(z.ravel(), alpha.ravel(), beta.ravel(), from_zeta, kind, out):
            raise MemoryError("Stable: the kernel could not allocate its scratch space")
        shape = z.shape
        return (
            out[0].reshape(shape),
            out[1].reshape(shape),
            out[2].reshape(shape),
            out[3].reshape(shape),
        )

    return standard_stable, int(fingerprint(__file__), 16)
