"""exp, log and sine on `Lanes`, right to a unit or two in the last place.

numba has vector versions only with Intel's SVML. These cost about a nanosecond a lane, a fifth
or less of the C library's scalar ones. Each reduces its argument, then sums a Taylor series.
`exp` and `log` hand a plain number to the C library, so one formula can serve it and `Lanes`.
"""

import math
from collections.abc import Sequence

from llvmlite import ir

from pymc_stable._kernels.simd.lanes import select_below
from pymc_stable._kernels.simd.tracing import INT64, Traced, traced

# Each constant is split so that its head times a moderate integer is exact.
_LOG2_HEAD, _LOG2_REST = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI_HEAD, _HALF_PI_REST = 1.5707963267341256, 6.077100506506192e-11
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_EXP_RANGE = 708.0  # beyond it, exp leaves the normal doubles
_TAN_PI_BY_8 = math.sqrt(2) - 1


def polynomial(x: Traced, coefficients: Sequence[float]) -> Traced:
    """Horner's rule on the even and odd terms apart, which halves its latency."""
    square = x * x

    def horner(terms: Sequence[float]) -> Traced | float:
        return terms[0] if len(terms) == 1 else horner(terms[1:]) * square + terms[0]

    return x * horner(coefficients[1::2]) + horner(coefficients[0::2])


def _shift_bits(x: Traced, instruction: str) -> Traced:
    integers = ir.VectorType(INT64, x.width)
    shift = getattr(x.builder, instruction)
    moved = shift(x.builder.bitcast(x.re, integers), integers([_MANTISSA_BITS] * x.width))
    if instruction == "lshr":
        return Traced(x.builder, x.builder.uitofp(moved, x.re.type))
    return Traced(x.builder, x.builder.bitcast(moved, x.re.type))


def _power_of_two(integer: Traced) -> Traced:
    # Adding 2^52 leaves the biased exponent in the lowest bits.
    return _shift_bits(integer + (2.0**_MANTISSA_BITS + _EXPONENT_BIAS), "shl")


def _cis(angle: Traced) -> Traced:
    """cos + i sin. An angle past 1e6 loses digits, but the result stays bounded."""
    turns = (angle * (2 / math.pi)).call("rint")
    rest = (angle - turns * _HALF_PI_HEAD) - turns * _HALF_PI_REST
    rest = select_below(rest.call("fabs"), 1.0, rest, 0.0)
    square = rest * rest
    sine_terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
    cosine_terms = [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]
    sine = rest + rest * square * polynomial(square, sine_terms)
    cosine = 1.0 + square * polynomial(square, cosine_terms)
    quadrant = turns - 4.0 * (turns * 0.25).call("floor")
    odd = turns - 2.0 * (turns * 0.5).call("floor")
    turned = select_below(odd, 0.5, cosine.join(sine), (-sine).join(cosine))
    return select_below(quadrant, 1.5, turned, -turned)


def _acute_sine(angle: Traced) -> Traced:
    """For |angle| <= pi / 2, which needs no reduction."""
    square, terms = angle * angle, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)]
    return angle + angle * square * polynomial(square, terms)


def _exp(x: Traced) -> Traced:
    """Real or complex. It flushes to 0 below exp(-708) and saturates above exp(708)."""
    if x.im is not None:
        return _exp(x.real) * _cis(x.imag)
    if x.width == 1:
        return x.call("exp")
    x = select_below(-x, -_EXP_RANGE, _EXP_RANGE, x)
    twos = (x * (1 / math.log(2))).call("rint")
    rest = (x - twos * _LOG2_HEAD) - twos * _LOG2_REST
    series = 1.0 + rest * polynomial(rest, [1 / math.factorial(k) for k in range(1, 14)])
    return select_below(x, -_EXP_RANGE, 0.0, series * _power_of_two(twos))


def _complex_log(z: Traced) -> Traced:
    """It squares neither part, so any normal size will do."""
    across, up = z.real.call("fabs"), z.imag.call("fabs")
    larger = select_below(across, up, up, across)
    ratio = select_below(across, up, across, up) / larger
    rest = select_below(ratio, _TAN_PI_BY_8, ratio, (ratio - 1.0) / (ratio + 1.0))
    angle = rest * polynomial(rest * rest, [(-1) ** k / (2 * k + 1) for k in range(20)])
    angle = select_below(ratio, _TAN_PI_BY_8, angle, angle + math.pi / 4)
    angle = select_below(across, up, math.pi / 2 - angle, angle)
    angle = select_below(z.real, 0.0, math.pi - angle, angle)
    size = _log(larger) + 0.5 * _log1p(ratio * ratio)
    return size.join(select_below(z.imag, 0.0, -angle, angle))


def _reciprocal(z: Traced) -> Traced:
    """Of a complex number whose square may overflow."""
    shrink = z.align(1.0)[1] / (z.real.call("fabs") + z.imag.call("fabs"))
    re, im = z.real * shrink, z.imag * shrink
    return re.join(-im) * (shrink / (re * re + im * im))


def _log(x: Traced) -> Traced:
    """For complex or positive normal x. log(m) = 2 atanh((m - 1) / (m + 1)), with m near 1."""
    if x.im is not None:
        return _complex_log(x)
    if x.width == 1:
        return x.call("log")
    twos = _shift_bits(x * math.sqrt(2), "lshr") - _EXPONENT_BIAS
    mantissa = x * _power_of_two(-twos)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    higher = ratio * square * polynomial(square, [2 / (2 * k + 1) for k in range(1, 11)])
    return twos * _LOG2_HEAD + (2.0 * ratio + (higher + twos * _LOG2_REST))


def _wide_log(x: Traced) -> Traced:
    """For any positive finite x, subnormal or near overflow too. It is NaN unless x > 0."""
    twos = select_below(x, 1e-290, 128.0, select_below(-x, -1e290, -128.0, 0.0))
    return select_below(-x, 0.0, _log(x * _power_of_two(twos)) - twos * math.log(2), math.nan)


def _log1p(x: Traced) -> Traced:
    rounded = 1.0 + x
    return _log(rounded) + (x - (rounded - 1.0)) / rounded


def _exp_remainder(w: Traced) -> Traced:
    """(exp(w) - 1 - w) / w^2, for real or complex |w| <= 1/2."""
    return polynomial(w, [1 / math.factorial(k + 2) for k in range(14)])


def _small_exp(z: Traced) -> Traced:
    """Sixteen terms of the series at a complex z, reduced by z^2 = 2 Re(z) z - |z|^2."""
    twice, square = 2.0 * z.real, z.real * z.real + z.imag * z.imag
    slope, rest = z.real.align(1 / math.factorial(15), 1 / math.factorial(14))[1:]
    for k in range(13, -1, -1):
        slope, rest = rest + twice * slope, 1 / math.factorial(k) - square * slope
    return z * slope + rest


cis, exp, log, log1p = traced(_cis), traced(_exp), traced(_log), traced(_log1p)
acute_sine, exp_remainder = traced(_acute_sine), traced(_exp_remainder)
small_exp, wide_log = traced(_small_exp), traced(_wide_log)
reciprocal, sqrt = traced(_reciprocal), traced(lambda x: x.call("sqrt"))
norm = traced(lambda z: z * z if z.im is None else z.real * z.real + z.imag * z.imag)
