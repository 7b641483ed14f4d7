"""`TemperedStable` with the rest of PyMC."""

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError
from scipy import stats as scipy_stats
from xarray import DataArray

import pymc_stable as pm_stable
from pymc_stable import TemperedStable, dims, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.distributions.ops.tempered import StandardTempered
from pymc_stable.distributions.stable import StableRV
from tests.steps.chains import assert_within_four, errors_from_exact

LAW = {"alpha": 0.9, "beta": -0.3, "mu": 1.0, "sigma": 2.0, "temper": 0.3}
DATA = stats.rvs(**LAW, size=60, rng=0)


def value(graph):
    return graph.eval(mode=UNCOMPILED)


def test_its_functions_are_those_of_stats():
    law = LAW | {"temper": np.array([0.0, 0.3])}
    dist, q = TemperedStable.dist(**law), np.array([0, 1e-9, 0.4, 1])
    for ours, theirs, at in [
        (pm.logp, stats.logpdf, DATA),
        (pm.logcdf, stats.logcdf, np.append(DATA, [np.inf, -np.inf])),
        (pm.logccdf, stats.logsf, DATA),
        (pm.icdf, stats.ppf, q),
    ]:
        assert_allclose(value(ours(dist, at[:, None])), theirs(at[:, None], **law), rtol=1e-12)
    assert not isinstance(dist.owner.op, StableRV)


@pytest.mark.parametrize("bad", [{"temper": -0.1}, {"temper": 2e4}, {"alpha": 0.01}, {"sigma": 0}])
def test_parameters_out_of_range(bad):
    dist = TemperedStable.dist(**LAW | bad)
    for function in (pm.logp, pm.logcdf, pm.icdf):
        with pytest.raises(ParameterValueError, match="temper"):
            value(function(dist, 0.5))
    assert np.isnan(pm.draw(dist, mode=UNCOMPILED))


def test_what_it_says_of_doubtful_input():
    for family in (TemperedStable, dims.TemperedStable):
        with pytest.raises(ValueError, match="no form 'B'"):
            family.dist(1.5, temper=0.1, parameterization="B")
        with pytest.raises(TypeError, match="temper"):
            family.dist(1.5)
        with pytest.warns(UserWarning, match="temper of TemperedStable is NaN"):
            family.dist(1.5, temper=np.nan)
    tied = np.append(DATA, np.zeros(30))
    with pm.Model() as model:
        with pytest.warns(UserWarning, match="y has ties"):
            TemperedStable("y", **LAW, observed=tied)
        pm.Truncated("z", TemperedStable.dist(**LAW), -99, 99, observed=tied)
    with pytest.warns(UserWarning, match="z has ties"):
        model.logp()


def test_draws():
    temper = np.array([0.0, 0.3, 5.0])
    dist = TemperedStable.dist(**LAW | {"temper": temper}, size=(2000, 3))
    first, second = pm.draw(dist, 2, random_seed=0)
    assert (first != second).all()
    for column in stats.cdf(first, **LAW | {"temper": temper}).T:
        assert scipy_stats.kstest(column, "uniform").pvalue > 1e-3
    inside = pm.Truncated.dist(TemperedStable.dist(**LAW), 3, 20, size=2000)
    low, high = stats.cdf([3, 20], **LAW)
    shares = (stats.cdf(pm.draw(inside, random_seed=0), **LAW) - low) / (high - low)
    assert scipy_stats.kstest(shares, "uniform").pvalue > 1e-3


def test_wrappers_gaps_and_groups_have_the_right_logp_and_gradient():
    clipped, inside, group = DATA.clip(-2, 4), DATA[DATA > -2], np.arange(60) % 2
    with pm.Model() as model:
        v = pm.Flat("v", shape=5)

        def dist():
            return TemperedStable.dist(v[0], v[1], v[2], v[3], temper=v[4])

        pm.Censored("censored", dist(), -2, 4, observed=clipped)
        pm.Truncated("truncated", dist(), lower=-2, observed=inside)
        pm.Mixture("mixed", [0.3, 0.7], [dist(), pm.Normal.dist()], observed=DATA)
        TemperedStable("groups", v[0], v[1], v[2] * group, temper=v[4] + group, observed=DATA)
        with pytest.warns(pm.exceptions.ImputationWarning):
            TemperedStable("gaps", v[0], temper=v[4], observed=[0.5, np.nan])

    def want(point):
        alpha, beta, mu, _, temper = point
        law = dict(zip(LAW, point, strict=True))
        density = stats.logpdf(DATA, **law)
        ends = stats.logcdf(-2, **law), stats.logsf(4, **law)
        return (
            np.select([DATA < -2, DATA > 4], ends, density).sum()
            + (density[DATA > -2] - stats.logsf(-2, **law)).sum()
            + np.log(0.3 * np.exp(density) + 0.7 * scipy_stats.norm.pdf(DATA)).sum()
            + stats.logpdf(DATA, alpha, beta, mu * group, temper=temper + group).sum()
            + stats.logpdf([0.5, 2.0], alpha, temper=temper).sum()
        )

    point, logp = np.array(list(LAW.values())), model.logp()
    function = pytensor.function(model.value_vars, [logp, pt.grad(logp, model.value_vars[0])])
    got, gradient = function(point, [2.0])
    assert got == pytest.approx(want(point), rel=1e-10)
    slopes = [(want(point + step) - want(point - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    assert_allclose(gradient, slopes, rtol=1e-5)
    nodes = [n for n in function.maker.fgraph.apply_nodes if isinstance(n.op, StandardTempered)]
    assert all(all(n.inputs[0].broadcastable) for n in nodes if n.op.kind), "a tail at every point"


def test_named_dims():
    temper, data = DataArray([0.1, 2.0], dims="asset"), DATA.reshape(2, 30)
    with pm.Model(coords={"asset": range(2), "day": range(30)}) as model:
        observed = DataArray(data, dims=("asset", "day"))
        dims.TemperedStable("y", 1.2, temper=pmd.as_xtensor(temper), observed=observed)
    want = stats.logpdf(data, 1.2, temper=temper.values[:, None]).sum()
    assert model.compile_logp(mode=UNCOMPILED)({}) == pytest.approx(want)


def test_the_hessian_is_that_of_fit():
    data, v = stats.rvs(**LAW, size=1000, rng=1), pt.dvector()
    result = stats.fit(data, tempered=True)
    logp = pm.logp(TemperedStable.dist(v[0], v[1], v[2], v[3], temper=v[4]), data).sum()
    gradient = pt.grad(logp, v)
    hessian = pytensor.function([v], [pt.grad(gradient[i], v) for i in range(5)], mode=UNCOMPILED)
    best = [getattr(result, name) for name in LAW]
    assert_allclose(-np.array(hessian(best)), np.linalg.inv(result.cov), rtol=2e-3, atol=0.05)


def test_what_cannot_take_it_says_so():
    dist, start = TemperedStable.dist(**LAW), pm.Normal.dist()
    with pm.Model():
        for terms in ((dist, pm.Normal.dist()), (pm.Normal.dist(), dist)):
            with pytest.raises(TypeError, match="but got TemperedStable"):
                pm_stable.StateSpace("series", *terms, start, observed=DATA)
        TemperedStable("y", pm.Uniform("alpha", 0.5, 2), temper=0.1, observed=DATA)
        for step in ("PseudoMarginalStep", "BuckleGibbsStep", "PoissonSeriesStep"):
            with pytest.raises(ValueError, match=f"{step} cannot sample a TemperedStable"):
                getattr(pm_stable, step)()


@pytest.mark.parametrize(
    "sampler", ["pymc", *(pytest.param(s, marks=pytest.mark.long) for s in ("nutpie", "numpyro"))]
)
def test_nuts_loo_and_the_plot(sampler):
    with pm.Model():
        free = {"alpha": pm.Uniform("alpha", 0.1, 2), "temper": pm.HalfNormal("temper")}
        TemperedStable("y", **LAW | free, observed=DATA)
        idata = pm.sample(
            700, tune=400, chains=1, nuts_sampler=sampler, random_seed=0, progressbar=False
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        plots = [pm_stable.plot_fit(idata)]
    plots.append(pm_stable.plot_fit(idata, parameters={n: LAW[n] for n in ("beta", "mu", "sigma")}))
    draws = {name: idata.posterior[name].values[0] for name in free}

    grids = {
        "alpha": 0.1 + 1.9 * (np.arange(30)[:, None] + 0.5) / 30,
        "temper": (np.arange(80) + 0.5) / 20,
    }
    pointwise = stats.logpdf(DATA[:, None, None], **LAW | grids)
    weights = np.exp(pointwise.sum(0) - grids["temper"] ** 2 / 2)
    exact = {}
    for name, grid in grids.items():
        mean = (weights * grid).sum() / weights.sum()
        exact[name] = mean, (weights * (grid - mean) ** 2).sum() / weights.sum()
    assert_within_four(errors_from_exact(draws, exact))

    last = {name: each[-1] for name, each in draws.items()}
    assert_allclose(idata.log_likelihood["y"][0, -1], stats.logpdf(DATA, **LAW | last))
    loo, left_out = az.loo(idata), (weights * np.exp(-pointwise)).sum((1, 2)) / weights.sum()
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert elpd == pytest.approx(-np.log(left_out).sum(), abs=0.5)
    kept = {n: each[np.linspace(0, 699, 200).astype(int), None] for n, each in draws.items()}
    for body, _, right in plots:
        x, density = body.lines[0].get_data()
        assert_allclose(density, np.median(stats.pdf(x, **LAW | kept), axis=0))
        x, tail = right.lines[1].get_data()
        assert_allclose(tail, np.median(stats.sf(np.median(DATA) + x, **LAW | kept), axis=0))
    pyplot.close("all")
