"""What earlier releases stored, in `released/`, still opens."""

import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot

from pymc_stable import Stable, StateSpace, forecast, one_step, plot_fit, sample_states, stats
from tests.released.models import SERIES

FOLDER = Path(__file__).parent / "released"


def test_a_pickled_fit():
    old = pickle.loads((FOLDER / "fit.pickle").read_bytes())
    new = pickle.loads(
        pickle.dumps(stats.fit(stats.rvs(1.5, 0.3, size=40, rng=0), fixed={"mu": 0}))
    )
    assert isinstance(old, stats.StableFit)
    assert (old.n, new.n) == (None, 40)
    assert old.stderr == pytest.approx(new.stderr, rel=1e-3, nan_ok=True)
    assert str(old) == str(new).replace(", from 40 points", "")


def test_an_arviz_file():
    pytest.importorskip("h5netcdf")
    idata = az.from_netcdf(str(FOLDER / "result.nc"))
    assert idata.sample_stats["stable_acceptance"].shape == (2, 10)
    with pm.Model():
        alpha, sigma = pm.Uniform("alpha", 0.5, 2), pm.HalfNormal("sigma")
        Stable("y", alpha, 0.3, 0.0, sigma, observed=idata.observed_data["y"].values)
        x, density = plot_fit(idata)[0].lines[0].get_data()
    pyplot.close("all")
    alpha, sigma = (idata.posterior[name].values.reshape(-1, 1) for name in ("alpha", "sigma"))
    np.testing.assert_allclose(density, np.median(stats.pdf(x, alpha, 0.3, 0, sigma), axis=0))


def test_a_pickled_fit_of_rounded_data():
    old = pickle.loads((FOLDER / "rounded_fit.pickle").read_bytes())
    assert str(old) == str(stats.fit(stats.rvs(1.5, 0.3, size=40, rng=0).round(), width=1.0))


def test_a_pickled_multivariate_fit():
    old = pickle.loads((FOLDER / "mv_fit.pickle").read_bytes())
    data = stats.mv_rvs(1.5, [0, 10], [[1, 1], [1, 4]], size=60, rng=0)
    assert type(old) is type(stats.mv_fit(data))
    assert old.n == 60
    assert old.loglik == pytest.approx(stats.mv_logpdf(data, old.alpha, old.mu, old.scale).sum())


def test_a_pickled_frozen_law():
    law, x = pickle.loads((FOLDER / "frozen.pickle").read_bytes()), [-3.0, 0.5, 40.0]
    assert law.parameterization == "S0"
    np.testing.assert_array_equal(law.logpdf(x), stats.logpdf(x, 1.5, 0.5, 1.0, 2.0))
    assert law.mean() == pytest.approx(2.0)


@pytest.mark.parametrize(("kind", "beta"), [("symmetric", 0.0), ("skewed", 0.5)])
def test_a_state_space_result(kind, beta):
    """The stored mixing variables still have the density that they had, and give the states."""
    pytest.importorskip("h5netcdf")
    idata = az.from_netcdf(str(FOLDER / f"series_{kind}.nc"))
    y, draw = idata.observed_data["y"].values, idata.posterior.isel(chain=0, draw=0)
    with pm.Model() as model:
        shock = Stable.dist(1.5, beta, sigma=pm.HalfNormal("sigma"))
        StateSpace("y", shock, pm.Normal.dist(0, 0.2), pm.Normal.dist(0, 5), observed=y)
        level = sample_states(idata, "y", random_seed=0).values[..., 0]
    assert np.nanmax(np.abs(level.mean(axis=(0, 1)) - y)) < 0.4
    point = {v.name: draw[v.name].values for v in model.free_RVs[1:]}
    logp = model.compile_logp(mode="FAST_COMPILE")(
        point | {"sigma_log__": np.log(draw["sigma"].item())}
    )
    assert logp == pytest.approx(idata.sample_stats["lp"].values[0, 0], abs=1e-8)


def test_a_pickled_tempered_fit():
    old = pickle.loads((FOLDER / "tempered_fit.pickle").read_bytes())
    data = stats.rvs(1.2, 0.3, temper=0.3, size=400, rng=0)
    assert (old.n, old.cov.shape, old.temper > 0) == (400, (5, 5), True)
    law = old.alpha, old.beta, old.mu, old.sigma
    assert old.loglik == pytest.approx(stats.logpdf(data, *law, temper=old.temper).sum())
    assert str(old) == str(stats.fit(data, tempered=True))


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("name", SERIES)
def test_a_series_result(name):
    """Each draw has the density, and gives the scores and the forecast, that its release found."""
    pytest.importorskip("h5netcdf")
    idata, model = az.from_netcdf(str(FOLDER / f"{name}.nc")), SERIES[name]()
    logp = model.compile_logp(mode="FAST_COMPILE")
    for draw in range(3):
        point = {v.name: idata.posterior[v.name].values[0, draw] for v in model.free_RVs}
        assert logp(point) == pytest.approx(idata.sample_stats["lp"].values[0, draw], abs=1e-8)
    scores = one_step(idata, "y", model=model, random_seed=0)["log_likelihood"]
    stored = idata.log_likelihood["y"]
    assert (scores.dims, list(scores["day"].values)) == (stored.dims, list(stored["day"].values))
    # A particle filter's scores each have a standard error of 0.035.
    np.testing.assert_allclose(scores, stored, atol=0.2 if name == "structural" else 1e-9)
    ahead = forecast(idata, "y", 2, model=model, random_seed=0)
    assert np.isfinite(ahead).all()
    assert list(ahead.indexes["day"].day) == [25, 26]
