"""A predictive law in which, given each draw, a value is a weighted sum of independent shocks."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.parameterizations import tangent
from pymc_stable.timeseries.joint_laws import NORMAL, STABLE
from pymc_stable.timeseries.risk.laws import KnownLaws, Laws
from pymc_stable.timeseries.risk.mixture import tail_of_mixture
from pymc_stable.timeseries.risk.simulation import simulated_tails

_TIMES_AT_ONCE = 32


class Linear(NamedTuple):
    """Its arrays have an axis of draws, and then one of the times that are forecast."""

    location: Array
    scales: Array  # with a last axis of shocks. They have signs.
    laws: Laws
    shares: Array  # of the draws
    runs: Indices | None = None  # as in `simulated_tails`

    def tails(self, probs: Array, rng: np.random.Generator, *, may_be_exact: bool = True) -> Array:
        """As `simulated_tails` gives them, for each time. The errors of exact ones are 0."""
        if may_be_exact and (one := self._with_one_shock()):
            law = one.laws, one.location, one.scales[..., 0], self.shares
            found = np.stack([tail_of_mixture(*law, prob) for prob in probs], axis=1)
            return np.concatenate([found, np.zeros(found.shape)])
        # Each time's shocks need weights of their own, unless all times can share them.
        step = 1 if self.laws.varies() else _TIMES_AT_ONCE
        tails, sides = [], self.laws.sides_with_no_mean()[:, None]
        for first in range(0, self.location.shape[1], step):
            sample = partial(self._sample, times := slice(first, first + step), rng)
            tails.append(
                simulated_tails(
                    sample, self.scales[0, times].size, self.shares, sides, probs, self.runs
                )
            )
        return np.concatenate(tails, axis=-1)

    def _sample(self, times: slice, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        scales = self.scales[:, times]
        z, weights = self.laws.at_times(times).draw(
            (len(scales), count, 1, scales.shape[2]), scales.sum(axis=(0, 1)), rng
        )
        return (self.location[:, times, None] + scales @ z[:, :, 0].mT).mT, weights

    def _with_one_shock(self) -> "Linear | None":
        """The same, with a positive scale, if the sum has a law with a cdf."""
        laws, scales = self.laws, self.scales
        if laws.varies() or not laws.has_cdf():
            return None
        if scales.shape[2] == 1 and ((scales >= 0).all() or (scales <= 0).all()):
            return self._replace(
                scales=np.abs(scales), laws=laws if scales.max() > 0 else laws.reflected()
            )
        if not isinstance(laws, KnownLaws):
            return None
        alpha, first = laws.tail_index[..., :1], laws.of_shocks(np.arange(1))
        if laws.family == NORMAL:
            return self._replace(scales=np.linalg.norm(scales, axis=2, keepdims=True), laws=first)
        if laws.family != STABLE or laws.temper.any() or (laws.tail_index != alpha).any():
            return None
        powers = np.abs(scales) ** alpha
        total = powers.sum(axis=2, keepdims=True)
        beta = (np.sign(scales) * laws.beta * powers).sum(axis=2, keepdims=True) / total
        if np.ptp(beta, axis=1).any() or (laws.beta.any() and (alpha == 1).any()):
            return None
        scale = total ** (1 / alpha)
        skew = beta * scale - (laws.beta * scales).sum(axis=2, keepdims=True)
        shift = np.where(skew == 0, 0, skew * tangent(alpha))[..., 0]  # S0 is not closed under sums
        return Linear(
            self.location + shift, scale, first._replace(beta=beta[:, :1].clip(-1, 1)), self.shares
        )
