"""`stationary_ar`."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from statsmodels.tsa.arima_process import ArmaProcess

from pymc_stable import ARMA, Structural, stationary_ar

PARTIALS = np.random.default_rng(0).uniform(-0.9, 0.9, (7, 3))
Y = np.random.default_rng(1).normal(size=(30, 3))


@pytest.mark.parametrize("lags", [1, 2, 7])
def test_the_process_is_stationary_and_has_those_partial_autocorrelations(lags):
    table = stationary_ar(PARTIALS[:lags])
    for partials, ar in zip(PARTIALS[:lags].T, table.T, strict=True):
        np.testing.assert_array_equal(stationary_ar(list(partials)), ar)
        process = ArmaProcess.from_coeffs(ar, -ar)
        assert process.isstationary
        assert process.isinvertible
        np.testing.assert_allclose(ArmaProcess.from_coeffs(ar).pacf(lags + 1)[1:], partials, 1e-8)


@pytest.mark.parametrize("partials", [PARTIALS, PARTIALS[:, 0], PARTIALS[:1, 0]])
def test_a_tensor_gives_the_same_with_a_gradient(partials):
    shared = pytensor.shared(partials)
    np.testing.assert_allclose(stationary_ar(shared).eval(), stationary_ar(partials), 1e-12)
    np.testing.assert_allclose(
        stationary_ar([shared[0], *partials[1:]]).eval(), stationary_ar(partials)
    )
    step = 1e-6 * np.cos(np.arange(partials.size)).reshape(partials.shape)
    want = (stationary_ar(partials + step) - stationary_ar(partials - step)).sum() / 2
    got = (pt.grad(stationary_ar(shared).sum(), shared).eval() * step).sum()
    assert got == pytest.approx(want, rel=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_table", [False, True])
def test_a_series_takes_it_with_dims(is_table):
    partials, dims = (PARTIALS[:4], ("lag", "j")) if is_table else (PARTIALS[:4, 0], "lag")

    def logp(make):
        with pm.Model(coords={"lag": range(4), "j": range(3)}) as model:
            ar, shock = make(pm.Flat("partial", dims=dims)), pm.Normal.dist()
            if is_table:
                ARMA("y", shock, ar=ar, observed=Y)
            else:
                Structural("y", ar=(ar, shock), noise=pm.Normal.dist(), observed=Y[:, 0])
        return model.compile_logp()({"partial": partials})

    assert logp(stationary_ar) == pytest.approx(logp(lambda _: list(stationary_ar(partials))))


@pytest.mark.parametrize("bad", [[0.5, 1.0], [np.nan], 0.5, np.zeros((2, 2, 2)), pt.scalar()])
def test_bad_input_is_refused(bad):
    with pytest.raises(ValueError, match="partial_autocorrelations must"):
        stationary_ar(bad)
