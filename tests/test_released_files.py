"""What release 0.1.0 stored still opens. Both files are of stats.rvs(1.5, 0.3, size=40, rng=0)."""

import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot

from pymc_stable import Stable, plot_fit, stats

FOLDER = Path(__file__).parent / "released"


def test_a_pickled_fit():
    old = pickle.loads((FOLDER / "fit.pickle").read_bytes())
    new = pickle.loads(
        pickle.dumps(stats.fit(stats.rvs(1.5, 0.3, size=40, rng=0), fixed={"mu": 0}))
    )
    assert isinstance(old, stats.StableFit)
    assert (old.n, new.n) == (None, 40)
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
