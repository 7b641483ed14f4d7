"""The steps as a user meets them: through pm.sample, and on awkward data."""

import logging
import multiprocessing

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest

from pymc_stable import (
    BuckleGibbsStep,
    EnvelopeEstimator,
    LaplaceProposal,
    MarginalStep,
    MixtureProposal,
    PseudoMarginalStep,
    Stable,
    StratifiedEstimator,
    convert,
    stats,
)
from pymc_stable.steps.model.split import ModelSplit
from tests.steps import hierarchies
from tests.steps.chains import Runner, assert_mixed, mean_and_error

STEPS = [BuckleGibbsStep, MarginalStep, PseudoMarginalStep]
Y = stats.rvs(1.4, 0.3, size=60, rng=1)
QUIET = {"progressbar": False, "compute_convergence_checks": False}


def make_runner(parameterization):
    with pm.Model() as model:
        y, reach = pm.Data("data", Y), pm.Data("reach", 10.0)
        alpha, beta = pm.Uniform("alpha", 0, 2), pm.Uniform("beta", -1, 1)
        mu, sigma = pm.Normal("mu", 0, reach), pm.Uniform("sigma", 0, reach)
        Stable(
            "y",
            alpha,
            beta,
            mu,
            sigma,
            parameterization=parameterization,
            observed=y,
            shape=y.shape,
        )
    return Runner(model)


@pytest.fixture(scope="module")
def shared_runner():
    return make_runner("S0")


@pytest.fixture
def runner(shared_runner):
    with shared_runner.model:
        pm.set_data({"data": Y, "reach": 10.0})
        yield shared_runner


@pytest.mark.parametrize("step", STEPS)
def test_bare_class_samples_and_reports(runner, step):
    idata = pm.sample(200, tune=200, chains=1, step=step, random_seed=1, **QUIET)
    statistics = {name: array.values for name, array in idata.sample_stats.items()}
    assert 0.1 < statistics["stable_acceptance"].mean() < 0.9
    assert np.ptp(statistics["stable_proposal_scale"]) == 0, "adaptation outlived tuning"
    assert "warning" not in statistics

    draws = [idata.posterior[name].values.T for name in ("alpha", "beta", "mu", "sigma")]
    errors = statistics["stable_log_likelihood"] - stats.logpdf(Y, *draws).sum(axis=1)
    if step is not BuckleGibbsStep:
        assert np.abs(errors).max() < (1e-8 if step is MarginalStep else 0.05)


@pytest.mark.long
@pytest.mark.parametrize("step", STEPS)
def test_seed_fixes_the_draws_whatever_the_cores_and_however_often_a_step_is_used(runner, step):
    method = step([runner.model["alpha"], runner.model["beta"]])
    others = MarginalStep([runner.model["mu"], runner.model["sigma"]], proposal=LaplaceProposal())

    def sample(cores):
        steps = [method, others]
        idata = pm.sample(20, tune=30, chains=2, cores=cores, step=steps, random_seed=7, **QUIET)
        return idata.posterior["alpha"].values

    sequential = sample(cores=1)
    np.testing.assert_array_equal(sample(cores=2), sequential)
    assert not np.array_equal(*sequential)


@pytest.mark.long
def test_a_step_reused_beside_nuts_gives_the_same_draws_however_processes_start(runner):
    step = PseudoMarginalStep([runner.model["alpha"], runner.model["beta"]])

    def sample(**options):
        idata = pm.sample(10, tune=30, chains=2, step=step, random_seed=7, **options, **QUIET)
        return np.array([idata.posterior[name].values for name in ("alpha", "mu")])

    sequential = sample(cores=1)
    if "fork" in multiprocessing.get_all_start_methods():
        np.testing.assert_array_equal(sample(cores=2, mp_ctx="fork"), sequential)
    # A spawned process links its graphs anew, and the draws can differ in their last digits.
    np.testing.assert_allclose(sample(cores=2, mp_ctx="spawn"), sequential, rtol=0, atol=1e-9)


def test_bare_class_needs_no_with_block_and_in_a_list_says_what_to_write(shared_runner):
    model = shared_runner.model
    idata = pm.sample(2, tune=2, chains=1, step=MarginalStep, model=model, **QUIET)
    assert "stable_acceptance" in idata.sample_stats
    with pytest.raises(ValueError, match=r"in a list, write MarginalStep\(\)"):
        pm.sample(step=[MarginalStep], model=model)
    with pytest.raises(TypeError, match=r"write MarginalStep\(model=model\)"):
        MarginalStep()
    assert f"{MarginalStep}" == repr(MarginalStep)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("step", "law", "least"), [(MarginalStep, (0.3, 0.5), 150), (BuckleGibbsStep, (1.9, 0.3), 40)]
)
def test_mixing_at_either_end_of_alpha(runner, step, law, least):
    pm.set_data({"data": stats.rvs(*law, size=500, rng=1)})
    assert_mixed(runner.run([step()], draws=1000, tune=300)[0], least)


@pytest.mark.long
def test_nuts_takes_the_rest(runner):
    step = PseudoMarginalStep([runner.model["alpha"]])
    idata = pm.sample(50, tune=50, chains=2, cores=1, step=step, random_seed=1)
    assert idata.sample_stats["lp"].shape == idata.sample_stats["stable_acceptance"].shape
    assert np.isfinite(az.ess(idata)["alpha"])
    assert all(array.dtype != object for array in idata.sample_stats.values())


@pytest.mark.long
@pytest.mark.parametrize("step", STEPS)
def test_step_survives_pickling_and_follows_set_data(runner, step):
    method = step()
    before, _ = runner.run([method], draws=10, tune=10)
    copied, _ = runner.run([cloudpickle.loads(cloudpickle.dumps(method))], draws=10, tune=10)
    np.testing.assert_array_equal(copied["mu"], before["mu"])

    pm.set_data({"data": Y[:45] + 5})
    reused, _ = runner.run([method], draws=10, tune=10)
    np.testing.assert_array_equal(reused["mu"], runner.run([step()], draws=10, tune=10)[0]["mu"])
    assert reused["mu"].min() > 3


@pytest.mark.long
def test_held_estimate_is_redrawn_when_the_data_change_in_mid_chain(runner):
    step = PseudoMarginalStep(rng=0)
    point, _ = step.step(runner.start)
    pm.set_data({"data": 3 * Y})
    point, (statistics,) = step.step(point)
    exact = stats.logpdf(3 * Y, *runner._constrain(point)).sum()
    assert statistics["stable_log_likelihood"] == pytest.approx(exact, abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize("step", [BuckleGibbsStep, PseudoMarginalStep])
def test_latent_steps_do_not_use_the_density(runner, step, monkeypatch):
    monkeypatch.delattr(ModelSplit, "log_likelihood")
    method = step(proposal=LaplaceProposal())
    runner.run([method], draws=2, tune=2)
    monkeypatch.delattr(
        "pymc_stable.steps.model.observations.with_partials"
    )  # It served the search.
    method.step(runner.start)
    nodes = method._posterior._graphs.function.maker.fgraph.apply_nodes
    assert not [node for node in nodes if type(node.op).__module__.startswith("pymc_stable")]


@pytest.mark.statistical
@pytest.mark.parametrize("step", STEPS)
def test_defaults_serve_any_scale(runner, step):
    method, results = step(), []
    for scale, location, reach in [(1, 0, 100), (0.005, 20, 1e3), (5000, -1e5, 1e6)]:
        pm.set_data({"data": location + scale * Y, "reach": reach})
        draws, _ = runner.run([method], draws=1000, tune=300, start=runner.model.initial_point())
        draws["mu"], draws["sigma"] = (draws["mu"] - location) / scale, draws["sigma"] / scale
        assert_mixed(draws, least=25 if step is BuckleGibbsStep else 300)
        results.append([mean_and_error(values) for values in draws.values()])
    means, errors = np.moveaxis(results, -1, 0)
    assert np.all(np.abs(means[1:] - means[0]) < 4 * np.hypot(errors[1:], errors[0]))


@pytest.fixture(scope="module")
def fixed_mu_runner():
    with pm.Model() as model:
        y = pm.Data("data", Y)
        alpha, beta = pm.Uniform("alpha", 0.3, 2), pm.Uniform("beta", -1, 1)
        Stable("y", alpha, beta, 0.0, parameterization="S1", observed=y)
    return Runner(model)


@pytest.mark.statistical
@pytest.mark.parametrize("odd_point", [0.0, 1e12, -1e200])
@pytest.mark.parametrize(
    ("step", "options"),
    [(step, {}) for step in STEPS] + [(BuckleGibbsStep, {"latent": "y"})],
)
def test_outlier_or_point_at_mu_leaves_the_chain_moving(fixed_mu_runner, step, options, odd_point):
    with fixed_mu_runner.model:
        pm.set_data({"data": np.append(Y[1:], odd_point)})
        draws, statistics = fixed_mu_runner.run([step(**options)], draws=100, tune=100)
    assert np.isfinite(statistics["stable_log_likelihood"]).all()
    assert np.unique(draws["alpha"]).size > 30


@pytest.mark.statistical
def test_form_b_chain_crosses_alpha_one_as_often_as_it_should():
    """The reference is an S0 chain, weighted by the Jacobian of the priors' coordinates."""
    y = stats.rvs(1.0, 0.4, size=200, rng=1)
    chains = {}
    for parameterization in ("S0", "B"):
        runner = make_runner(parameterization)
        with runner.model:
            pm.set_data({"data": y, "reach": 1e3})
            start = runner.model.initial_point()
            chains[parameterization], _ = runner.run([MarginalStep()], draws=4000, start=start)

    alpha, beta, mu, sigma = chains["S0"].values()
    _, beta_b, _, sigma_b = convert(alpha, beta, mu, sigma, source="S0", target="B")
    slope = (convert(alpha, beta + 1e-7, mu, sigma, source="S0", target="B")[1] - beta_b) / 1e-7
    weights = slope * sigma_b / sigma * (sigma_b < 1e3)
    expected = np.average(alpha < 1, weights=weights)
    _, expected_error = mean_and_error(((alpha < 1) - expected) * weights / weights.mean())
    share, error = mean_and_error(1.0 * (chains["B"]["alpha"] < 1))
    assert 0.1 < expected < 0.9 and error < 0.05
    assert abs(share - expected) < 4 * np.hypot(error, expected_error)


@pytest.mark.long
def test_noise_statistic_is_the_sd_of_the_log_estimate(runner):
    estimator, rng = EnvelopeEstimator(30, 10), np.random.default_rng(2)
    draws, statistics = runner.run([PseudoMarginalStep(estimator=estimator)], draws=300, tune=50)
    parameters = [np.median(values) for values in draws.values()]
    actual = np.std([estimator.log_likelihood(Y, *parameters, rng=rng) for _ in range(400)])
    assert np.median(statistics["stable_log_likelihood_sd"]) == pytest.approx(actual, rel=0.25)


@pytest.mark.long
def test_noisy_chain_warns_once_and_says_what_to_raise(runner, caplog):
    step = PseudoMarginalStep(estimator=EnvelopeEstimator(levels=3, draws=2))
    with caplog.at_level(logging.WARNING, logger="pymc"):
        pm.sample(120, tune=50, chains=1, step=step, random_seed=1, **QUIET)
    (message,) = [text for text in caplog.messages if "sticking" in text]
    assert "too noisy" in message
    assert "Raise `levels` and `draws` in EnvelopeEstimator(levels=3, draws=2)" in message


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, None),
        ({"estimator": StratifiedEstimator(draws=1)}, "Raise `draws`"),
        ({"proposal": MixtureProposal(scale=100.0)}, "AdaptiveProposal"),
    ],
)
def test_warning_names_the_real_cause(runner, options, advice):
    _, statistics = runner.run([PseudoMarginalStep(**options)], draws=200, tune=100)
    messages = [warning.message for warning in statistics["warning"] if warning]
    assert [advice in message for message in messages] == ([True] if advice else [])


@pytest.mark.long
def test_a_long_vector_that_is_forced_on_a_step_gets_a_warning_that_names_better_vars():
    model = hierarchies.regression(points=150, coefficients=60)
    step = MarginalStep(model.free_RVs, inner_steps=1, model=model)
    _, statistics = Runner(model).run([step], draws=500, tune=200)
    (message,) = [warning.message for warning in statistics["warning"] if warning]
    assert "pass only [alpha, beta, sigma]" in message


@pytest.mark.long
def test_a_vector_that_new_data_entangle_gets_a_warning():
    with pm.Model() as model:
        scale = pm.LogNormal("scale", shape=6)
        pm.Potential("tie", -pm.Data("strength", 0.0) * scale.sum() ** 2)
        Stable("y", 1.5, sigma=scale, observed=Y.reshape(-1, 6))
        step = MarginalStep()
        pm.set_data({"strength": 0.1})
    _, statistics = Runner(model).run([step], draws=5, tune=5)
    (message,) = [warning.message for warning in statistics["warning"] if warning]
    assert "scale" in message and "one at a time" in message
