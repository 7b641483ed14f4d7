"""The stationary covariance, against statsmodels' autocovariances."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

from pymc_stable.timeseries.state_space.ops import StationaryRoot


@pytest.mark.parametrize("lags", [1, 2, 5, 24])
def test_a_small_variance_is_the_stationary_one(lags):
    phi = constrain_stationary_univariate(np.random.default_rng(lags).normal(0, 0.4, lags))
    [[root]] = StationaryRoot().on_arrays(1e8 * np.r_[1, -phi][None])
    want = toeplitz(arma_acovf(np.r_[1, -phi], [1], lags))
    np.testing.assert_allclose(1e16 * root @ root.T, want, atol=1e-8 * want[0, 0])


@pytest.mark.parametrize("phi", [[1.0], [-3.0], [2.0, -1.0], [0.5, 0.1, 4.0]])
def test_with_no_stationary_law_the_largest_variance_is_about_one(phi):
    [[root]] = StationaryRoot().on_arrays(100 * np.r_[1, -np.array(phi)][None])
    variances = np.linalg.eigvalsh(root @ root.T)
    assert variances[0] > 0
    assert 0.5 < variances[-1] <= 1 + 1e-12
