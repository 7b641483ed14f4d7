"""The moves of the mixing variables: that they keep the posterior, and that they cross it."""

import arviz as az
import numpy as np
import pytest

from pymc_stable.timeseries.state_space.jump_times import move_jumps
from pymc_stable.timeseries.state_space.kalman.entry import draw_path, prediction_errors, propagate
from pymc_stable.timeseries.state_space.mixing.model import Model, Term, gaussian_system
from pymc_stable.timeseries.state_space.smc.conditional import WindowRates, conditional_smc_update
from tests.reference.grid_smoother import Law, above, normal, smooth
from tests.timeseries.state_space.models import one_state

FOCUS, T = WindowRates(5.0, 0.2), np.arange(30)
PLAIN = np.random.default_rng(0).normal(0, 0.7, 30)
SHOCK, NOISE = Law(1.5, 0.4), Law(1.5, 0.5)
BURST = np.random.default_rng(1).normal(0, 25, 30) * (T >= 10) * (T < 20)
CASES = {
    "two points": (30 * np.isin(T, [14, 15]), SHOCK, NOISE, 1.0),
    "both ends": (30 * np.isin(T, [0, 29]), SHOCK, NOISE, 1.0),
    "a burst of ten": (BURST, SHOCK, NOISE, 1.0),
    "a plateau of six": (20 * (T >= 12) * (T < 18), Law(1.5, 1e-4), Law(1.5, 1.0), 1.0),
    "a plateau of ten": (20 * (T >= 10) * (T < 20), Law(1.5, 3e-4), Law(1.2, 3.0), 1.0),
    "skewed": (30 * np.isin(T, [14, 15]), Law(1.3, 0.4, -0.5), Law(1.5, 0.5, -0.4), 1.0),
    "a fading state": (30 * (T == 15), Law(1.2, 1.0), NOISE, 0.1),
}


@pytest.mark.parametrize(
    "case",
    [
        name if name == "two points" else pytest.param(name, marks=pytest.mark.long)
        for name in CASES
    ],
)
def test_the_explanations_of_a_run_have_their_exact_weights(case):
    outliers, shock, noise, phi = CASES[case]
    y, grid, times = PLAIN + outliers, np.arange(-90, 90, 0.05), np.flatnonzero(outliers)
    want = above(smooth(y, shock, noise, normal(20), grid, phi).mass, grid, outliers / 2)[times]
    assert (want * (1 - want)).max() > 0.05, "the case is in no doubt"
    model, rng, draws = one_state(shock, noise, normal(20), 30, phi), np.random.default_rng(0), []
    for _ in range(1600):
        model = conditional_smc_update(model, y, FOCUS, rng)
        path = draw_path(gaussian_system(model, y, np), rng)
        draws.append(path[times, 0] > outliers[times] / 2)
    for chain, chance in zip(np.array(draws[100:], float).T, want, strict=True):
        if chance * (1 - chance) > 0.02:
            assert (ess := az.ess(chain[None])) > 50
            assert abs(chain.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / ess)


def drawn_from_the_prior(rng, shape_varies):
    """A damped trend with a design, scales and gaps that vary, and a Gaussian third shock."""
    n = 30
    alpha = np.array([[0.9], [1.4], [2.0]]) - np.outer([0.3, 0.3, 0], T % 2 if shape_varies else 0)
    sigma = np.outer([0.3, 0.02, 0.1], 1 + 3 * (T % 3))

    def mixing(*shape):
        return rng.logistic(size=shape), rng.logistic(size=shape), rng.normal(size=shape)

    shock = Term(alpha, np.array([[0.6], [0], [0]]), np.full((1, 1), 0.1), sigma, mixing(2, n))
    noise = Term(np.full(1, 1.1), np.zeros(1), np.sin(T), np.ones(1), mixing(n)[:1])
    transition, design = np.array([[1, 1], [0, 0.8]]), np.column_stack([1.5 + np.cos(T), 0 * T])
    selection = np.array([[1.0, 0, 1], [0, 1, 1]])
    model = Model(transition, design, selection, np.zeros(2), np.eye(2), shock, noise)
    system = gaussian_system(model, np.zeros(n), np)
    increments = (selection @ rng.normal(system.shock_mean, system.shock_sd)).T[1:]
    states = np.vstack(
        [start := rng.normal(size=2), propagate(start, transition[None], increments)]
    )
    y = (states * design).sum(axis=1) + rng.normal(system.noise_mean, system.noise_sd)
    return model, np.where(np.isin(T, [5, 11, 12, 13, 14, 29]), np.nan, y)


def summaries(model, y):
    shocks, second, rest = model.shock.mixing
    residual, sd = prediction_errors(gaussian_system(model, y, np))
    large = shocks > 4
    places = large[:, 11:13].sum(), large[:, T % 3 == 2].sum(), (large * abs(T - 15)).sum()
    sizes = (shocks * large).sum(), (model.noise.mixing[0] > 4).sum(), (shocks > 5).any()
    fit = (residual**2).sum(), np.log(sd).sum()
    return np.array(
        [*large.sum(axis=1), *places, *sizes, *fit, shocks.sum(), (second * rest).sum()]
    )


@pytest.mark.parametrize("move", ["explanations", "timing", "timing with one alpha"])
@pytest.mark.parametrize("count", [300, pytest.param(2000, marks=pytest.mark.long)])
@pytest.mark.long
def test_a_move_keeps_the_joint_law_of_the_data_and_the_mixing_variables(move, count):
    rng, changes = np.random.default_rng(count), []
    for _ in range(count):
        model, y = drawn_from_the_prior(rng, shape_varies="one alpha" not in move)
        moved = (
            conditional_smc_update(model, y, FOCUS, rng)
            if move == "explanations"
            else move_jumps(model, y, 20, rng)
        )
        changes.append(summaries(moved, y) - summaries(model, y))
    spread = np.std(changes, axis=0)
    assert (spread[2:6] > 0.1).all(), "nothing moved"
    assert (np.abs(np.mean(changes, axis=0)) <= 4 * spread / np.sqrt(count) + 1e-12).all()
