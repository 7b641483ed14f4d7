"""The warning of a run of outliers, and where the chains start."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from statsmodels.datasets import nile

from pymc_stable import Stable, StateSpace, Structural

T = np.arange(120)
PLAIN = np.random.default_rng(0).normal(size=120)
SEASON = 80.0 * (T % 12 == 11) + 10 * np.sin(T * np.pi / 6)
SPIKES = 1.0 * np.isin(T, [20, 21, 70, 71, 72])


def between(first, last):
    return 30.0 * (first <= T) * (last >= T)


def build(y, **options):
    """The model, and its warnings."""
    with pm.Model() as model, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        stable = {part: Stable.dist(1.5, sigma=pm.HalfNormal(part)) for part in ("level", "noise")}
        options = {key: value() if callable(value) else value for key, value in options.items()}
        Structural("y", **stable | options, observed=y)
    return model, [str(w.message) for w in said if w.category is UserWarning]


BACKDROPS = {
    "nothing": (0, {}),
    "a steep trend": (40 * T + T**2 / 20, {"slope": pm.Normal.dist(0, 0.1)}),
    "a season": (SEASON, {"seasons": {12: pm.Normal.dist(0, 0.1)}}),
    "a known mu": (500 * SPIKES, {"mu": 500 * SPIKES}),
    "a regression": (
        500 * SPIKES + 100 * np.cos(T),
        {"mu": lambda: pm.Data("x", np.c_[SPIKES, np.cos(T)]) @ pm.Flat("b", shape=2)},
    ),
    "effects by index": (SEASON, {"mu": lambda: pm.ZeroSumNormal("month", shape=12)[T % 12]}),
}


@pytest.mark.parametrize("backdrop", BACKDROPS)
@pytest.mark.long
def test_warnings_and_starts_look_past(backdrop):
    behind, options = BACKDROPS[backdrop]
    model, said = build(PLAIN + behind, **options)
    assert said == []
    assert max(np.max(start) for start in model.initial_point().values()) < 1

    model, (message,) = build(PLAIN + behind + between(50, 51), **options)
    assert "times 50 to 51." in message and "StateSpaceStep" in message
    point = model.initial_point(0)
    large = [np.flatnonzero(point[f"y_mixing_{term}"] > 1).tolist() for term in ("shock", "noise")]
    assert large in ([[], [50, 51]], [[50, 52], []])


@pytest.mark.parametrize(
    ("outliers", "words"),
    [
        (between(50, 59), "times 50 to 59."),
        (between(50, 59) * 2 * (-1) ** T, "times 50 to 59."),
        (between(50, 50) + between(50, 200), "times 50."),
        (between(0, 0), "times 0. The first value of 'y'"),
        (between(117, 200), "times 117 to 119. The last value of 'y'"),
        (30.0 * (T % 16 > 13), "78 to 79, and in 2 more places"),
    ],
)
def test_each_kind_of_run_is_named(outliers, words):
    (message,) = build(PLAIN + outliers)[1]
    assert words in message


def test_the_times_are_the_labels_and_skip_missing_values():
    y = pd.Series(PLAIN + between(50, 53), pd.date_range("2020-01-01", periods=120)).mask(T == 50)
    assert "2020-02-21 to 2020-02-23" in build(y)[1][0]


@pytest.mark.parametrize(
    "y",
    [
        nile.load().data["volume"],
        PLAIN + between(50, 50) - between(54, 54),
        PLAIN + between(50, 200),
        PLAIN + between(30, 70),
        np.random.default_rng(0).normal(size=5000).cumsum(),
        np.random.default_rng(0).poisson(0.3, 200),
        np.linspace(0, 7, 50),
        np.ones(20),
        [1.0],
    ],
    ids=["Nile", "outliers", "jump", "long plateau", "walk", "counts", "line", "flat", "one point"],
)
def test_tame_series_get_no_warning(y):
    assert build(y)[1] == []


def test_one_stable_term_has_one_explanation():
    y = PLAIN + between(50, 51)
    assert build(y, noise=pm.Normal.dist())[1] == build(y, level=pm.Normal.dist())[1] == []
    assert build(y, noise=pm.Normal.dist(), ar=(0.5, Stable.dist(1.5)))[1]
    with pm.Model(), warnings.catch_warnings(action="error", category=UserWarning):
        trend = {"transition": [[1, 1], [0, 1]], "design": [1, 0]}
        shock = Stable.dist([pm.Uniform("alpha", 1, 2), 2])
        StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(), **trend, observed=y)


def test_a_run_that_comes_by_set_data_is_warned_of_when_a_chain_starts():
    with pm.Model() as model:
        term = Stable.dist(1.5)
        Structural("y", level=term, noise=term, observed=pm.Data("data", PLAIN))
        pm.set_data({"data": PLAIN + between(50, 51)})
    with pytest.warns(UserWarning, match="times 50 to 51"):
        model.initial_point()


def test_large_steps_are_not_outliers_where_the_scale_is_large():
    sigma = 1 + between(50, 52)
    assert build(PLAIN * sigma, noise=Stable.dist(1.5, sigma=sigma))[1] == []


def test_chains_start_in_different_explanations_and_a_seed_repeats_them():
    model, _ = build(PLAIN + between(50, 51) + between(80, 89))
    first, again = ([model.initial_point(seed) for seed in range(12)] for _ in range(2))
    is_jump = [point["y_mixing_shock"][50] > 1 for point in first]
    assert 0 < sum(is_jump) < 12
    assert is_jump == [point["y_mixing_noise"][50] < 1 for point in again]
    # Ten outliers in a row are too far-fetched to start from.
    assert all(point["y_mixing_shock"][[80, 90]].min() > 1 for point in first)
