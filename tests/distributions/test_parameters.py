"""A parameter that holds NaN is named when the variable is built."""

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_stable import MvStable, RoundedStable, Stable, StateSpace, dims, stats

X = np.array([0.3, 1.2, np.nan, 0.7])
Y = np.array([0.0, 1.0, -2.0, 5.0])
PLACE = r" is NaN in 1 of 4 places, first at \[2\]"
pytestmark = pytest.mark.filterwarnings("error:.*NaN")


def series(noise=None, **options):
    shock, start = Stable.dist(1.5), pm.Normal.dist()
    StateSpace("y", shock, start if noise is None else noise, start, observed=Y, **options)


def named(x):
    return pmd.Normal("c") * pmd.as_xtensor(x, dims=["day"])


BUILDERS = {
    "lagged": (lambda b, x: Stable("y", 1.5, 0, b * x, observed=Y), "mu of Stable" + PLACE),
    "array": (lambda b, x: Stable("y", 1.5, sigma=x), "sigma of Stable" + PLACE),
    "generator": (lambda b, x: Stable("y", iter(x)), "alpha of Stable" + PLACE),
    "a mean": (lambda b, x: Stable("y", 1.5, mu=b - x.mean()), "mu of Stable is NaN, so"),
    "shared": (lambda b, x: Stable.dist(1.5, b * pytensor.shared(x)), "beta of Stable" + PLACE),
    "dims": (lambda b, x: dims.Stable("y", 1.5, mu=named(x)), "mu of Stable" + PLACE),
    "rounded": (lambda b, x: RoundedStable("y", 1.5, width=b + x), "width of RoundedStable"),
    "centre": (lambda b, x: MvStable("y", 1.5, mu=b * x, tau=np.eye(4)), "mu of MvStable" + PLACE),
    "scale": (lambda b, x: MvStable("y", 1.5, scale=pt.diag(b + x)), r"scale of Mv.*\[2, 2\]"),
    "series": (lambda b, x: series(mu=b * x), "mu of StateSpace" + PLACE),
    "noise": (lambda b, x: series(pm.Normal.dist(0, b + x)), "sigma of noise_dist" + PLACE),
    "stable noise": (lambda b, x: series(Stable.dist(1.5, mu=b * x)), "mu of Stable" + PLACE),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_one_warning_at_the_users_line(kind):
    build, message = BUILDERS[kind]
    with pm.Model(coords={"day": range(4)}):
        build(pm.HalfFlat("b"), np.nan_to_num(X, nan=1.0))
    with pm.Model(coords={"day": range(4)}), pytest.warns(UserWarning, match=message) as caught:
        build(pm.HalfFlat("b"), X)
    assert [w.filename for w in caught if "NaN" in str(w.message)] == [__file__]


def test_a_nested_model():
    with pm.Model():
        slope = pm.Normal("slope")
        with pm.Model("inner"), pytest.warns(UserWarning, match="mu of Stable" + PLACE):
            Stable("y", 1.5, 0, slope * X)


def test_nan_that_the_graph_leaves_out_gets_no_warning():
    with pm.Model() as model:
        slope, x, seen = pm.Flat("slope"), pt.constant(X), ~np.isnan(X)
        Stable("picked", 1.5, 0, slope * x[seen], observed=Y[seen])
        Stable("filled", 1.5, 0, slope * pt.where(pt.isnan(x), 0, x), observed=Y)
    want = stats.logpdf([*Y[seen], *Y], 1.5, 0, [*X[seen], *np.nan_to_num(X)]).sum()
    assert model.compile_logp(mode="FAST_COMPILE")({"slope": 1.0}) == pytest.approx(want)
    assert Stable.dist(1.5, mu=pt.dscalar() * X).type.shape == (4,)  # it has no value yet
