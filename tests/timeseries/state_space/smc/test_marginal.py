"""The filter that integrates the mixing variables out, against a filter on a grid."""

import numpy as np
import pytest

from pymc_stable.timeseries.state_space.smc.marginal import marginal_likelihood, whole_grid
from pymc_stable.timeseries.state_space.smc.pilot import pilot_filter
from tests.reference.grid_smoother import Law, normal, smooth
from tests.timeseries.state_space.models import one_state

T = np.arange(30)
PLAIN = np.where(T == 20, np.nan, np.random.default_rng(0).normal(0, 0.7, 30))
CASES = {
    "outliers first": (T < 5, normal(0.3), Law(1.5, 0.5)),
    "jumps": (T > 14, Law(1.2, 0.3), normal(0.7)),
    "either": (np.isin(T, [14, 15]), Law(1.5, 0.3), Law(1.5, 0.5)),
    "skewed": (T == 9, normal(0.3), Law(1.5, 0.5, 0.6)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.long
def test_the_estimate_is_unbiased(case):
    is_raised, shock, noise = CASES[case]
    y, rng = PLAIN + 12 * is_raised, np.random.default_rng(0)
    # With phi = 1 the reference would use an FFT, whose rounding would let a Gaussian level jump.
    exact = smooth(y, shock, noise, normal(100), np.arange(-12, 24, 0.04), 1 - 1e-12, False)
    model = one_state(shock, noise, normal(100), 30)
    for term, is_large in ((model.shock, np.diff(is_raised, prepend=0)), (model.noise, is_raised)):
        for size in term.mixing[:1]:
            size += 7 * (is_large != 0)
    found, logs = pilot_filter(model, y), []
    for _ in range(300):
        # The grid runs through the present values, so those must lie anywhere in their cells.
        mixing = ([v + rng.random(v.shape) for v in term.mixing] for term in model[-2:])
        fresh = model.with_mixing(*mixing)
        grid = whole_grid(fresh, found.top, rng)
        logs.append(marginal_likelihood(model, y, found, grid, 64, rng, is_conditional=False)[0])
    ratios = np.exp(np.array(logs) - 29 * np.log(2 * np.pi) / 2 - exact.log_likelihood)
    assert (error := ratios.std() / np.sqrt(300)) < 0.1
    assert abs(ratios.mean() - 1) < 4 * error
