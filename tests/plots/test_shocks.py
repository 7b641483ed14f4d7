"""`plot_fit` on ARMA and GARCH."""

import numpy as np
import pymc as pm
import pytest
import scipy.stats
from matplotlib import pyplot

from pymc_stable import ARMA, GARCH, MvStable, Stable, plot_fit, stats
from tests.reference.garch import recursion
from tests.timeseries.results import result

TABLE = stats.rvs(1.7, size=(300, 2), rng=0)
SCALE = {"floor": 0.1, "reaction": 0.15, "memory": 0.7, "first_scale": 1.0, "ar": [0.3]}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    ("dist", "law"),
    [
        (
            lambda: Stable.dist(1.6, -0.5, sigma=2),
            stats.levy_stable(1.6, -0.5, loc=0.5 * np.tan(0.8 * np.pi)),
        ),
        (lambda: pm.StudentT.dist(4, sigma=2), scipy.stats.t(4)),
        (lambda: MvStable.dist(1.6, scale=[[4, 1], [1, 4]]), stats.levy_stable(1.6, 0)),
    ],
    ids=["stable", "Student-t", "joint"],
)
def test_the_tails_are_those_of_the_shocks_and_of_their_law(dist, law):
    with pm.Model():
        GARCH("y", dist(), **SCALE, observed=TABLE)
        body, left, right = plot_fit(result(3))
    runs = (recursion(y, **SCALE) for y in TABLE.T)
    z = np.concatenate([((y - location) / s)[1:] / 2 for y, location, s in runs])
    x, density = body.lines[0].get_data()
    np.testing.assert_allclose(density, law.pdf(x), 1e-9)
    for axis, side, tail in ((left, -1, law.cdf), (right, 1, law.sf)):
        assert axis.lines[0].get_xdata()[-1] == pytest.approx((side * (z - np.median(z))).max())
        x, curve = axis.lines[1].get_data()
        np.testing.assert_allclose(curve, tail(np.median(z) + side * x), 1e-8)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_any_law_with_gaps_and_among_several_series():
    y = np.random.default_rng(0).laplace(size=3000)
    with pm.Model():
        ARMA("y", pm.Laplace.dist(0, 1), observed=np.r_[y, np.nan])
        ARMA("other", pm.Normal.dist(), observed=y)
        with pytest.raises(ValueError, match="var_name"):
            plot_fit(result())
        right = plot_fit(result(y_unobserved=[500.0]), "y")[2]
    (x, share), curve = right.lines[0].get_data(), right.lines[1].get_data()
    assert x.max() < 10
    np.testing.assert_allclose(share[:800], np.interp(x[:800], *curve), 0.15)
