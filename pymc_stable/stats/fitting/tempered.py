"""The tempered law's likelihood, and its maximisation, which begins beside the stable fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_stable._kernels.tempered.entry import EVALUATE
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA
from pymc_stable._types import Array
from pymc_stable.stats.fitting.likelihood import Likelihood
from pymc_stable.stats.fitting.newton import climb, climb_roughly
from pymc_stable.stats.fitting.search import Climb

TEMPER = 4
MOST_TEMPER = 100.0  # no sample tells a larger one from a Gaussian
_LEAST_THINNING = 1e-9  # temper^min(alpha, 1), to which the likelihood's change is proportional
# Starts along the ridge on which the two trade off: (a share of the stable alpha, temper).
_ALONG_THE_RIDGE = ((0.85, 0.15), (0.45, 0.4), (0.5, 1.5))


@dataclass(frozen=True)
class TemperedLikelihood(Likelihood):
    """Its fifth parameter is temper, whose coordinate is its logarithm."""

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        tempers = np.log(_LEAST_THINNING) / self.alphas[0], np.log(MOST_TEMPER)
        every = np.array([self.alphas, (-1, 1), (-np.inf, np.inf), (-100, 100), tempers])
        low, high = every[self.free].T
        return low, high

    def parameters(self, coordinates: Array) -> Array:
        every = super().parameters(coordinates)
        if self.free[TEMPER]:  # the bound itself, with no rounding
            every[TEMPER] = min(every[TEMPER], MOST_TEMPER)
        return every

    def _logs(self, kind: int, z: Array, *shape: Array) -> Array:
        kind += FROM_ZETA * (self.parameterization != "S0")
        return EVALUATE.pointwise((z, *map(np.asarray, shape)), kind)


def best_tempered(asked: TemperedLikelihood, stable: Array, incumbent: float) -> Climb:
    """The best optimum found from the stable estimates. One below `incumbent` may be left rough."""
    alpha, beta, mu, sigma = stable
    # The first start tempers only the farthest point, so it finds any rise from temper = 0.
    slight = 0.3 / max(np.abs(asked.data - mu).max() / sigma, 1.0)
    starts = [np.array([min(alpha, 1.98), 0.999 * beta, mu, sigma, slight])]
    for share, temper in _ALONG_THE_RIDGE:
        starts.append(np.array([share * alpha, beta / 2, mu, sigma, temper]))

    rough: list[Climb] = []
    for start in starts:
        to_beat = max([incumbent, *(each.value for each in rough)])
        rough.append(
            Climb(asked, climb_roughly(asked, asked.coordinates(start), *asked.bounds, to_beat))
        )
    top = max(rough, key=lambda each: each.value)
    return Climb(asked, climb(asked, top.optimum.point, *asked.bounds))
