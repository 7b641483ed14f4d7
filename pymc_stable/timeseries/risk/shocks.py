"""The innovations of an `ARMA` or a `GARCH` at many draws, as a standard law with its units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm

from pymc_stable._types import Array
from pymc_stable.distributions.stable import StableRV
from pymc_stable.distributions.tempered import TemperedStableRV
from pymc_stable.parameterizations import translate
from pymc_stable.timeseries.garch.elliptical import JointInnovation, correlated
from pymc_stable.timeseries.garch.innovation_law import Innovation
from pymc_stable.timeseries.joint_laws import NORMAL, STABLE, STUDENT
from pymc_stable.timeseries.risk.laws import KnownLaws, Laws, OtherLaws


class Shocks(NamedTuple):
    """The arrays have axes of draws, times and columns, and the last two may have a length of 1."""

    laws: Laws
    centre: Array
    width: Array  # under a joint law, that of each element alone
    factor: Array | None = None  # of a joint law, with one more axis

    def draw(
        self, shape: tuple[int, ...], lean: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """For each draw, path, time and column; and each path's weight."""
        if self.factor is None or not isinstance(self.laws, KnownLaws):
            z, weights = self.laws.draw(shape, lean, rng)
            return self.centre[:, None] + self.width[:, None] * z, weights
        spread, weights = self.laws.draw_spread((*shape[:3], 1), rng)
        z = correlated(self.factor, rng.standard_normal(shape))
        return self.centre[:, None] + spread * z, weights


def shocks_of(
    innovation: Innovation | JointInnovation, drawn: Sequence[list[Array]], times: range
) -> Shocks:
    """`drawn` has the values of the innovation's parameters at each draw."""

    def at_times(values: Sequence[Array], ndim: int) -> Array:
        array = np.array(values)
        array = array.reshape(len(array), *[1] * (ndim - array.ndim + 1), *array.shape[1:])
        return array[:, times.start : times.stop] if array.shape[1] > 1 else array

    zeros = np.zeros((len(drawn), 1, 1))
    if isinstance(innovation, JointInnovation):
        by_parameter = enumerate(zip(*drawn, strict=True), start=1)
        index, centre, factor = (at_times(values, ndim) for ndim, values in by_parameter)
        laws = KnownLaws(innovation.family, index[..., None], zeros, zeros)
        return Shocks(laws, centre, np.linalg.norm(factor, axis=-1), factor)
    if not isinstance(op := innovation.op, (StableRV, TemperedStableRV, pm.StudentT, pm.Normal)):
        sample = innovation.draw(drawn[0], 1000, times.start, 1)[:, 0]
        low, middle, high = np.quantile(sample, [0.25, 0.5, 0.75], axis=0)
        other = OtherLaws(innovation, list(drawn), middle, high - low, times, np.arange(low.size))
        return Shocks(other, zeros + middle, zeros + high - low)
    arguments = zip(*map(innovation.arguments, drawn), strict=True)
    given = [at_times(values, 1 + len(innovation.columns)) for values in arguments]
    given = [array.reshape(*array.shape[:2], -1) for array in given]
    if isinstance(op, pm.Normal):
        return Shocks(KnownLaws(NORMAL, zeros + np.inf, zeros, zeros), *given)
    if isinstance(op, pm.StudentT):
        return Shocks(KnownLaws(STUDENT, given[0], zeros, zeros), *given[1:])
    temper, form = [*given, zeros][4], op.parameterization
    alpha, beta, mu, sigma = translate(*given[:4], source=form, target="S0", temper=temper)
    return Shocks(KnownLaws(STABLE, alpha, beta, temper), mu, sigma)
