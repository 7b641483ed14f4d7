"""What every call after a fit shares: incomplete draws, and limits on size."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from matplotlib import pyplot

from pymc_stable import (
    ARMA,
    GARCH,
    Stable,
    Structural,
    forecast,
    one_step,
    plot_fit,
    plot_series,
    sample_states,
    stats,
)
from tests.timeseries.results import result

Y = stats.rvs(1.7, size=30, rng=0)
CALLS = {
    "forecast": lambda idata: forecast(idata, "y", 2, random_seed=0),
    "one_step": lambda idata: one_step(idata, "y", random_seed=0)["pit"],
    "sample_states": lambda idata: sample_states(idata, "y", random_seed=0),
    "plot_series": lambda idata: plot_series(idata, "y")[0].lines[1].get_ydata(),
    "plot_fit": lambda idata: plot_fit(idata)[0].lines[0].get_ydata(),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def model_of(kind, y=Y):
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma")
        if kind == "GARCH":
            GARCH("y", Stable.dist(1.7), floor=sigma, reaction=0.1, memory=0.8, observed=y)
        elif kind == "Structural":
            Structural("y", level=pm.Normal.dist(0, sigma), noise=pm.Normal.dist(), observed=y)
        else:
            Stable("y", 1.7, sigma=sigma, observed=y)
    return model


def interrupted(lengths):
    """Of 10 draws in each chain."""
    idata = result(groups={"observed_data": xr.Dataset({"y": ("t", Y)})})
    sigma = np.random.default_rng(0).uniform(0.5, 1, (len(lengths), 10))
    sigma[np.arange(10) >= np.array(lengths)[:, None]] = np.nan
    coords = {"chain": range(len(lengths)), "draw": range(10)}
    idata.posterior = xr.Dataset({"sigma": (("chain", "draw"), sigma)}, coords)
    return idata


@pytest.mark.parametrize(
    ("kind", "call"),
    [
        *[("GARCH", call) for call in ("forecast", "one_step", "plot_series")],
        *[("Structural", call) for call in CALLS if call != "plot_fit"],
        ("Stable", "plot_fit"),
    ],
)
def test_an_interrupted_result_gives_what_its_complete_draws_do(kind, call):
    padded, whole = interrupted([10, 0, 7, 1]), interrupted([10] * 4)
    whole.posterior = whole.posterior.isel(chain=[0, 2], draw=slice(7))
    with model_of(kind):
        with pytest.warns(UserWarning, match="22 of .* 40 draws .* 7 draws in each of 2 of the 4"):
            got = CALLS[call](padded)
        assert np.isfinite(got).all()
        xr.testing.assert_equal(xr.DataArray(got), xr.DataArray(CALLS[call](whole)))
        with pytest.raises(ValueError, match="Every draw of the posterior has NaN"):
            CALLS[call](interrupted([0, 0]))


def test_nan_spoils_a_draw_in_a_free_variable_but_not_in_a_deterministic():
    idata = interrupted([10, 10])
    idata.posterior["root"] = idata.posterior["sigma"].where(idata.posterior["draw"] > 4)
    idata.posterior["sigma"][1, 6] = np.inf
    with model_of("GARCH"), pytest.warns(UserWarning, match="1 of the posterior's 20"):
        assert list(forecast(idata, "y", 1)["draw"]) == [0, 1, 2, 3, 4, 5, 7, 8, 9]


@pytest.mark.parametrize("kind", ["GARCH", "Structural"])
def test_a_result_too_large_is_refused_with_the_remedy(kind):
    idata = result(2000, sigma=1.0)
    with model_of(kind):
        with pytest.raises(ValueError, match=r"320 GB for 4,000 draws.*16 GB.*fewer draws.*ahead"):
            forecast(idata, "y", 10**7)
        with pytest.raises(ValueError, match=r"plot_series would need 240 GB"):
            plot_series(idata, "y", horizon=10**7)
        with pytest.raises(ValueError, match="at most 10,000,000 times ahead"):
            forecast(result(sigma=1.0), "y", 10**9)
    with model_of(kind, np.tile(Y, 100) + np.linspace(0, 1, 3000)):
        idata = result(500_000, sigma=1.0)
        with pytest.raises(ValueError, match="Pass a smaller draws="):
            one_step(idata, "y")
        assert one_step(idata, "y", draws=1).sizes["draw"] == 1
        if kind == "Structural":
            with pytest.raises(ValueError, match="sample_states would need 24 GB"):
                sample_states(idata, "y")


@pytest.mark.parametrize("lags", ["ar", "ma"])
def test_too_many_lags_are_refused(lags):
    with pm.Model(), pytest.raises(ValueError, match=r"at most 10,000 lags.*sines"):
        ARMA("y", pm.Normal.dist(), **{lags: [0.0] * 100_000}, steps=10**6)
