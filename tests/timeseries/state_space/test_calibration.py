"""Calibration by simulation: the truth's rank among the default step's draws."""

import numpy as np
import pymc as pm
import pytest

from pymc_stable import MvStable, Stable, StateSpace, StateSpaceStep, Structural
from tests.steps.chains import assert_within_four

KEPT, THINNING, TUNE = 29, 6, 110


def pooled_table():
    alpha = pm.Uniform("alpha", 1.1, 1.9)
    sigma = pm.math.exp(pm.Normal("usual", 0, 0.5) + 0.5 * pm.Normal("z", shape=3))
    level = Stable.dist(alpha, mu=pm.Normal("drift"), sigma=sigma)
    noise = Stable.dist(alpha, sigma=pm.LogNormal("noise", 0, 0.5))
    y, start = pm.Data("data", np.zeros((10, 3))), pm.Normal.dist(0, 5)
    Structural("y", level=level, noise=noise, init_dist=start, observed=y)


def target_in_a_plane():
    waits = np.random.default_rng(0).exponential(size=(14, 1, 1))
    alpha, sigma = pm.Uniform("alpha", 1.1, 1.9), pm.LogNormal("sigma", -1, 0.5)
    turn = MvStable.dist(alpha, chol=sigma * waits ** (1 / alpha) * np.eye(2))
    noise = Stable.dist([pm.Uniform("wild", 1.1, 1.9), 2], sigma=pm.LogNormal("noise", 0, 0.5))
    slowing = pm.math.exp(-pm.LogNormal("drag", -2, 0.5) * waits) * np.diag([0, 0, 1, 1])
    StateSpace(
        "y",
        turn,
        noise,
        pm.Normal.dist(0, 5),
        transition=np.diag([1, 1, 0, 0]) + waits * np.eye(4, k=2) + slowing,
        design=np.eye(2, 4),
        selection=np.eye(4, 2, -2),
        observed=pm.Data("data", np.zeros((15, 2))),
    )


def ranks(build, replications, seed):
    with pm.Model() as model:
        build()
        step = StateSpaceStep(rng=seed)
    variables = [rv for rv in model.free_RVs if "mixing" not in rv.name]
    *truths, tables = pm.draw([*variables, model["y"]], replications, random_seed=seed)
    values = model.compile_fn(
        model.replace_rvs_by_values(variables), inputs=model.value_vars, on_unused_input="ignore"
    )
    start, found = model.initial_point(), []
    for i, table in enumerate(tables):
        table[:2, 0] = table[5, 1] = np.nan
        model["data"].set_value(table)
        step.reset_tuning()
        point, draws, step.iter_count = start, [], 0
        for count in range(TUNE + KEPT * THINNING):
            step.tune = count < TUNE
            point, _ = step.step(point)
            draws += [np.hstack(values(point))] * (not step.tune and count % THINNING == 0)
        found.append((np.array(draws) < np.hstack([truth[i] for truth in truths])).sum(axis=0))
    return np.array(found)


@pytest.mark.statistical
@pytest.mark.parametrize("build", [pooled_table, target_in_a_plane])
def test_it_is_calibrated(build):
    centred = (ranks(build, 80, seed=1) - KEPT / 2) / np.arange(KEPT + 1).std()
    errors = np.r_[centred.mean(axis=0), ((centred**2).mean(axis=0) - 1) / np.sqrt(0.8)]
    assert_within_four(dict(enumerate(errors * np.sqrt(len(centred)))))
