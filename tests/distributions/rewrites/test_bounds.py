"""Censored and truncated Stables: right, and with tails computed only where they are needed."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_stable import Stable, stats
from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable.distributions.ops.standard import StandardStable

Y = np.array([-2.0, -2.0, -1.5, 0.3, 2.9, 3.0, 3.0])
SLOPES = np.linspace(-1, 1, Y.size)
POINT = np.array([1.4, 0.3, 0.2, 1.1])
MODE = pytensor.compile.mode.Mode("py", "fast_run").excluding("fusion")


def expected(wrapper, law, lower, upper):
    lower, upper = (-np.inf if lower is None else lower), (np.inf if upper is None else upper)
    logp = stats.logpdf(Y, *law)
    if wrapper is pm.Truncated:
        return logp - np.log(stats.cdf(upper, *law) - stats.cdf(lower, *law))
    logp = np.where(upper == Y, stats.logsf(Y, *law), logp)
    return np.where(lower == Y, stats.logcdf(Y, *law), logp)


@pytest.mark.parametrize("wrapper", [pm.Censored, pm.Truncated])
@pytest.mark.parametrize(
    ("lower", "upper", "slopes"),
    [(-2, 3, 1), (None, 3, 1), (-2, None, SLOPES), (np.minimum(Y, -1.5), 3, 1)],
    ids=["both", "upper", "regression", "a bound each"],
)
def test_values_gradients_and_the_number_of_tails(wrapper, lower, upper, slopes, monkeypatch):
    def law(p):
        return p[0], p[1], p[2] * slopes, p[3]

    v = pt.dvector()
    logp = pm.logp(wrapper.dist(Stable.dist(*law(v)), lower=lower, upper=upper, shape=Y.size), Y)
    function = pytensor.function([v], [logp, pt.grad(logp.sum(), v)], mode=MODE)
    tails, run = [], StandardStable.on_arrays

    def count(op, z, *parameters):
        tails.append(np.isfinite(z).sum() * (op.kind != DENSITY))
        return run(op, z, *parameters)

    monkeypatch.setattr(StandardStable, "on_arrays", count)
    got, gradient = function(POINT)
    np.testing.assert_allclose(got, expected(wrapper, law(POINT), lower, upper), rtol=1e-12)
    ahead, behind = (
        np.array([expected(wrapper, law(p), lower, upper).sum() for p in POINT + step * np.eye(4)])
        for step in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(gradient, (ahead - behind) / 2e-6, atol=1e-7)
    if np.size(lower) == np.size(slopes) == 1:
        assert 0 < sum(tails) <= 2
    elif wrapper is pm.Censored:
        assert 0 < sum(tails) <= np.isin(Y, [-2, -1.5, 3]).sum()


def test_a_censored_value_beyond_its_bounds_is_impossible():
    law = pm.Censored.dist(Stable.dist(1.5), lower=-1, upper=1)
    logp = pm.logp(law, [-1.1, 1.1]).eval(mode=MODE)
    np.testing.assert_array_equal(logp, -np.inf)
    crossed = pm.Censored.dist(Stable.dist(1.5), lower=1, upper=-1)
    with pytest.raises(pm.logprob.utils.ParameterValueError, match="lower_bound <= upper_bound"):
        pm.logp(crossed, 0.0).eval(mode=MODE)
