"""What the package's Ops share. Each calls a numba kernel, whichever back end runs the graph."""

import importlib
import inspect
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from pymc_stable._kernels.jit.decorators import fingerprint
from pymc_stable._pymc import _vectorize_node
from pymc_stable._types import Array

Tensors = Sequence[TensorVariable]
Shapes = Sequence[Sequence[Any]]


class KernelOp(Op):
    """A subclass gets the Python, numba and JAX back ends from here."""

    # How JAX differentiates it: "partials" if the later outputs are the first one's partials in
    # the inputs, so that a value and its gradient cost one call; or by `adjoint`.
    derivative: ClassVar[Literal["partials", "adjoint", None]] = "partials"

    @abstractmethod
    def on_arrays(self, *inputs: Array) -> Iterable[Array]:
        """The outputs."""

    @abstractmethod
    def in_numba(self, node: Apply) -> Callable[..., object]:
        """The same, for numba to compile. It must call the kernel `by_symbol`."""

    @abstractmethod
    def output_shapes(self, shapes: Shapes) -> Shapes:
        """Given the inputs', as numbers or as graphs."""

    @abstractmethod
    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        """The gradient in each input, as a graph."""

    def adjoint(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> tuple:
        """The Op that gives the gradient in each input, and then its arguments."""
        raise NotImplementedError

    def L_op(self, *arguments: Tensors) -> Tensors:
        """PyTensor 2's name for `pullback`."""
        return self.pullback(*arguments)

    def perform(self, node: Apply, inputs: list[Array], storage: list[list[Array]]) -> None:
        for cell, result in zip(storage, self.on_arrays(*inputs), strict=True):
            cell[0] = np.asarray(result)

    def infer_shape(self, *arguments: Any) -> list[Sequence[Any]]:
        return list(self.output_shapes(arguments[-1]))  # they come last in PyTensor 2 and 3


class BroadcastingOp(KernelOp):
    """Its inputs broadcast, so a batch is one call, where Blockwise would make one for each row."""


@register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **kwargs: object) -> tuple[Callable, int]:
    """PyTensor's cache knows the Op, but not its source, nor which inputs are single numbers."""
    key = fingerprint(inspect.getfile(type(op))), [all(v.broadcastable) for v in node.inputs]
    return numba_njit(op.in_numba(node)), zlib.crc32(repr(key).encode())


@_vectorize_node.register(BroadcastingOp)
def _vectorize(op: BroadcastingOp, node: Apply, *batched: TensorVariable) -> Apply:
    return op.make_node(*batched)


@node_rewriter([KernelOp, Blockwise])  # which wraps the Op in a vectorised graph
def _load_jax_dispatch(fgraph: FunctionGraph, node: Apply) -> None:
    """JAX is slow to import, and a rewrite is the one hook that runs only for those who use it."""
    if isinstance(getattr(node.op, "core_op", node.op), KernelOp):
        importlib.import_module(f"{__package__}.jax_dispatch")


if __name__ not in optdb:
    optdb.register(__name__, in2out(_load_jax_dispatch), "jax", position=100)
