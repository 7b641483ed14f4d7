"""The factorial of eight real numbers at once, with its logarithmic derivative."""

from pymc_stable._kernels.jit.decorators import inline
from pymc_stable._kernels.simd.elementary import polynomial
from pymc_stable._kernels.simd.lanes import Vec8, lane, repeat8, where_below
from pymc_stable._kernels.simd.tracing import traced

# The Taylor series of 1 / Gamma(3/2 + u). What it leaves out is under 1e-17 for |u| <= 1/2.
_SERIES = (
    1.1283791670955126,
    -0.0411745264452831,
    -0.5266544355255445,
    0.17510202604393457,
    0.050966860247706074,
    -0.042155169368535604,
    0.006612897826824127,
    0.002120731442572938,
    -0.0011107302545948906,
    0.00015235762076747688,
    2.5355204923814165e-05,
    -1.3896805717913756e-05,
    2.1562032905141724e-06,
    5.7942640540526726e-08,
    -8.913551118311116e-08,
    1.7103469415915374e-08,
    -9.313686445241901e-10,
    -2.6804741033496623e-10,
    7.458932233316326e-11,
)
_SLOPE = [n * c for n, c in enumerate(_SERIES)][1:]

_fraction = traced(lambda x: x - x.call("floor"))
_inverse = traced(lambda fraction: polynomial(fraction - 0.5, _SERIES))
_inverse_slope = traced(lambda fraction: polynomial(fraction - 0.5, _SLOPE))


@inline
def factorial(x: Vec8) -> tuple[Vec8, Vec8]:
    """Gamma(1 + x) and digamma(1 + x), for x >= 0 that rises from lane to lane.

    It multiplies up from the fractional part, so its cost grows with x and its error hardly does.
    """
    factor = _fraction(x)
    inverse = _inverse(factor)
    value = repeat8(1.0) / inverse
    slope = -_inverse_slope(factor) * value * value
    last = x + 0.5
    for _ in range(int(lane(x, 7))):
        factor += 1.0
        slope = where_below(factor, last, slope * factor + value, slope)
        value = where_below(factor, last, value * factor, value)
    return value, slope / value
