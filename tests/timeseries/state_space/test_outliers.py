"""Where the chains start."""

import numpy as np
import pymc as pm
import pytest

from pymc_stable import Stable, Structural
from pymc_stable.timeseries.state_space.outliers import log_sizes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T = np.arange(120)
PLAIN = np.random.default_rng(0).normal(size=120)


def between(first, last):
    return 30.0 * (first <= T) * (last >= T)


def marked(sizes):
    return [np.flatnonzero(each > 1).tolist() for each in sizes]


@pytest.mark.parametrize("trend", [0, 40])
@pytest.mark.parametrize(
    ("longest_run", "jumps", "outliers"),
    [(0, [20, 21, 50, 53, 80], []), (1, [50, 53, 80], [20]), (5, [80], [20, 50, 51, 52])],
)
def test_a_short_run_is_noise_and_a_long_one_is_two_jumps(trend, longest_run, jumps, outliers):
    y = PLAIN + trend * T + between(20, 20) + between(50, 52) + between(80, 200)
    y[100:110] = np.nan
    assert marked(log_sizes(y, longest_run)) == [jumps, outliers]


@pytest.mark.parametrize("y", [PLAIN, np.arange(50.0), np.ones(9), [1.0], [np.nan], [0, np.nan, 1]])
def test_nothing_is_marked_in_a_tame_series(y):
    assert marked(log_sizes(np.array(y), 1)) == [[], []]


def test_chains_start_in_different_explanations_of_the_present_data():
    with pm.Model() as model:
        term = Stable.dist(1.5)
        Structural("y", level=term, noise=term, observed=pm.Data("data", PLAIN))
        pm.set_data({"data": PLAIN + between(50, 51)})
    first, again = ([model.initial_point(seed) for seed in range(12)] for _ in range(2))
    is_jump = [point["y_mixing_shock"][50] > 1 for point in first]
    assert 0 < sum(is_jump) < 12
    assert is_jump == [point["y_mixing_noise"][50] < 1 for point in again]
