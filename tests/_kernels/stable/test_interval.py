"""The probability of a bin, against the oracle, closed forms and itself."""

import numpy as np
import pytest
from flint import arb
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from pymc_stable._kernels.stable.interval import INTERVAL
from pymc_stable.parameterizations import tangent
from tests.reference import oracle
from tests.reference.compare import error
from tests.strategies import alphas, betas


def bins(centre, alpha, beta, width, from_zeta=False):
    arrays = (np.asarray(v, dtype=float) for v in (centre, alpha, beta, width))
    return INTERVAL.pointwise(tuple(arrays), from_zeta)


def exact(centre, alpha, beta, width):
    """A difference of the oracle's tails, or Boole's rule on its density where that cancels."""

    def at(offset):
        logs = oracle.zolotarev(arb(centre) + arb(width) * offset, alpha, beta)
        return [arb(0) if value is None else value.exp() for value in logs]

    low, high = at(-0.5), at(0.5)
    tail, mass = (high[1], high[1] - low[1]) if high[1] < low[2] else (low[2], low[2] - high[2])
    if tail == 0:
        return -np.inf
    if mass < 1e-6 * tail:
        inner = 32 * at(-0.25)[0] + 12 * at(0)[0] + 32 * at(0.25)[0]
        mass = arb(width) * (7 * low[0] + inner + 7 * high[0]) / 90
    return float(mass.log())


def random_bins(count, seed):
    """Dense near the peak, the edges, and the widths at which one rule gives way to another."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        alpha = rng.choice([rng.uniform(0.15, 2), 1.0, 2.0, 2 - 10 ** rng.uniform(-9, -1)])
        alpha = rng.choice([alpha, rng.uniform(0.15, 2)])
        beta = rng.choice([rng.uniform(-1, 1), 0.0, 1.0, -1.0, 1 - 10 ** rng.uniform(-9, -1)])
        peak = -beta * np.tan(np.pi * alpha / 2) if alpha < 0.8 else 0.0
        distance = 10 ** rng.choice([rng.uniform(-3, 1), rng.uniform(0, 1.3), rng.uniform(1, 12)])
        relative = 10 ** rng.choice([rng.uniform(-3.3, -1.5), rng.uniform(-12, 1)])
        width = relative * rng.choice([1.0, distance])
        if distance < 30 or not (abs(beta) == 1 and 1 <= alpha < 1.5):  # its log would overflow
            yield peak + rng.choice([-1, 1]) * distance, alpha, beta, width


@pytest.mark.parametrize("count", [25, pytest.param(300, marks=pytest.mark.long)])
def test_against_the_oracle_alone_and_in_a_crowd(count):
    for centre, alpha, beta, width in random_bins(count, seed=count):
        want = exact(centre, alpha, beta, width)
        crowd = np.append(centre, centre + (0.1 + abs(centre)) * np.linspace(-0.3, 0.3, 600))
        got = [bins(points, alpha, beta, width)[0].flat[0] for points in (centre, crowd)]
        assert error(np.array(got), np.array(want)).max() < 1e-9, (centre, alpha, beta, width)


@pytest.mark.parametrize("width", [1e-14, 1e-5, 0.007, 0.009, 0.3, 5.0, 1e4])
def test_the_cauchy_law_in_closed_form(width):
    centre = np.concatenate([np.linspace(-20, 20, 6001), np.geomspace(20, 1e100, 3000)])
    angle = np.arctan2(width, 1 + (centre - width / 2) * (centre + width / 2))
    for widths in (width, np.full(centre.size, width)):  # by polynomials, and bin by bin
        assert np.abs(bins(centre, 1, 0, widths)[0] - np.log(angle / np.pi)).max() < 1e-9


@given(alphas, betas, st.floats(-6, 2), st.floats(-3, 3), st.booleans())
def test_a_bin_is_the_sum_of_its_parts(alpha, beta, log_width, place, from_zeta):
    width, parts = 2.0 ** round(3.3 * log_width), 64
    centre = round(place * 2**20) / 2**20
    whole = bins(centre, alpha, beta, width, from_zeta)[0]
    centres = centre + width * ((np.arange(parts) + 0.5) / parts - 0.5)
    total = logsumexp(bins(centres, alpha, beta, width / parts, from_zeta)[0])
    assert error(whole, total) < 1e-9


@pytest.mark.parametrize("from_zeta", [False, True])
@pytest.mark.parametrize("law", [(0.25, 0.0), (0.6, 0.7), (1.2, -0.5), (1.95, 0.3)])
@pytest.mark.parametrize("width", [1e-7, 2e-5, 0.02, 3.0])
def test_the_partials(law, width, from_zeta):
    centre = np.concatenate([[-1e6, -40.0, 1e3], np.linspace(-4.05, 4.05, 500)])
    if from_zeta and law[1] == 0:
        centre[3:6] = 0.0, 1e-5, -3e-4  # beside the spike, which beta would move in S0
    point = [centre, *law, width]
    got = bins(*point, from_zeta)
    steps = [1e-4 * np.clip(np.abs(centre), 2e-4, 0.1), 1e-5, 1e-5, 1e-4 * width]
    for i, step in enumerate(steps):
        a, b, c, d = (
            bins(*point[:i], point[i] + k * step, *point[i + 1 :], from_zeta)[0]
            for k in (-2, -1, 1, 2)
        )
        want = (8 * (c - b) - (d - a)) / (12 * step)
        assert (np.abs(got[i + 1] - want) < 1e-5 * np.abs(want) + 1e-10 / step).all()


@pytest.mark.parametrize("gap", [1e-7, 2e-12])
def test_s1_near_alpha_one_loses_only_the_rounding_of_the_centre(gap):
    alpha, widths = np.float64(1 + gap), np.geomspace(1e-6, 100, 33)
    shift = 0.8 * tangent(alpha)
    centre = shift - 4.77
    want = bins(centre - shift, alpha, 0.8, widths)[0]
    for side in (1, -1):
        got = bins(side * centre, alpha, side * 0.8, widths, from_zeta=True)[0]
        np.testing.assert_allclose(got, want, rtol=0, atol=1e-9 + np.spacing(abs(centre)))


def test_repeats_and_mixed_laws_change_nothing():
    rng = np.random.default_rng(0)
    choices = ([-2.0, 0.0, 0.5, 1.0], [0.5, 1.7], [-0.4, 1.0], [1e-6, 0.5, 1.0])
    arrays = [rng.choice(values, 9000) for values in choices]
    arrays[0][100:] += rng.normal(size=8900) * (rng.random(8900) < 0.6)
    together = bins(*arrays)
    for i in [*range(100), *range(8950, 9000)]:
        np.testing.assert_allclose(together[0, i], bins(*(a[i] for a in arrays))[0], rtol=1e-9)


def test_it_returns_on_anything():
    assert bins([-np.inf, np.inf, -2.0], 0.5, 1, 1)[0].tolist() == [-np.inf] * 3
    assert bins([], 1.5, 0, 1).shape == (5, 0)
    for centre in (0.3, np.linspace(-3, 3, 500)):
        for bad in (
            [0, 0, 1],
            [2.5, 0, 1],
            [np.nan, 0, 1],
            [1.5, 2, 1],
            [1.5, 0, 0],
            [1, 0, np.nan],
        ):
            assert np.isnan(bins(centre, *bad)[0]).all()
    assert np.isnan(bins(np.nan, 1.5, 0, 1)[0])
    rng = np.random.default_rng(1)
    centre, width = rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-20, 100, (2, 3000))
    results = bins(
        centre, rng.choice([0.02, 0.3, 1, 2], 3000), rng.choice([0, 1], 3000), abs(width)
    )
    assert not np.isnan(results).any()
    assert (results[0] <= 1e-15).all()
