"""`MarginalStep` on a `TemperedStable`, and the switch between a Gaussian and a stable law."""

import numpy as np
import pymc as pm
import pytest

from pymc_stable import MarginalStep, PseudoMarginalStep, Stable, TemperedStable, stats
from tests.steps.chains import (
    Runner,
    assert_mixed,
    assert_within_four,
    errors_from_exact,
    mean_and_error,
)

DATA = stats.rvs(1.0, 0.3, temper=0.3, size=80, rng=0)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def moments(grid, log_weights):
    weights = np.exp(log_weights - log_weights.max())
    mean = (weights * grid).sum() / weights.sum()
    return mean, (weights * (grid - mean) ** 2).sum() / weights.sum()


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_it_is_exact_and_imputes():
    with pm.Model() as model:
        alpha, temper = pm.Uniform("alpha", 0.1, 2), pm.HalfNormal("temper")
        TemperedStable("y", alpha, 0.3, temper=temper, observed=np.append(DATA, np.nan))
    draws, _ = Runner(model).run([MarginalStep(model=model)], draws=3000)
    alpha, temper = midpoints(0.1, 2, 30)[:, None], midpoints(0, 3, 90)
    logs = stats.logpdf(DATA[:, None, None], alpha, 0.3, temper=temper).sum(0) - temper**2 / 2
    exact = {"alpha": moments(alpha, logs), "temper": moments(temper, logs), "share": (0.5, 1 / 12)}
    draws["share"] = stats.cdf(
        draws.pop("y_unobserved")[:, 0], draws["alpha"], 0.3, temper=draws["temper"]
    )
    assert_mixed(draws, 150)
    assert_within_four(errors_from_exact(draws, exact))


@pytest.mark.statistical
@pytest.mark.parametrize("kind", ["censored", "truncated"])
def test_a_temper_for_each_group_beside_a_plain_stable(kind):
    data = (
        DATA.clip(-2, 3) if kind == "censored" else np.resize(DATA[abs(DATA - 0.5) < 2.5], 80)
    ).reshape(20, 4)
    with pm.Model() as model:
        dist = TemperedStable.dist(1.0, 0.3, temper=pm.HalfNormal("temper", shape=4))
        getattr(pm, kind.title())("y", dist, -2, 3, observed=data)
        Stable("z", 1.5, 0.5, pm.Normal("mu"), parameterization="S1", observed=DATA[:9])
        step = MarginalStep()
        assert [var.name for var in PseudoMarginalStep().vars] == ["mu"]
    assert step._swept == ["temper_log__"]
    draws, _ = Runner(model).run([step], draws=1200, tune=300)

    grid, mu = midpoints(0, 4.5, 150), midpoints(-3, 4, 200)
    law, column = {"alpha": 1.0, "beta": 0.3, "temper": grid}, data[..., None]
    logs = stats.logpdf(column, **law)
    if kind == "censored":
        logs = np.select(
            [column == -2, column == 3], [stats.logcdf(-2, **law), stats.logsf(3, **law)], logs
        )
    else:
        logs -= np.log(stats.cdf(3, **law) - stats.cdf(-2, **law))
    exact = {i: moments(grid, each - grid**2 / 2) for i, each in enumerate(logs.sum(0))}
    plain = stats.logpdf(DATA[:9, None], 1.5, 0.5, mu, parameterization="S1").sum(0)
    exact["mu"] = moments(mu, plain - mu**2 / 2)
    draws |= dict(enumerate(draws.pop("temper").T))
    assert_mixed(draws, 100)
    assert_within_four(errors_from_exact(draws, exact))


@pytest.mark.statistical
@pytest.mark.parametrize("kind", [pm.NUTS, MarginalStep, PseudoMarginalStep])
def test_the_probability_that_data_are_gaussian(kind):
    data = stats.rvs(1.8, size=40, rng=3)
    with pm.Model() as model:
        is_gaussian = pm.Bernoulli("is_gaussian", 0.5)
        alpha = pm.math.switch(is_gaussian, 2.0, pm.Uniform("alpha", 1, 2))
        Stable("y", alpha, 0.0, 0.0, pm.HalfNormal("sigma", 2), observed=data)
        steps = [kind([model["alpha"], model["sigma"]]), pm.BinaryGibbsMetropolis([is_gaussian])]
    draws, _ = Runner(model).run(steps, draws=3000)

    alphas, sigma = np.append(midpoints(1, 2, 200), 2)[:, None], midpoints(0.3, 2.5, 60)
    logs = stats.logpdf(data[:, None, None], alphas, 0, 0, sigma).sum(0) - sigma**2 / 8
    evidence = np.exp(logs).sum(axis=1)
    exact = evidence[-1] / (evidence[-1] + evidence[:-1].mean())
    estimate, error = mean_and_error(draws["is_gaussian"].astype(float))
    assert 0.1 < exact < 0.9
    assert abs(estimate - exact) < 4 * error < 0.1
