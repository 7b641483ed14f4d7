"""plot_series, from posteriors that are written down and not sampled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot

from pymc_stable import ARMA, GARCH, Stable, StateSpace, Structural, forecast, plot_series, stats
from tests.reference.garch import recursion
from tests.timeseries.results import result

T = np.arange(48)
MONTHS = pd.period_range("2020-01", periods=54, freq="M")
SEASON, X = np.tile([3.0, -1, 0, -2], 14)[:54], np.cos(np.arange(54))
PLAIN = np.random.default_rng(0).normal(0, 0.1, 48)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def curves(axis):
    return {line.get_label().split(",")[0]: line.get_data() for line in axis.lines}


def jumps(axis):
    return [line.get_xdata()[0] for line in axis.lines if line.get_linestyle() == "--"]


def test_the_panels_show_each_part_and_mark_the_outliers():
    level = 10.0 + 20 * (T >= 30)
    y = pd.Series(level + SEASON[:48] + 2 * X[:48] + 15 * (T == 12) + PLAIN, MONTHS[:48])
    with pm.Model():
        stable = {"level": Stable.dist(1.5, sigma=0.01), "noise": Stable.dist(1.8, sigma=0.07)}
        mu, seasons = 2 * pm.Data("x", X[:48]), {4: pm.Normal.dist(0, 0.001)}
        Structural("y", **stable, seasons=seasons, mu=mu, observed=y)
        idata = result(60, y_mixing_shock=12.0 * (T == 30), y_mixing_noise=11.0 * (T == 12))
        top, *parts = plot_series(idata, "y", horizon=6, data={"x": X[48:]}, prob=0.8)
        ahead = forecast(idata, "y", 6, data={"x": X[48:]}, random_seed=1)
    dates, shown = MONTHS.start_time.to_numpy(), curves(top)
    assert [axis.get_ylabel() for axis in parts] == ["level", "season_4", "mu"]
    for axis, want in zip(parts, (level, SEASON[:48], 2 * X[:48]), strict=True):
        np.testing.assert_allclose(axis.lines[0].get_ydata(), want, atol=0.15)
    np.testing.assert_allclose(shown["fit"][1], level + SEASON[:48] + 2 * X[:48], atol=0.2)
    np.testing.assert_array_equal(shown["forecast"][0], dates[48:])
    np.testing.assert_allclose(shown["forecast"][1], 30 + SEASON[48:] + 2 * X[48:], atol=0.2)
    fan = top.collections[1].get_paths()[0].vertices[:, 1]
    ends = ahead.quantile([0.1, 0.9], ("chain", "draw"))
    np.testing.assert_allclose([fan.min(), fan.max()], [ends.min(), ends.max()], atol=0.1)
    assert list(shown["likely outlier"][0]) == [dates[12]]
    assert [jumps(axis) for axis in (top, *parts)] == [[dates[30]], [dates[30]], [], []]


def test_a_jump_in_a_gap_is_marked_once_and_a_calm_gap_not_at_all():
    t = np.arange(140)
    y = np.where((t // 6 == 3) | ((t > 40) & (t < 130)), np.nan, 20.0 * (t > 20))
    rng = np.random.default_rng(0)
    with pm.Model():
        shock = Stable.dist(1.5, sigma=0.001)
        StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(), observed=y)
        idata = result(50, y_mixing_shock=np.zeros(140))
        sizes = np.where(t == 20, 15, rng.logistic(size=(2, 50, 140)))
        idata.posterior["y_mixing_shock"] = idata.posterior["y_mixing_shock"].copy(data=sizes)
        (time,) = jumps(plot_series(idata, "y")[0])
    assert 18 <= time <= 24


def test_a_forecast_whose_alpha_varies():
    with pm.Model():
        Structural(
            "y", level=Stable.dist(pm.Data("alpha", np.linspace(1.2, 1.8, 48))), observed=PLAIN
        )
        idata = result(3, y_mixing_shock=np.zeros(48))
        top, _ = plot_series(idata, "y", horizon=2, data={"alpha": [1.5, 2.0]})
    assert list(curves(top)["forecast"][0]) == [48, 49]


def test_lags_are_left_out():
    with pm.Model() as model:
        lags = {"transition": [[0.5, 0.2], [1, 0]], "design": [1, 0], "selection": [1, 0]}
        StateSpace("y", *[pm.Normal.dist()] * 3, **lags, observed=PLAIN[:3])
    axes = plot_series(result(20), "y", horizon=1, model=model)
    assert [axis.get_ylabel() for axis in axes] == ["y", "state 0"]
    assert list(curves(axes[0])["forecast"][0]) == [3] and not jumps(axes[0])
    with pytest.raises(ValueError, match="prob must be"):
        plot_series(result(), "y", prob=90, model=model)


def test_a_garch_shows_each_points_forecast_and_its_scale():
    y = pd.Series(10 * PLAIN + X[:48], MONTHS[:48])
    given = {"floor": 0.1, "reaction": 0.3, "memory": 0.5, "first_scale": 2.0, "ar": [0.4]}
    with pm.Model():
        GARCH("y", Stable.dist(1.7, 0.5), **given, mu=pm.Data("x", X[:48]), observed=y)
        top, *parts = plot_series(result(500), "y", horizon=6, data={"x": X[48:]}, prob=0.8)
    _, location, scale = recursion(y, **given, mu=X[:48])
    assert [axis.get_ylabel() for axis in (top, *parts)] == ["y", "scale", "mu"]
    np.testing.assert_allclose(parts[0].lines[0].get_ydata(), scale)
    np.testing.assert_allclose(parts[1].lines[1].get_ydata(), X[47:])
    edges = top.collections[0].get_paths()[0].vertices[:, 1]
    for drawn, level in [(edges[1:48], 0.1), (edges[49:96][::-1], 0.9)]:
        shares = stats.cdf(drawn, 1.7, 0.5, location[1:], scale[1:])
        np.testing.assert_allclose(shares, level, atol=0.01)
    np.testing.assert_array_equal(curves(top)["forecast"][0], MONTHS.start_time[48:])


@pytest.mark.parametrize("draws", [10, 25, 75])
def test_the_band_is_centred_whatever_the_number_of_draws(draws):
    with pm.Model():
        ARMA("y", pm.Normal.dist(), observed=PLAIN)
        (axis,) = plot_series(result(draws), "y", prob=0.5)
    edges = axis.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([edges.min(), edges.max()], [-0.674, 0.674], atol=0.2)


def test_a_table_has_a_panel_for_each_of_its_first_columns():
    table = pd.DataFrame(PLAIN[:, None] + np.arange(7), columns=list("abcdefg"))
    with pm.Model():
        ARMA("y", pm.Normal.dist(0, 1e-6), ar=0.5, mu=np.arange(7), observed=table)
        with pytest.warns(UserWarning, match="first 6 of 7 columns"):
            axes = plot_series(result(2), "y", horizon=1)
    assert [axis.get_ylabel() for axis in axes] == [f"y: {label}" for label in "abcdef"]
    np.testing.assert_allclose(curves(axes[3])["data"][1], table["d"])
    np.testing.assert_allclose(curves(axes[3])["forecast"][1], 3 + PLAIN[-1] / 2, atol=1e-5)


def test_the_chosen_columns_have_their_own_fits_and_marks():
    events = {"calm": 0 * T, "jump": 20 * (T >= 30), "spike": 15 * (T == 12)}
    table = pd.DataFrame(events).add(PLAIN, axis=0)
    with pm.Model():
        level, noise = Stable.dist(1.5, sigma=0.01), Stable.dist(1.8, sigma=0.07)
        Structural("y", level=level, noise=noise, observed=table)
        axes = plot_series(result(30), "y", horizon=1, columns=["spike", "jump"])
        with pytest.raises(ValueError, match=r"no columns \['spikes'\].*'calm'"):
            plot_series(result(), "y", columns="spikes")
    assert [axis.get_ylabel() for axis in axes] == ["y: spike", "level", "y: jump", "level"]
    assert [jumps(axis) for axis in axes] == [[], [], [30], [30]]
    assert list(curves(axes[0])["likely outlier"][0]) == [12]
    np.testing.assert_allclose(curves(axes[2])["fit"][1], events["jump"], atol=0.2)


def test_columns_are_chosen_for_a_recursion_too():
    table = pd.DataFrame(PLAIN[:, None] + np.arange(3), columns=list("abc"))
    with pm.Model():
        ARMA("y", pm.Normal.dist(0, 1e-6), ar=0.5, mu=np.arange(3), observed=table)
        [axis] = plot_series(result(2), "y", horizon=1, columns="c")
    np.testing.assert_allclose(curves(axis)["forecast"][1], 2 + PLAIN[-1] / 2, atol=1e-5)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_after_a_gap_the_band_has_not_seen_the_imputed_value():
    with pm.Model():
        ARMA("y", pm.Normal.dist(0, 0.01), ar=0.5, observed=np.array([8, 4, np.nan, 1, 0.5]))
        shown = curves(plot_series(result(20, y_unobserved=[50.0]), "y")[0])
    np.testing.assert_allclose(shown["forecast of one step"][1][1:], [4, 2, 1, 0.5], atol=0.02)
