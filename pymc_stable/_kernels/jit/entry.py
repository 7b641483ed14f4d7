"""The way into a kernel, from Python and from other compiled code."""

import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from llvmlite import binding
from numba import types
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

from pymc_stable._types import Array

VECTOR, MATRIX, CUBE = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
DONE, BAD_SHAPES = 1, 2  # from a kernel that checks the shapes of its arrays


@dataclass(eq=False)
class Entry:
    """A kernel with its one signature. It must return an integer other than 0.

    Left to itself, numba would compile a kernel again for a read-only or a strided array. Called
    from a compiled graph, a kernel that fails returns 0.
    """

    path: str  # "module:NAME" of this object, by which it is pickled and linked
    kernel: Dispatcher
    argument_types: tuple[types.Type, ...]
    shape_error: str = ""  # what to say if it returns BAD_SHAPES
    # Python sees Ctrl-C only between calls. This many points, each with its own law, take under
    # half a second; points that share one are far cheaper.
    points_a_call: int = 2**15

    @cached_property
    def compiled(self) -> CompileResult:
        """Compile or load the kernel on first use, and make its path a symbol that LLVM knows."""
        self.kernel.compile(self.argument_types)
        compiled = self.kernel.overloads[self.argument_types]
        binding.add_symbol(self.path, types.CompileResultWAP(compiled).__wrapper_address__())
        return compiled

    def __call__(self, *arguments: object) -> int:
        """Run the kernel. Nothing checks the arguments' types."""
        if (status := self.compiled.entry_point(*arguments)) == BAD_SHAPES:
            raise ValueError(self.shape_error)
        return status

    def __reduce__(self) -> tuple[Callable[[str], object], tuple[str]]:
        return pkgutil.resolve_name, (self.path,)

    def chunks(self, count: int, parameters: list[Array]) -> Iterator[tuple[slice, list[Array]]]:
        """Cut `count` points into calls. A parameter has an element for each point, or just one."""
        step = self.points_a_call * (8 if all(p.size == 1 for p in parameters) else 1)
        for first in range(0, count, step):
            span = slice(first, first + step)
            yield span, [p if p.size == 1 else p[span] for p in parameters]

    def pointwise(self, arrays: tuple[Array, ...], *options: int) -> Array:
        """Run `kernel(*vectors, *options, out)`: a value, then its partial in each of `arrays`.

        They broadcast, and the results are stacked on a new first axis. The kernel's first vector
        has an element for each point; each other has that, or a single element.
        """
        shape = np.broadcast(*arrays).shape
        vectors = [flat(p, p.shape if i and p.size == 1 else shape) for i, p in enumerate(arrays)]
        count = vectors[0].size
        out = np.empty((1 + len(arrays), count))
        if count <= self.points_a_call:
            self.compiled.entry_point(*vectors, *options, out)
        else:
            for span, parameters in self.chunks(count, vectors[1:]):
                results = np.empty(out[:, span].shape)
                self(vectors[0][span], *parameters, *options, results)
                out[:, span] = results
        return out.reshape(len(out), *shape)


def flat(array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    return np.ascontiguousarray(array, dtype=np.float64).ravel()
