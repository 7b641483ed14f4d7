from types import SimpleNamespace

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.stats import binom

from pymc_stable import MvStable, RoundedStable, Stable, dims, plot_fit, stats

DATA = np.append(stats.rvs(1.3, 0.5, 2, 3, size=500, rng=0, parameterization="S1"), 1e9)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def result(data, name="y", constants=None, **posterior):
    """The groups that the plot reads, for a posterior whose mass is all on one point."""

    def variable(name, value, leading=()):
        axes = [*leading, *(f"{name}_{i}" for i in range(np.ndim(value)))]
        return axes, np.broadcast_to(value, (2, 3)[: len(leading)] + np.shape(value))

    return SimpleNamespace(
        posterior=xr.Dataset({n: variable(n, v, ("chain", "draw")) for n, v in posterior.items()}),
        observed_data=xr.Dataset({name: variable(name, data)}),
        constant_data=xr.Dataset({n: variable(n, v) for n, v in (constants or {}).items()}),
    )


def curve(axis):
    return next(line for line in axis.lines if line.get_label() == "posterior median").get_data()


def test_the_curves_are_the_models_law_and_an_outlier_spoils_nothing():
    with pm.Model():
        scale = pm.math.exp(pm.Normal("log_scale"))
        Stable("y", pm.Uniform("a", 0, 2), 0.5, 2, scale, parameterization="S1", observed=DATA)
        body, left, right = plot_fit(result(DATA, a=1.3, log_scale=np.log(3)))
    law = {"alpha": 1.3, "beta": 0.5, "mu": 2, "sigma": 3, "parameterization": "S1"}
    x, density = curve(body)
    np.testing.assert_allclose(density, stats.pdf(x, **law))
    assert x.max() < 50
    heights, edges, _ = body.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(np.mean((x[0] <= DATA) & (x[-1] >= DATA)))
    for axis, function, side in ((left, stats.cdf, -1), (right, stats.sf, 1)):
        distance, probability = curve(axis)
        np.testing.assert_allclose(probability, function(np.median(DATA) + side * distance, **law))
        assert (axis.get_xscale(), axis.get_yscale()) == ("log", "log")
    assert right.get_xlim()[1] > 1e9


def test_the_band_holds_the_asked_probability():
    idata = result(DATA, alpha=1.3, beta=0.0, mu=0.0)
    sigmas = np.arange(1.0, 7).reshape(2, 3)
    idata.posterior["sigma"] = (("chain", "draw"), sigmas)
    right = plot_fit(idata, prob=0.6)[2]
    corners = right.collections[0].get_paths()[0].vertices
    nearest = corners[corners[:, 0] == corners[:, 0].min()]
    want = stats.sf(np.median(DATA) + nearest[0, 0], 1.3, sigma=[2, 5])
    np.testing.assert_allclose([nearest[:, 1].min(), nearest[:, 1].max()], np.sort(want))


@pytest.mark.parametrize("named_dims", [False, True])
def test_parameters_that_vary_by_point(named_dims):
    alpha, mu = np.array([0.9, 1.9]), np.array([-100.0, 100.0])
    data = stats.rvs(alpha, 0, mu, 5, size=(200, 2), rng=1).T
    with pm.Model(coords={"group": range(2), "day": range(200)}) as model:
        if named_dims:
            shapes, centres = pmd.Flat("alpha", dims="group"), pmd.Flat("mu", dims="group")
            observed = pmd.as_xtensor(data, dims=("group", "day"))
            dims.Stable("y", shapes, 0, centres, 5, observed=observed, dims=("group", "day"))
        else:
            shapes, centres = pm.Flat("alpha", dims="group"), pm.Flat("mu", dims="group")
            Stable("y", shapes[:, None], 0, centres[:, None], 5, observed=data)
    axes = pyplot.subplots(3)[1]
    assert list(plot_fit(result(data, alpha=alpha, mu=mu), model=model, axes=axes)) == list(axes)
    x, density = curve(axes[0])
    assert "residuals" in axes[0].get_xlabel()
    assert np.abs(x).max() < 10
    np.testing.assert_allclose(density, stats.pdf(x[:, None], alpha).mean(axis=1))


def test_without_a_model_nothing_is_guessed():
    idata = result(DATA, a=1.3, mu=2.0, sigma=3.0)
    with pytest.raises(ValueError, match="no variable 'alpha'"):
        plot_fit(idata)
    body = plot_fit(idata, parameters={"alpha": "a", "beta": 0.5}, parameterization="B")[0]
    x, density = curve(body)
    np.testing.assert_allclose(density, stats.pdf(x, 1.3, 0.5, 2, 3, parameterization="B"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prob": 90}, "prob"),
        ({"axes": [None]}, "three"),
        ({"var_name": "z"}, r"\['y'\]"),
        ({"parameters": {"scale": 1}}, "scale"),
        ({"parameters": {"mu": [1, 2]}}, "shape"),
        ({"model": pm.Model()}, "no observed Stable"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        plot_fit(result(DATA, alpha=1.3, beta=0.0, mu=2.0, sigma=3.0), **options)


LAW = (1.4, 0.3, 1.0, 2.0)
MANY = stats.rvs(*LAW, size=20000, rng=2)


def law():
    return pm.Flat("alpha"), *LAW[1:]


def bars(axis):
    return axis.patches[0].get_data()[:2]


def assert_the_data_follow_the_curves(axes, size):
    """Every bar and tail dot is a plausible count under the curve drawn through it."""
    heights, edges = bars(axes[0])
    widths = np.diff(edges)
    expected = np.interp(edges[:-1] + widths / 2, *curve(axes[0]))
    counts, chances = [heights * widths * size], [expected * widths]
    for axis in axes[1:]:
        distances, farther = axis.lines[0].get_data()
        x, y = curve(axis)
        inner = distances < x[y > 0].max(initial=0)
        counts.append(farther[inner] * size + 0.5)
        chances.append(
            np.exp(np.interp(np.log(distances[inner]), np.log(x[y > 0]), np.log(y[y > 0])))
        )
    counts, chances = np.concatenate(counts).round(), np.concatenate(chances)
    assert counts.size > 15
    assert (
        np.minimum(binom.cdf(counts, size, chances), binom.sf(counts - 1, size, chances)).min()
        > 1e-5
    )


@pytest.mark.parametrize("kind", ["censored", "truncated"])
def test_bounds(kind):
    data = MANY.clip(-2, 30) if kind == "censored" else MANY[(MANY > -2) & (MANY < 30)]
    with pm.Model():
        bounded = pm.Censored if kind == "censored" else pm.Truncated
        bounded("y", Stable.dist(*law()), lower=-2, upper=30, observed=data)
        axes = plot_fit(result(data, alpha=LAW[0]))
    assert_the_data_follow_the_curves(axes, data.size)
    assert curve(axes[2])[1][-1] == 0


@pytest.mark.parametrize("width", [0.01, 0.7, 6.0])
def test_rounded_data(width):
    data = width * np.round(MANY / width)
    with pm.Model():
        RoundedStable("y", *law(), width=width, observed=data)
        axes = plot_fit(result(data, alpha=LAW[0]))
    assert_the_data_follow_the_curves(axes, data.size)
    np.testing.assert_allclose(bars(axes[0])[1] / width % 1, 0.5)


def test_one_parameter_in_the_prior_of_another():
    with pm.Model():
        sigma = pm.HalfNormal("sigma")
        Stable("y", 1.4, 0.3, pm.Normal("mu", 0, sigma), sigma, observed=MANY)
        x, density = curve(plot_fit(result(MANY, mu=1.0, sigma=2.0))[0])
    np.testing.assert_allclose(density, stats.pdf(x, *LAW))


def test_a_width_for_each_point():
    widths = np.linspace(0.2, 0.6, MANY.size)
    data = widths * np.round(MANY / widths)
    with pm.Model():
        RoundedStable("y", *law(), width=widths, observed=data)
        heights, edges = bars(plot_fit(result(data, alpha=LAW[0]))[0])
    assert np.abs(heights - stats.pdf((edges[1:] + edges[:-1]) / 2, *LAW)).max() < 0.02


@pytest.mark.parametrize("tick", [0.125, 0.3, 1.0])
def test_bars_follow_a_grid_that_nobody_declared(tick):
    prices = 1000.01 + np.cumsum(tick * np.round(MANY / tick))
    changes = np.append(np.diff(prices), 1.234)  # equal only to rounding, and one is off the grid
    parameters = dict(zip(("alpha", "beta", "mu", "sigma"), LAW, strict=True))
    heights, edges = bars(plot_fit(result(changes, alpha=1.4), parameters=parameters)[0])
    np.testing.assert_allclose(edges / tick % 1, 0.5, atol=1e-6)
    assert np.abs(heights - np.diff(stats.cdf(edges, *LAW)) / np.diff(edges)).max() < 0.02


@pytest.mark.parametrize("tied", [250, 450])
def test_most_values_tied(tied):
    data = np.append(MANY[: 500 - tied], np.ones(tied))
    heights, edges = bars(plot_fit(result(data, alpha=1.4, beta=0.3, mu=1.0, sigma=2.0))[0])
    assert np.ptp(edges) > 10
    assert (heights * np.diff(edges)).max() == pytest.approx(tied / 500, abs=0.1)


@pytest.mark.parametrize("rounded", [False, True])
def test_missing_values(rounded):
    trend = np.linspace(0, 500, 3000)
    data = np.where(np.arange(3000) % 7 == 0, np.nan, (trend + MANY[:3000] - 1).round(2))
    kept = data[np.isfinite(data)]
    with pm.Model(), pytest.warns(pm.exceptions.ImputationWarning):
        family, options = (RoundedStable, {"width": 0.01}) if rounded else (Stable, {})
        family("y", pm.Flat("alpha"), 0.3, trend, 2, observed=data, **options)
        axes = plot_fit(result(kept, "y_observed", alpha=1.4), "y")
    assert axes[0].get_xlabel() == "scaled residuals of y"
    assert_the_data_follow_the_curves(axes, kept.size)
    axes = plot_fit(result(data, alpha=1.4), parameters={"beta": 0.3, "mu": trend, "sigma": 2})
    assert_the_data_follow_the_curves(axes, kept.size)


@pytest.mark.parametrize("new_size", [7, 3000])
def test_the_data_are_those_that_were_sampled(new_size):
    x = np.linspace(0, 100, 3000)
    data = 3 * x + MANY[:3000] - 1
    with pm.Model():
        mu = pm.Flat("slope") * pm.Data("x", x)
        observed = pm.Data("data", data)
        Stable("y", 1.4, 0.3, mu, pm.Data("s", 2.0), observed=observed, shape=mu.shape)
        pm.set_data({"x": np.ones(new_size), "data": np.zeros(new_size), "s": 9.0})
        axes = plot_fit(result(data, constants={"x": x, "s": [2.0]}, slope=3.0))
    assert_the_data_follow_the_curves(axes, data.size)


@pytest.mark.long
def test_a_sampled_autoregression_after_set_data():
    series = MANY[:201].cumsum()
    with pm.Model(coords={"day": range(200)}):
        before, after = (
            pm.Data("before", series[:-1], dims="day"),
            pm.Data("after", series[1:], dims="day"),
        )
        Stable("y", 1.4, 0.3, before + pm.Normal("drift"), 2, observed=after, dims="day")
        idata = pm.sample(
            30, tune=30, chains=1, nuts_sampler="pymc", progressbar=False, random_seed=1
        )
        want = bars(plot_fit(idata)[0])
        pm.set_data({"before": np.zeros(3), "after": np.ones(3)}, coords={"day": range(3)})
        np.testing.assert_equal(bars(plot_fit(idata)[0]), want)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(
    ("wrapper", "lower"), [(pm.Censored, -2.1), (pm.Censored, -1.5), (pm.Truncated, -2.1)]
)
@pytest.mark.filterwarnings("ignore:.*imputed")
def test_rounded_data_with_bounds(wrapper, lower, has_gaps):
    data = 0.7 * np.round(MANY / 0.7)
    inside = (data > lower - 0.01) & (data < 30.11)
    data = data.clip(lower, 30.1) if wrapper is pm.Censored else data[inside]
    observed, name = (np.append(data, np.nan), "y_observed") if has_gaps else (data, "y")
    with pm.Model():
        wrapper("y", RoundedStable.dist(*law(), width=0.7), lower, 30.1, observed=observed)
        axes = plot_fit(result(data, name, alpha=LAW[0]))
    assert_the_data_follow_the_curves(axes, data.size)
    assert curve(axes[2])[1][-1] == 0


def test_the_margins_of_a_multivariate_law():
    mu, scale = np.array([-50.0, 3.0]), np.array([[1.0, 6.0], [6.0, 100.0]])
    data = stats.mv_rvs(1.4, mu, scale, size=3000, rng=0)
    data[::2, 0] = data[1::2, 1] = np.nan  # so that the points are independent
    with pm.Model():
        MvStable("y", pm.Flat("alpha"), mu=mu, scale=scale, observed=data)
        axes = plot_fit(result(data, alpha=1.4))
        Stable("z", 1.4, observed=DATA)  # which needs no name beside it
        assert plot_fit(result(DATA, "z", alpha=1.4))[0].get_xlabel() == "z"
        assert plot_fit(result(data, alpha=1.4), "y")[0].get_xlabel() == "scaled residuals of y"
    assert_the_data_follow_the_curves(axes, 3000)
    x, density = curve(axes[0])
    np.testing.assert_allclose(density, stats.pdf(x, 1.4))
