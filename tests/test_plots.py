from types import SimpleNamespace

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr
from matplotlib import pyplot

from pymc_stable import Stable, dims, plot_fit, stats

DATA = np.append(stats.rvs(1.3, 0.5, 2, 3, size=500, rng=0, parameterization="S1"), 1e9)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def result(data, **posterior):
    """The two groups that the plot reads, for a posterior whose mass is all on one point."""

    def variable(name, value, leading=()):
        axes = [*leading, *(f"{name}_{i}" for i in range(np.ndim(value)))]
        return axes, np.broadcast_to(value, (2, 3)[: len(leading)] + np.shape(value))

    return SimpleNamespace(
        posterior=xr.Dataset({n: variable(n, v, ("chain", "draw")) for n, v in posterior.items()}),
        observed_data=xr.Dataset({"y": variable("y", data)}),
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
