"""Several measurements of one state, with stable terms: against a grid, and by simulation."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax
from scipy.stats import norm

import pymc_stable as pm_stable
from pymc_stable import MvStable, Stable, StateSpace, stats
from pymc_stable.timeseries.state_space.jump_times import move_jumps
from pymc_stable.timeseries.state_space.kalman.entry import prediction_errors, propagate
from pymc_stable.timeseries.state_space.mixing.model import (
    Model,
    Term,
    gaussian_system,
    log_prior,
    moments,
)
from pymc_stable.timeseries.state_space.sampler.series import Table
from pymc_stable.timeseries.state_space.smc.bursts import move_bursts
from pymc_stable.timeseries.state_space.smc.conditional import WindowRates, conditional_smc_update
from pymc_stable.timeseries.state_space.smc.marginal import marginal_likelihood, whole_grid
from pymc_stable.timeseries.state_space.smc.pilot import pilot_filter
from tests.reference.grid_smoother import Law, above, normal, smooth
from tests.steps.chains import assert_within_four
from tests.timeseries.results import result

T, GRID, GAUSSIAN = np.arange(30), np.arange(-60, 90, 0.04), pm.Normal.dist
PLAIN = np.random.default_rng(0).normal(0, 0.7, (30, 2))
PLAIN[[3, 25, 26], 0] = PLAIN[[8, 25], 1] = np.nan
JUMP, BOTH = 30.0 * (T >= 15)[:, None], 20.0 * np.isin(T, [14, 15])[:, None]
CHOL, SHOCK, WILD = np.array([[0.5, 0], [0.3, 0.4]]), Law(1.5, 0.4), Law(1.5, 0.5)
CASES = {
    "a jump, under one wild sensor": (
        JUMP + [40, 0] * (T == 9)[:, None],
        SHOCK,
        [WILD, normal(0.7)],
    ),
    "a jump that only the second sees": (
        np.where((T == 15)[:, None], [np.nan, 30], JUMP),
        SHOCK,
        [WILD, WILD],
    ),
    "sensors that disagree": (BOTH * [1, 0], normal(1.0), [WILD, Law(1.2, 0.3, 0.6)]),
    "joint noise": (BOTH, SHOCK, "joint"),
    "joint noise from the first time": (20.0 * (T < 2)[:, None], normal(0.3), "joint"),
    "sensors in turns": (np.where(T[:, None] % 2 == [0, 1], JUMP, np.nan), SHOCK, [WILD, WILD]),
}


def joint_density(errors):
    seen = ~np.isnan(errors[0])
    if not seen.any():
        return np.ones(len(errors))
    return np.exp(stats.mv_logpdf(errors[:, seen], 1.5, scale=(CHOL @ CHOL.T)[seen][:, seen]))


def two_sensors(case, units=(1.0, 1.0), sigma=None):
    """The model, and the grid filter's arguments."""
    offsets, shock, noise = CASES[case]
    with pm.Model() as model:
        pm.Normal("unused")
        if noise == "joint":
            law = MvStable.dist(1.5, chol=np.diag(units) @ CHOL)
        else:
            alpha, scale, beta, _ = np.transpose(noise)
            law = Stable.dist(alpha, beta, sigma=scale * units)
        level = Stable.dist(shock.alpha, sigma=sigma() if sigma else shock.sigma)
        y = PLAIN + offsets
        StateSpace("y", level, law, GAUSSIAN(0, 10), design=units, observed=y * units)
    return model, (y, shock, joint_density if noise == "joint" else noise, normal(10), GRID)


@pytest.mark.parametrize("case", CASES)
def test_each_rows_score_is_within_a_tenth_of_exact_in_any_units(case):
    model, (y, *laws) = two_sensors(case, units=(1e-3, 1e3))
    want = smooth(y, *laws, backward=False).one_step - ~np.isnan(y) @ np.log([1e-3, 1e3])
    got = pm_stable.one_step(result(2, unused=0.0), "y", model=model, random_seed=0)
    want[np.isnan(y).all(axis=1)] = np.nan
    np.testing.assert_allclose(got["log_likelihood"].mean(("chain", "draw")), want, atol=0.1)


@pytest.mark.long
@pytest.mark.parametrize("case", ["a jump, under one wild sensor", "joint noise"])
def test_the_marginal_likelihood_is_unbiased(case):
    model, (y, *laws) = two_sensors(case)
    start, rng, logs = model.initial_point(random_seed=0), np.random.default_rng(0), []
    guide, rows = Table(model["y"], model, start).series[0].at(start)
    if case == "joint noise":  # the guide has both explanations
        guide.shock.mixing[0][0, [14, 16]] = guide.noise.mixing[0][0, [14, 15]] = 7
    found = pilot_filter(guide, rows)
    for _ in range(300):
        mixing = ([v + rng.random(v.shape) for v in term.mixing] for term in guide[-2:])
        grid = whole_grid(guide.with_mixing(*mixing), found.top, rng)
        logs += marginal_likelihood(guide, rows, found, grid, 256, rng, is_conditional=False)[:1]
    exact = smooth(y, *laws).log_likelihood + np.isfinite(y).sum() * np.log(2 * np.pi) / 2
    ratios = np.exp(np.array(logs) - exact)
    assert (error := ratios.std() / np.sqrt(300)) < 0.1
    assert abs(ratios.mean() - 1) < 4 * error


def errors_of(draws, want):
    return {name: (draws[name].mean() - want[name]) / az.mcse(draws[name]) for name in want}


@pytest.mark.statistical
@pytest.mark.parametrize("case", ["sensors that disagree", "joint noise"])
def test_the_default_sampler_gives_the_exact_scale_and_explanation(case):
    model, (y, shock, *laws) = two_sensors(case, sigma=lambda: pm.LogNormal("sigma", -0.5, 1))
    logs = np.linspace(-3.3, 2.5, 30)
    runs = [
        smooth(y, shock._replace(sigma=s), *laws, 1 - 1e-12 * (shock.alpha == 2))
        for s in np.exp(logs)
    ]
    weights = softmax([run.log_likelihood for run in runs] + norm.logpdf(logs, -0.5, 1))
    mean, chance = weights @ logs, weights @ [above(run.mass, GRID, 10)[14] for run in runs]
    idata = pm.sample(1500, chains=2, cores=1, model=model, random_seed=0, progressbar=False)
    level = pm_stable.sample_states(idata, "y", model=model, random_seed=0).values[:, :, 14, 0]
    drawn = np.log(idata.posterior["sigma"].values)
    draws = {
        "mean": drawn,
        "variance": (drawn - mean) ** 2,
        "chance": 1.0 * (level > 10),
        "level": level,
    }
    want = {"mean": mean, "variance": weights @ (logs - mean) ** 2}
    want |= {"level": weights @ [run.mass[14] @ GRID for run in runs]}
    assert_within_four(errors_of(draws, want | ({"chance": chance} if chance > 0.02 else {})))


def test_new_rows_are_taken_in_with_their_jump():
    y, shock, noise = PLAIN + 30 * (T >= 28)[:, None], SHOCK, [WILD, WILD]
    with pm.Model() as model:
        pm.Normal("unused")
        laws = Stable.dist(1.5, sigma=0.4), Stable.dist(1.5, sigma=0.5), GAUSSIAN(0, 10)
        StateSpace("y", *laws, observed=y[:20])
    options = {"observed": y, "model": model, "random_seed": 0}
    ahead = pm_stable.forecast(result(200, unused=0.0), "y", 1, **options).values
    mass = smooth(np.vstack([y, [np.nan] * 2]), shock, noise, normal(10), GRID).mass[-1]
    for limit in (15, 30):
        want = mass @ stats.sf(limit - GRID, 1.5, sigma=0.5)
        assert abs((ahead[..., 0] > limit).mean() - want) < 4 * np.sqrt(want * (1 - want) / 400)


def drawn_from_the_prior(rng, is_joint, noise_alpha):
    """A target in a plane at uneven times, with a drift, and with gaps in rows and in columns."""
    n, waits, one = 20, (0.2 + np.arange(20) % 3)[:, None, None], np.ones((1, 1))
    mixing = [(rng.logistic(size=(1 if is_joint else 2, n)),) for _ in range(2)]
    sigma = np.array([[0.1], [0.05]])
    shock = Term(one * [[0.9], [1.2]][: 2 - is_joint], 0 * one, sigma / 2, sigma, mixing[0])
    noise = Term(noise_alpha * one, 0 * one, np.zeros((2, n)), np.ones((2, 1)), mixing[1])
    design = np.hstack([np.eye(2, 4), CHOL][: 1 + is_joint])[None]
    matrices = np.eye(4) + waits * np.eye(4, k=2), design, waits * np.eye(4, 2, -2) @ np.tri(2)
    model = Model(*matrices, np.zeros(4), np.eye(4), shock, noise)
    shocks, errors = (rng.normal(*moments(term, np), (2, n)) for term in (shock, noise))
    increments, start = (model.selection @ shocks.T[..., None])[1:, :, 0], rng.normal(size=4)
    states = np.vstack([start, propagate(start, model.transition[1:], increments)])
    y = states.T[:2] + (CHOL @ errors if is_joint else errors)
    y[:, [5, 11, 12]] = y[0, [2, 15]] = y[1, [7, 19]] = np.nan
    return model, y


def summaries(model, y):
    (shocks,), (noise,), times = model.shock.mixing, model.noise.mixing, np.arange(20)
    residual, sd = prediction_errors(gaussian_system(model, y, np))
    large = shocks > 4
    places = large[:, 11:13].sum(), large[:, times % 3 == 2].sum(), (large * times).sum()
    fit = (shocks * large).sum(), (residual**2).sum(), np.log(sd).sum()
    return np.array(
        [
            *places,
            *fit,
            large[-1].sum(),
            shocks.sum(),
            noise[-1].sum(),
            noise[0, 0],
            (noise > 4).sum(),
        ]
    )


@pytest.mark.long
@pytest.mark.parametrize("is_joint", [True, False])
@pytest.mark.parametrize("move", ["explanations", "timing", "bursts"])
def test_a_move_keeps_the_joint_law_of_the_data_and_the_mixing_variables(move, is_joint):
    rng, changes, count = np.random.default_rng(0), [], 2000
    for _ in range(count):
        model, y = drawn_from_the_prior(rng, is_joint, 2.0 if move == "bursts" else 1.1)
        if move == "bursts":
            moved = move_bursts(model, y, rng)
        elif move == "explanations":
            moved = conditional_smc_update(model, y, WindowRates(5.0, 0.2), rng)
        else:
            moved = move_jumps(model, y, 20, rng)
        changes.append(summaries(moved, y) - summaries(model, y))
    spread = np.std(changes, axis=0)
    assert (spread[2:6] > 0.1).all(), "nothing moved"
    assert (np.abs(np.mean(changes, axis=0)) <= 4 * spread / np.sqrt(count) + 1e-12).all()


@pytest.mark.statistical
def test_a_wild_point_is_followed_by_a_burst_of_turns_as_often_as_it_should_be():
    """Against importance sampling of the mixing variables, with every mix of large ones."""
    n, rng, count = 7, np.random.default_rng(0), 800_000
    y = np.where((np.arange(n) == 3)[:, None], [0.0, 10.7], PLAIN[9 : 9 + n])
    matrices = {"transition": np.eye(4) + np.eye(4, k=2), "selection": np.eye(4, 2, -2)}
    with pm.Model() as model:
        turn = MvStable.dist(1.3, chol=0.02 * np.eye(2))
        StateSpace(
            "y", turn, GAUSSIAN(), GAUSSIAN(0, 5), design=np.eye(2, 4), **matrices, observed=y
        )
        idata = pm.sample(4000, chains=2, cores=1, random_seed=0, progressbar=False)
    start = model.initial_point()
    batch, rows = Table(model["y"], model, start).at(start)
    sizes = rng.logistic(size=(count, 1, n)) + 8 * (rng.random((count, 1, n)) < 0.4)
    logs = -np.log(0.6 + 0.4 * np.exp(log_prior(sizes - 8) - log_prior(sizes))).sum(axis=(1, 2))
    batch = batch._replace(noise=batch.noise._replace(mu=np.zeros((count, 2, n))))
    system = gaussian_system(batch.with_mixing([sizes], []), rows.repeat(count, 0), np)
    residual, sd = prediction_errors(system)
    weights = softmax(logs - (residual**2 / 2 + np.log(sd)).sum(axis=1))
    want = weights @ (sizes[:, 0, 2:5] > 4).all(axis=1)
    assert 0.1 < want < 0.9, "the case is in no doubt"
    draws = 1.0 * (idata.posterior["y_mixing_shock"].values[..., 2:5] > 4).all(axis=2)
    assert az.ess(draws) > 400
    assert abs(draws.mean() - want) < 4 * np.hypot(az.mcse(draws), np.linalg.norm(weights) / 2)
