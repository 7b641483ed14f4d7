"""Any standard stable law as a finite mixture of narrow Gaussians, side by side.

The scores need no mixing variables, so they can take this in place of a form that is only close to
the law, or that needs a grid in three dimensions. With l the log-density, a component's width is in
proportion to `(l'^4 + l''^2)^(-1/4)`, the distance over which the density changes. So the relative
error is as small in either tail, and in the spike of a small alpha, as in the body.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammaln

from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable._types import Array

_GAP = 0.5  # between neighbours, in those distances
_GROWTH = 0.2  # from one gap to the next, at most, or a component would swamp a light tail
_WIDTH = 0.65  # a standard deviation, in gaps. The sum then ripples by 5e-4.
_PROBE_STEP = 0.02  # in asinh(x), between the points that find the distances
_DEPTH = 40.0  # a light tail is followed until it is this far below the heavy one's end
_SPIKED = 0.8  # below this alpha, the detail lies about zeta
_NEIGHBOURS = 4  # on each side, whose density reaches a component's mean


class Components(NamedTuple):
    """In the order of their means."""

    mean: Array
    sd: Array
    weight: Array


def location_mixture(alpha: float, beta: float, reach: float) -> Components:
    """The law in S0, as far as `reach` from its centre. Alpha is below 2."""
    centre = -beta * math.tan(math.pi * alpha / 2) if alpha < _SPIKED else 0.0
    unit = math.exp((gammaln(1 / alpha) - gammaln(3 / alpha)) / 2)  # the peak's width, if symmetric
    unit *= 0.01 if alpha < _SPIKED else 1.0

    def density_at(x: Array) -> Array:
        return with_partials(Request(DENSITY, alpha < _SPIKED), x, np.array(alpha), np.array(beta))

    count = math.ceil(math.asinh(reach / unit) / _PROBE_STEP)
    probes = _PROBE_STEP * np.arange(-count, count + 1)
    log_density, slope = density_at(unit * np.sinh(probes))[:2]
    is_kept = log_density > max(log_density[0], log_density[-1]) - _DEPTH
    probes, stretch = probes[is_kept], unit * np.cosh(probes[is_kept])
    slope = slope[is_kept] * stretch  # in the probes' own coordinate, where nothing underflows
    bend = np.gradient(slope, probes) - slope * np.tanh(probes)
    gaps, cone = (
        _GAP * stretch / np.sqrt(np.hypot(slope**2, bend)),
        _GROWTH * unit * np.sinh(probes),
    )
    gaps = np.minimum.accumulate(gaps - cone) + cone
    gaps = np.minimum.accumulate((gaps + cone)[::-1])[::-1] - cone
    number = cumulative_trapezoid(stretch / gaps, probes, initial=0)
    mean = unit * np.sinh(np.interp(np.arange(number[-1]), number, probes))

    gaps, density = np.gradient(mean), np.exp(density_at(mean)[0])
    sd, weight = _WIDTH * gaps, density * gaps
    near = np.arange(mean.size)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    is_inside, near = (near >= 0) & (near < mean.size), near.clip(0, mean.size - 1)
    heights = is_inside * np.exp(-(((mean[:, None] - mean[near]) / sd[near]) ** 2) / 2) / sd[near]
    for _ in range(2):  # Richardson and Lucy's iteration undoes the blurring
        weight *= density * math.sqrt(2 * math.pi) / (heights * weight[near]).sum(axis=1)
    return Components(centre + mean, sd, weight / weight.sum())
