"""Arithmetic on short vectors of doubles, traced into LLVM instructions.

LLVM's own vectoriser gives up on loops that call exp or sin, or that look up a table. Kernels
therefore hold their vectors explicitly, in the numba type `Lanes`. LLVM maps one onto whatever
registers the processor has.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FUSE = ("contract",)  # allow fused multiply-adds, and no other reordering

# What an intrinsic gives numba: its signature, and a function that emits its instructions.
Typed = tuple[Signature, Callable[..., ir.Value]]
Values = Sequence[ir.Value]


class Lanes(types.Type):
    """The numba type of `width` real or complex numbers that are operated on together."""

    def __init__(self, width: int, is_complex: bool = False) -> None:
        self.width, self.is_complex = width, is_complex
        super().__init__(name=f"{'Complex' if is_complex else 'Real'}Lanes{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: Lanes) -> None:
        part = ir.VectorType(DOUBLE, lanes.width)
        layout = ir.LiteralStructType([part, part]) if lanes.is_complex else part
        super().__init__(manager, lanes, layout)


@dataclass
class Traced:
    """A scalar or vector whose operators emit instructions. `im` is None if it is real."""

    builder: ir.IRBuilder
    re: ir.Value
    im: ir.Value = None

    @property
    def width(self) -> int:
        return getattr(self.re.type, "count", 1)

    @property
    def real(self) -> "Traced":
        return Traced(self.builder, self.re)

    @property
    def imag(self) -> "Traced":
        return Traced(self.builder, self.im)

    def join(self, imag: "Traced") -> "Traced":
        """The complex number with this real part."""
        real, imag = self.align(imag)
        return Traced(self.builder, real.re, imag.re)

    def align(self, *others: "Traced | float") -> list["Traced"]:
        """Return this and the others, Python floats included, at one width."""
        every = [
            o if isinstance(o, Traced) else Traced(self.builder, DOUBLE(float(o)))
            for o in (self, *others)
        ]
        width = max(o.width for o in every)
        return [o.spread(width) for o in every]

    def spread(self, width: int) -> "Traced":
        if self.width == width:
            return self
        if self.im is not None:
            return self.real.spread(width).join(self.imag.spread(width))
        if isinstance(self.re, ir.Constant):  # which takes no instruction
            return Traced(self.builder, ir.VectorType(DOUBLE, width)([self.re] * width))
        empty = ir.VectorType(DOUBLE, width)(ir.Undefined)
        first = self.builder.insert_element(empty, self.re, INT32(0))
        mask = ir.VectorType(INT32, width)([0] * width)
        return Traced(self.builder, self.builder.shuffle_vector(first, empty, mask))

    def call(self, name: str) -> "Traced":
        """Apply one of LLVM's functions of one real argument, such as floor."""
        suffix = "f64" if self.width == 1 else f"v{self.width}f64"
        kind = ir.FunctionType(self.re.type, [self.re.type])
        declared = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.{suffix}"
        )
        return Traced(self.builder, self.builder.call(declared, [self.re]))

    def _emit(self, instruction: str, other: "Traced") -> "Traced":
        emit = getattr(self.builder, instruction)
        return Traced(self.builder, emit(self.re, other.re, flags=_FUSE))

    def __add__(self, other: "Traced | float") -> "Traced":
        a, b = self.align(other)
        real = a._emit("fadd", b)
        if a.im is not None and b.im is not None:
            return real.join(a.imag + b.imag)
        return Traced(self.builder, real.re, b.im if a.im is None else a.im)

    def __mul__(self, other: "Traced | float") -> "Traced":
        a, b = self.align(other)
        if a.im is None:
            return a._emit("fmul", b) if b.im is None else (a * b.real).join(a * b.imag)
        if b.im is None:
            return b * a
        return (a.real * b.real - a.imag * b.imag).join(a.real * b.imag + a.imag * b.real)

    def __truediv__(self, real: "Traced | float") -> "Traced":
        a, b = self.align(real)
        if b.im is not None:
            raise TypeError("Lanes cannot be divided by a complex number")
        return a._emit("fdiv", b) if a.im is None else (a.real / b).join(a.imag / b)

    def __neg__(self) -> "Traced":
        imag = None if self.im is None else self.builder.fneg(self.im)
        return Traced(self.builder, self.builder.fneg(self.re), imag)

    def __sub__(self, other: "Traced | float") -> "Traced":
        return self + -other

    def __rsub__(self, other: float) -> "Traced":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def traced(function: Callable[..., Traced]) -> Callable:
    """Turn a function of `Traced` values into one that kernels call on `Lanes` and scalars."""

    def typing(context: Context, *given: types.Type) -> Typed:
        result = _result_type(function, given)

        def generate(
            target: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> ir.Value:
            each = cgutils.unpack_tuple(builder, values[0], len(given))
            return _generate(function, target, builder, given, each)

        return result(types.StarArgTuple.from_types(given)), generate

    typing.__name__ = function.__name__
    return intrinsic(typing)


@functools.cache
def _result_type(function: Callable[..., Traced], given: Sequence[types.Type]) -> types.Type:
    """Find out by a dry run, whose instructions are thrown away."""
    scratch = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "scratch")
    builder = ir.IRBuilder(scratch.append_basic_block())
    zero, placeholders = DOUBLE(0.0), []
    for kind in given:
        is_complex = isinstance(kind, types.Complex) or getattr(kind, "is_complex", False)
        scalar = Traced(builder, zero, zero if is_complex else None)
        placeholders.append(scalar.spread(getattr(kind, "width", 1)))
    result = function(*placeholders)
    if result.width == 1:
        return types.float64
    return Lanes(result.width, result.im is not None)


def _generate(
    function: Callable[..., Traced],
    target: BaseContext,
    builder: ir.IRBuilder,
    given: Sequence[types.Type],
    values: Values,
) -> ir.Value:
    arguments = []
    for kind, value in zip(given, values, strict=True):
        if isinstance(kind, types.Complex) or getattr(kind, "is_complex", False):
            arguments.append(Traced(builder, *(builder.extract_value(value, i) for i in (0, 1))))
        elif isinstance(kind, Lanes):
            arguments.append(Traced(builder, value))
        else:
            arguments.append(Traced(builder, target.cast(builder, value, kind, types.float64)))
    result = function(*arguments)
    if result.im is None:
        return result.re
    return cgutils.make_anonymous_struct(builder, [result.re, result.im])


def _overload(
    symbol: Callable, function: Callable[..., Traced], operands: Sequence[tuple[type, ...]]
) -> None:
    def result(*given: types.Type) -> types.Type | None:
        if any(isinstance(kind, Lanes) for kind in given) and all(
            isinstance(kind, Lanes | types.Number) for kind in given
        ):
            return _result_type(function, given)
        return None

    def generate(
        target: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return _generate(function, target, builder, signature.args, values)

    # numba reads the typer's argument names, so it cannot take *args.
    typer = (lambda a: result(a)) if len(operands[0]) == 1 else (lambda a, b: result(a, b))
    type_callable(symbol)(lambda context: typer)
    for kinds in operands:
        lower_builtin(symbol, *kinds)(generate)


_PAIRS = [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]
for _name in ("add", "sub", "mul", "truediv"):
    _overload(getattr(operator, _name), getattr(operator, _name), _PAIRS)
    _overload(getattr(operator, "i" + _name), getattr(operator, _name), _PAIRS)
_overload(operator.neg, operator.neg, [(Lanes,)])
