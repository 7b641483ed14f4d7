"""Points that come after the fit: by `observed=`, as a rolling window, or by `pm.set_data`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.stats
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants, find_observations
from pymc.model.transform import optimization
from statsmodels.tsa.arima.model import ARIMA

from pymc_stable import (
    ARMA,
    GARCH,
    Stable,
    StateSpace,
    Structural,
    forecast,
    one_step,
    plot_series,
    stats,
)
from tests.reference.garch import recursion
from tests.reference.grid_smoother import Law, normal, smooth
from tests.timeseries.results import result

DAYS, N = pd.bdate_range("2020-01-06", periods=62), pm.Normal.dist
Y, X = (pd.Series(stats.rvs(1.7, size=62, rng=seed), DAYS) for seed in (0, 1))
KINDS = ["GARCH", "Structural"]
pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def model_of(kind, n=50, regressor=lambda x: x):
    """With a result that records its data, as PyMC's do."""
    with pm.Model(coords={"day": DAYS[:n]}) as model:
        y, x = pm.Data("data", Y[:n], dims="day"), pm.Data("x", X[:n], dims="day")
        common = {"mu": pm.Normal("b") * regressor(x), "observed": y, "dims": "day"}
        if kind == "GARCH":
            GARCH("y", Stable.dist(1.7), floor=0.1, reaction=0.2, memory=0.7, ma=0.3, **common)
        else:
            Structural("y", level=N(0, 0.3), seasons={5: N(0, 0.1)}, noise=N(), **common)
    coords, dims = coords_and_dims_for_inferencedata(model)
    groups = {
        group: xr.Dataset({name: (dims[name], v) for name, v in find(model).items()}, coords)
        for group, find in [("observed_data", find_observations), ("constant_data", find_constants)]
    }
    return {"idata": result(3, groups, b=0.5), "name": "y", "model": model, "random_seed": 0}


def grow(fit, y=Y[:60], x=X[:60], days=DAYS[:60]):
    pm.set_data({"data": y, "x": x}, coords={"day": days}, model=fit["model"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", ["whole", "array", "window", "new", "text", "set_data", "both"])
def test_new_points_give_what_a_model_built_on_them_does(kind, way):
    fit, longer = model_of(kind), model_of(kind, 60)
    window = Y[30:60].set_axis(DAYS[30:60].strftime("%d/%m/%Y")) if way == "text" else Y[30:60]
    observed = {"whole": Y[:60], "array": Y.values[:60], "new": Y[50:60], "set_data": None}
    n = {"set_data": 60, "both": 55}.get(way, 50)
    grow(fit, Y[:n], X[:n], DAYS[:n])
    given = fit | {"observed": observed.get(way, window)}
    want = forecast(**longer, horizon=2, data={"x": X[60:]})
    xr.testing.assert_allclose(forecast(**given, horizon=2, data={"x": X[n:]}), want)
    rows = {"x": X[20:60]} if n < 60 else None
    xr.testing.assert_allclose(one_step(**given, data=rows), one_step(**longer))


@pytest.mark.parametrize(
    ("cause", "observed"),
    [
        ("must begin among those", Y[53:60]),
        ("must begin among those", Y[10:40]),
        ("must begin among those", Y[30:60].drop(DAYS[35])),
        ("must begin among those", Y[:60].shift(-3, "B")),
        ("backwards", Y[30:60][::-1]),
        ("past has changed", Y[30:60] * 2),
        ("give both their dates", Y.values[30:60]),
        ("season needs every step", Y[30:61].drop(DAYS[55])),
        ("infinite", Y[30:60].mask(DAYS[30:60] == DAYS[55], np.inf)),
    ],
)
def test_a_window_that_does_not_join_on_is_refused(cause, observed):
    with pytest.raises(ValueError, match=cause):
        one_step(**model_of("Structural"), observed=observed, data={"x": X.values[50:60]})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("cause", "given"),
    [
        ("backwards", {"days": DAYS[:50].append(DAYS[50:60][::-1])}),
        ("holes", {"days": DAYS[:50].append(DAYS[50:60].shift(51))}),
        ("not what was sampled", {"days": DAYS[1:61]}),
        ("not what was sampled", {"x": X[1:61]}),
        ("infinite at position 59", {"y": np.r_[Y[:59], np.inf]}),
        ("not finite", {"x": np.r_[X[:59], np.inf]}),
    ],
)
def test_data_that_come_by_set_data_are_checked(kind, cause, given):
    grow(fit := model_of(kind), **given)
    with pytest.raises(ValueError, match=cause):
        one_step(**fit)
    if cause in ("backwards", "holes") or "y" in given:
        with fit["model"] as model, pytest.raises(ValueError, match=cause):
            model.logp()


def test_new_points_may_follow_a_holiday_like_an_earlier_one():
    y = Y.drop(DAYS[[20, 50]])
    with pm.Model(coords={"day": range(49)}):
        ARMA("y", N(), ar=0.5, observed=y[:49], dims="day")
        xr.testing.assert_equal(*(one_step(result(), "y", observed=v) for v in (y[49:], y)))
        assert list(forecast(result(), "y", 2)["day"]) == [49, 50]
        tomorrow = one_step(result(), "y", observed=y[49:50] * np.nan)["location"][0, 0, -1]
    assert tomorrow == y.iloc[48] / 2


def test_prices_are_warned_of_however_they_come():
    prices = 100 + Y.cumsum()
    with pm.Model() as model:
        GARCH("y", N(), floor=1, reaction=0.1, memory=0.5, observed=pm.Data("data", Y[:20]))
        with pytest.warns(UserWarning, match="looks like prices"):
            forecast(result(), "y", 1, observed=np.r_[Y[:20], prices])
        pm.set_data({"data": 2 * prices})
        with pytest.warns(UserWarning, match="looks like prices"):
            model.logp()


@pytest.mark.parametrize("kind", KINDS)
def test_growing_data_may_not_change_the_past(kind):
    grow(fit := model_of(kind, regressor=lambda x: x - x.mean()))
    with pytest.raises(ValueError, match="change the past of mu"):
        one_step(**fit)


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_in_data_is_ignored(kind):
    fit = model_of(kind)
    with fit["model"]:
        pm.Data("spare", X[:50])
    with pytest.raises(ValueError, match=r"\['spare'\], whose rows would have no effect"):
        forecast(**fit, horizon=2, data={"x": X[50:52], "spare": [1, 2]})
    with pytest.raises(ValueError, match=r"series itself.*observed="):
        forecast(**fit, horizon=2, data={"x": X[50:52], "data": Y[50:60]})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("copy", ["freeze_model", "freeze_dims_and_data", "copy"])
def test_a_frozen_or_cloned_model_serves(kind, copy):
    fit, given = model_of(kind), {"horizon": 2, "observed": Y[40:60], "data": {"x": X[50:]}}
    model = getattr(optimization, copy, pm.Model.copy)(fit["model"])
    with model:
        got = forecast(**fit | {"model": None}, **given)
    xr.testing.assert_allclose(got, forecast(**fit, **given))


def test_a_cloned_model_starts_from_its_own_data():
    with pm.Model() as model:
        Structural("y", level=Stable.dist(1.5), noise=N(), observed=pm.Data("data", np.sin(Y)))
    clone = model.copy()
    clone.set_data("data", np.sin(Y) + 80 * (np.arange(62) >= 30))
    assert (
        clone.initial_point()["y_mixing_shock"][30]
        > 4
        > model.initial_point()["y_mixing_shock"].max()
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("picked", [{"chain": 1}, {"draw": 2}, {"chain": 1, "draw": 2}], ids=str)
def test_one_chain_or_one_draw_serves(kind, picked):
    fit = model_of(kind)
    want = one_step(**fit).sel({dim: [label] for dim, label in picked.items()})
    fit["idata"].posterior = fit["idata"].posterior.sel(picked)
    xr.testing.assert_allclose(one_step(**fit), want)


def test_a_plot_runs_through_points_that_were_added():
    grow(fit := model_of("Structural"))
    del fit["random_seed"]
    top = plot_series(**fit, horizon=2, data={"x": X[60:]})[0]
    np.testing.assert_array_equal(top.lines[0].get_ydata(), Y[:60])


@pytest.mark.parametrize("gaps", [[55, 56, 58], [58, 59], [48, 49, 57, 59]], ids=str)
def test_gaps_among_new_points_are_integrated_out(gaps):
    y = 3 * np.sin(Y.values[:60])
    y[gaps] = np.nan
    with pm.Model():
        ARMA("y", N(), ar=[0.9, -0.3], ma=[0.6], observed=y[:50])
        idata = result(2000, y_unobserved=[40.0, 40.0]) if 49 in gaps else result(2000)
        ahead = forecast(idata, "y", 3, observed=y, random_seed=0).values.reshape(-1, 3)
    want = ARIMA(y, order=(2, 0, 1), trend="n").filter([0.9, -0.3, 0.6, 1.0]).get_forecast(3)
    for step in ((ahead - want.predicted_mean) / want.se_mean).T:
        assert scipy.stats.kstest(step, "norm").pvalue > 1e-3


def test_a_gap_before_a_large_return_raises_the_scale():
    """The reference weighs the missing return, on a grid, by how well it foresees the next."""
    y, scale = (
        np.r_[np.sin(Y.values[:50]), np.nan, 25.0],
        {"floor": 0.1, "reaction": 0.4, "memory": 0.5},
    )
    with pm.Model():
        GARCH("y", pm.StudentT.dist(4), **scale, first_scale=1.0, observed=y[:50])
        idata = result(500, unused=0.0)
        ahead = forecast(idata, "y", 1, observed=y, random_seed=0).values.ravel()
    law, gap = scipy.stats.t(4), np.linspace(-200, 200, 8001)
    before = recursion(np.nan_to_num(y), **scale, first_scale=1.0)[2][50]
    after = 0.1 + 0.4 * np.abs(gap) + 0.5 * before
    weights, last = law.pdf(gap / before) * law.pdf(25 / after) / after, 10.1 + 0.5 * after
    chances = law.cdf(ahead[:, None] / last) @ weights / weights.sum()
    assert scipy.stats.kstest(chances, "uniform").pvalue > 1e-3


NEW = {
    "a jump": [0.2, 0.1, 30.0, 30.4, 29.8, 30.1, 30.0, 29.7],
    "a last point that may be either": [0.2, 0.1, 12.0],
    "a run that may be either": [0.1, *[15.0, 15.3]],
    "a jump in a gap, long after": [*np.sin(np.arange(60.0) ** 2), np.nan, np.nan, -20.0, np.nan],
}


@pytest.mark.parametrize("case", NEW)
@pytest.mark.statistical
def test_new_jumps_and_outliers_get_their_right_weights(case):
    """The fit had two points, and the updates reach back over those."""
    y, rng, draws = np.r_[0.0, np.nan, NEW[case]], np.random.default_rng(0), 1000
    with pm.Model():
        StateSpace(
            "y", Stable.dist(1.5, sigma=0.3), Stable.dist(1.5, sigma=0.5), N(0, 1), observed=y[:2]
        )
        idata = result(draws)
        for term in ("shock", "noise"):
            idata.posterior[f"y_mixing_{term}"] = (
                ("chain", "draw", "t"),
                rng.logistic(size=(2, draws, 2)),
            )
        ahead = forecast(idata, "y", 1, observed=y, random_seed=0).values.ravel()
    grid = np.arange(-80, 80, 0.05)
    state = smooth(y, Law(1.5, 0.3), Law(1.5, 0.5), normal(1), grid).mass[-1]
    points = np.quantile(ahead, np.linspace(0.02, 0.98, 49))
    chances = (
        stats.cdf(points[:, None] - grid, 1.5, sigma=(0.3**1.5 + 0.5**1.5) ** (1 / 1.5))
        @ state
        / state.sum()
    )
    assert np.abs(chances - np.linspace(0.02, 0.98, 49)).max() < 1.95 / ahead.size**0.5
