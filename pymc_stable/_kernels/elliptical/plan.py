"""The standard elliptical law in d dimensions, whose characteristic function is exp(-|t|^alpha).

With a = alpha / 2, h = d / 2 and x = log(r^2 / 4), its density at radius r is F(x) / (4 pi)^h:

    F(x) = 1 / (2 pi i) * integral of Gamma(s) R(h - s) exp(-s x) ds,   0 < Re s < h + a,
    R(w) = Gamma(1 + w / a) / Gamma(1 + w).

At alpha = 2, R is 1 and F is the Gaussian exp(-e^x). Near there the power tail is as faint as
2 - alpha, and would drown in the Gaussian's rounding. So the methods put R - 1 for R, and the
Gaussian is added back at the end.
"""

from typing import NamedTuple

from pymc_stable._kernels.jit.decorators import inline

_NEARLY_GAUSSIAN = 1.8  # below this alpha, keeping the Gaussian in costs the tail under a digit


class EllipticalPlan(NamedTuple):
    a: float
    h: float
    stretch: float  # 1 / a - 1
    less_gaussian: bool


@inline
def make_plan(alpha: float, dimensions: float) -> EllipticalPlan:
    return EllipticalPlan(alpha / 2, dimensions / 2, (2 - alpha) / alpha, alpha > _NEARLY_GAUSSIAN)
