"""The location mixture, against the law's own density."""

import numpy as np
import pytest
from scipy.stats import norm

from pymc_stable import stats
from pymc_stable.timeseries.state_space.mixing.locations import location_mixture

TAIL = np.geomspace(1e-6, 0.5, 200)


@pytest.mark.parametrize("alpha", [0.1, 0.3, 0.79, 0.8, 1, 1.3, 1.9, 1.999, 2 - 1e-12])
def test_its_density_is_within_three_percent_everywhere(alpha):
    for beta in (0, 0.3, -0.9, 0.999, 1, -1):
        x = np.r_[stats.ppf(np.r_[TAIL, 1 - TAIL], alpha, beta), stats.mode(alpha, beta)]
        mean, sd, weight = location_mixture(alpha, beta, np.exp(20 / alpha))
        got = norm.pdf(x[:, None], mean, sd) @ weight
        np.testing.assert_allclose(got, stats.pdf(x, alpha, beta), rtol=0.03)
