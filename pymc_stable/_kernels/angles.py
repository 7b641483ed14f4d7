"""The angle pi alpha / 2, on which every formula for a stable law depends."""

import math

from pymc_stable._kernels.jit.decorators import shared
from pymc_stable._types import Namespace, Numeric

HALF_PI = math.pi / 2


@shared
def sincos_half_pi(alpha: Numeric, xp: Namespace) -> tuple[Numeric, Numeric]:
    """The sine and cosine of pi alpha / 2, each accurate beside its zeros."""
    return xp.sin(HALF_PI * xp.minimum(alpha, 2 - alpha)), xp.sin(HALF_PI * (1 - alpha))
