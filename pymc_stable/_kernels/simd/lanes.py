"""What kernels do with `Lanes`, besides + - * /: build, load, store and take apart.

Two widths are in use. Eight lanes hold eight nodes of a quadrature. Four hold one result with
its partials: (value, d/dx, d/dalpha, d/dbeta). A loop whose lanes never mix takes `WIDTH` of them,
which is as many as one of the processor's registers holds.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.codegen import get_host_cpu_features
from numba.core.typing import Context, Signature
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros
from numba.extending import intrinsic

from pymc_stable._kernels.simd.tracing import (
    DOUBLE,
    INT32,
    INT64,
    Lanes,
    Traced,
    Typed,
    Values,
    traced,
)


class _Vector(Protocol):
    """`Lanes`, as a type checker sees them."""

    def __add__(self, other: "_Vector | complex") -> "_Vector": ...
    def __sub__(self, other: "_Vector | complex") -> "_Vector": ...
    def __mul__(self, other: "_Vector | complex") -> "_Vector": ...
    def __truediv__(self, other: "_Vector | float") -> "_Vector": ...
    def __radd__(self, other: complex) -> "_Vector": ...
    def __rsub__(self, other: complex) -> "_Vector": ...
    def __rmul__(self, other: complex) -> "_Vector": ...
    def __rtruediv__(self, other: float) -> "_Vector": ...
    def __neg__(self) -> "_Vector": ...


Vec4: TypeAlias = _Vector
Vec8: TypeAlias = _Vector
Register: TypeAlias = _Vector

# The kernels' cache is keyed on these features too.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
WIDTH = 8 if "+avx512f" in _FEATURES.split(",") else 4


def scratch_record(fields: list[tuple]) -> np.dtype:
    """A record type whose fields start 32 bytes apart, so that four lanes share a cache line."""
    packed, offsets, size = np.dtype(fields), [], 0
    names = [field[0] for field in fields]
    for name in names:
        offsets.append(size)
        size += -(-packed[name].itemsize // 32) * 32
    formats = [packed[name] for name in names]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def _address(
    target: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    array: ir.Value,
    index: ir.Value,
    width: int,
) -> ir.Value:
    model = target.data_model_manager[kind]
    if config.BOUNDSCHECK:
        size = model.get(builder, array, "nitems")
        for end in (index, builder.add(index, index.type(width - 1))):
            cgutils.do_boundscheck(target, builder, end, size)
    start = builder.gep(model.get(builder, array, "data"), [index])
    return builder.bitcast(start, ir.VectorType(DOUBLE, width).as_pointer())


def _loader(width: int) -> Callable:
    @intrinsic
    def load(context: Context, array: types.Array, index: types.Integer) -> Typed:
        def generate(
            target: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> ir.Value:
            return builder.load(_address(target, builder, array, *values, width), align=8)  # type: ignore[call-arg]

        return Lanes(width)(array, types.intp), generate

    return load


# Indices count doubles from the start of a contiguous array. Only NUMBA_BOUNDSCHECK checks them.
load4, load8 = _loader(4), _loader(8)
load = load8 if WIDTH == 8 else load4


@intrinsic
def gather8(
    context: Context, array: types.Array, index: types.Integer, places: types.UniTuple
) -> Typed:
    """The numbers at eight `places` past `index`."""

    def generate(
        target: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        each = (builder.add(values[1], place) for place in cgutils.unpack_tuple(builder, values[2]))
        ones = (
            builder.load(_address(target, builder, array, values[0], i, 1), align=8) for i in each
        )
        return _gather(*(Traced(builder, builder.extract_element(x, INT32(0))) for x in ones)).re

    return Lanes(8)(array, types.intp, places), generate


@intrinsic
def store(context: Context, array: types.Array, index: types.Integer, lanes: Lanes) -> Typed:
    def generate(
        target: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        address = _address(target, builder, array, values[0], values[1], lanes.width)
        builder.store(values[2], address, align=8)

    return types.void(array, types.intp, lanes), generate


def _emitting(emit: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
    """An intrinsic's code generator, from a function of the builder and the arguments."""
    return lambda target, builder, signature, values: emit(builder, *values)


@intrinsic
def lane(context: Context, lanes: Lanes, index: types.Integer) -> Typed:
    return types.float64(lanes, types.intp), _emitting(ir.IRBuilder.extract_element)


@intrinsic
def nan_flags(context: Context, lanes: Lanes) -> Typed:
    """An integer whose bit k says whether lane k is NaN."""

    def emit(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        flags = builder.fcmp_unordered("uno", value, value)
        return builder.zext(builder.bitcast(flags, ir.IntType(lanes.width)), INT64)

    return types.int64(lanes), _emitting(emit)


@intrinsic
def bits(context: Context, number: types.Float) -> Typed:
    """The integer with a double's bit pattern. For positive doubles it grows like log2."""
    return types.int64(types.float64), _emitting(lambda builder, x: builder.bitcast(x, INT64))


@intrinsic
def from_bits(context: Context, pattern: types.Integer) -> Typed:
    return types.float64(types.int64), _emitting(lambda builder, i: builder.bitcast(i, DOUBLE))


def _gather(*scalars: Traced) -> Traced:
    builder, vector = scalars[0].builder, ir.VectorType(DOUBLE, len(scalars))(ir.Undefined)
    for index, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar.re, INT32(index))
    return Traced(builder, vector)


def _total(lanes: Traced) -> Traced:
    builder, width = lanes.builder, lanes.width
    shift = width // 2
    while shift:
        mask = ir.VectorType(INT32, width)([i ^ shift for i in range(width)])
        lanes = lanes + Traced(builder, builder.shuffle_vector(lanes.re, lanes.re, mask))
        shift //= 2
    return Traced(builder, builder.extract_element(lanes.re, INT32(0)))


def _totals(*four: Traced) -> Traced:
    """The sum of each of four vectors. Transposing as it goes takes a third of the shuffles."""
    builder = four[0].builder

    def pick(a: Traced, b: Traced, *places: int) -> Traced:
        return Traced(builder, builder.shuffle_vector(a.re, b.re, ir.VectorType(INT32, 4)(places)))

    a, b, c, d = (pick(v, v, 0, 1, 2, 3) + pick(v, v, 4, 5, 6, 7) for v in four)
    ab, cd = (pick(u, v, 0, 4, 2, 6) + pick(u, v, 1, 5, 3, 7) for u, v in ((a, b), (c, d)))
    return pick(ab, cd, 0, 1, 4, 5) + pick(ab, cd, 2, 3, 6, 7)


def select_below(
    a: Traced, b: Traced | float, then: Traced | float, otherwise: Traced | float
) -> Traced:
    """`then` in the lanes where a < b, and `otherwise` in the rest, NaN included."""
    a, b, then, otherwise = a.align(b, then, otherwise)
    builder = a.builder
    below = builder.fcmp_ordered("<", a.re, b.re)
    imag = None if then.im is None else builder.select(below, then.im, otherwise.im)
    return Traced(builder, builder.select(below, then.re, otherwise.re), imag)


vec = traced(_gather)
total = traced(_total)
totals = traced(lambda *four: _totals(*(each.spread(8) for each in four)))
where_below = traced(select_below)
repeat4 = traced(lambda scalar: scalar.spread(4))
repeat8 = traced(lambda scalar: scalar.spread(8))
repeat = repeat8 if WIDTH == 8 else repeat4
count_from = traced(lambda start: _gather(*(start + i for i in range(8))))
real = traced(lambda z: z.real)
imag = traced(lambda z: z.imag)
join = traced(lambda re, im: re.join(im))
magnitude = traced(lambda x: x.call("fabs"))
floor = traced(lambda x: x.call("floor"))
least = traced(lambda a, b: select_below(b, a, b, a))
greatest = traced(lambda a, b: select_below(a, b, b, a))
