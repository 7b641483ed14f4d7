"""The split must add up to PyMC's own log-density, whatever the model holds."""

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
from pytensor.xtensor import as_xtensor

import pymc_stable as pm_stable
from pymc_stable import BuckleGibbsStep, MarginalStep, PseudoMarginalStep, Stable, dims
from pymc_stable.steps.buckle.stratified import estimate_with_strata
from pymc_stable.steps.model.observations import as_table
from pymc_stable.steps.model.split import ModelSplit

STEPS = [BuckleGibbsStep, MarginalStep, PseudoMarginalStep]
Y = np.array([-1.5, 0.2, 0.9, 3.0, -0.4, 12.0])
GROUP = np.array([0, 1, 2, 0, 1, 2])


def crowded_model():
    with pm.Model() as model:
        top = pm.HalfNormal("top", 1)
        alpha = pm.Uniform("alpha", 0.5, 2, shape=3)
        beta = pm.Deterministic("beta", 2 * pm.Beta("share", 2, 2) - 1)
        slope = pm.Normal("slope", 0, top)
        offsets = pm.ZeroSumNormal("offsets", shape=3)
        sigma = pm.Uniform("sigma", 0, 1 + top)
        switch = pm.Bernoulli("switch", 0.5)
        mu = slope * pm.Data("x", np.arange(6.0)) + offsets[GROUP] + switch
        Stable("s0", alpha[GROUP], beta, mu, sigma, observed=pm.Data("y", Y))
        Stable("s1", 1, 0.5, slope, sigma, parameterization="S1", observed=Y.astype(int))
        Stable("b", alpha, beta, 1, sigma, parameterization="B", observed=Y.reshape(2, 3))
        Stable("scalar", alpha[0], observed=0.3)
        pm.Normal("other", slope, sigma, observed=Y)
        pm.Potential("penalty", -(pt.sum(alpha) ** 2))
    return model, [alpha, model["share"], slope, offsets, sigma]


def named_dims_model():
    with pm.Model(coords={"asset": range(2), "day": range(3)}) as model:
        sigma = pmd.HalfNormal("sigma", dims="asset")
        share = pmd.Beta("share", 2, 2, dims="day")
        y = as_xtensor(Y.reshape(2, 3), dims=("asset", "day"))
        dims.Stable(
            "y",
            2 * share,
            0.3,
            sigma=sigma,
            parameterization="S1",
            observed=y,
            dims=("day", "asset"),
        )
    return model, None


def undrawable_model():
    with pm.Model() as model:
        alpha = pm.Truncated("alpha", pm.Gamma.dist(6, 4), 0.5, 2)
        Stable("y", alpha, 0, pm.Flat("mu"), pm.HalfFlat("sigma"), observed=Y)
    return model, None


@pytest.mark.parametrize("make", [crowded_model, named_dims_model])
def test_split_changes_as_the_model_does(make):
    model, variables = make()
    split = ModelSplit(model, variables, "Step")
    terms = split.interpret([split.log_prior(), split.log_likelihood(), *split.factors.rows()])
    logp, rng = model.compile_logp(mode="FAST_COMPILE"), np.random.default_rng(1)
    start = model.initial_point(0)

    for _ in range(3):
        if make is crowded_model:
            pm.set_data({"x": rng.normal(size=6), "y": rng.normal(size=6)}, model=model)
            start |= {"top_log__": rng.normal(size=()), "switch": rng.integers(2, size=())}
        totals = []
        for position in split.enter(start) + rng.normal(size=(2, split.size)):
            log_prior, log_likelihood, *rows = terms(position)
            observations = as_table(rows)
            offsets = np.full(observations.shape[1], 0.5)
            latent = estimate_with_strata(observations, 200, offsets).sum()
            assert latent == pytest.approx(log_likelihood, abs=1e-5)
            totals.append(log_prior + log_likelihood - logp(split.leave(start, position)))
        assert totals[0] == pytest.approx(totals[1], abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("make", [crowded_model, named_dims_model, undrawable_model])
def test_a_step_passes_its_own_check_and_moves(make):
    model, variables = make()
    step, start = PseudoMarginalStep(variables, model=model, rng=0), model.initial_point(0)
    point, (statistics,) = step.step(start)
    assert np.isfinite(statistics["stable_log_likelihood"])
    assert all(np.all(point[var.name] != start[var.name]) for var in step.vars)


def test_support_widths_follow_the_transforms():
    model, variables = crowded_model()
    split = ModelSplit(model, [model["alpha"], *variables[1:]], "Step")
    position = split.enter(model.initial_point(0) | {"top_log__": np.log(np.array(3.0))})
    expected = [
        1.5,
        1.5,
        1.5,
        1,
        np.nan,
        np.nan,
        np.nan,
        4,
        np.inf,
    ]  # top bounds sigma, so it joins
    np.testing.assert_allclose(split.support_widths(position), expected)

    split = ModelSplit(named_dims_model()[0], None, "Step")
    widths = split.support_widths(split.enter(split.model.initial_point(0)))
    np.testing.assert_allclose(widths, [np.inf, np.inf, 1, 1, 1])


def test_default_variables_are_those_that_feed_the_stable_directly():
    with pm.Model() as model:
        top = pm.Normal("top")
        mu = pm.Normal("mu", top)
        pm.Normal("apart")
        Stable("y", 1.5, mu=mu, observed=Y)
    assert [var.name for var in ModelSplit(model, None, "Step").blocking.own] == ["mu"]
    for given in (mu, (mu,), [mu, model.rvs_to_values[mu]]):
        assert [var.name for var in ModelSplit(model, given, "Step").blocking.own] == ["mu"]


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.long
def test_variables_that_cannot_be_sampled_are_refused(step):
    model, _ = crowded_model()
    remedy = r"Pass `vars` from among \[top, alpha, share, slope, offsets, sigma\]"
    for variables, cause in [
        ([model["switch"]], "switch, which is discrete"),
        ([model["beta"]], "beta is not one"),
        ([model["s0"]], "s0 is not one"),
        (["alpha"], "'alpha' is not one"),
    ]:
        with pytest.raises(ValueError, match=f"{step.__name__}.*{cause}.*{remedy}"):
            step(variables, model=model)

    with pm.Model():
        top = pm.Normal("top")
        Stable("y", 1.5, mu=pm.Normal("mu", top), observed=Y)
        with pytest.raises(ValueError, match=r"top, which does not feed.*\[mu\]"):
            step([top])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda mu: pm.Normal("y", mu, observed=Y), "needs an observed Stable"),
        (lambda mu: Stable("y", 1.5, mu=mu), "needs an observed Stable"),
        (lambda mu: Stable("y", 1.5, mu=mu, observed=Y, total_size=60), "minibatched"),
        (lambda mu: pm.Censored("y", Stable.dist(1.5), None, mu + 12, observed=Y), "censored"),
        (lambda mu: pm_stable.MvStable("y", 1.5, mu=mu, scale=np.eye(6), observed=Y), "for NUTS"),
        (lambda mu: Stable("y", 1.5, observed=Y), "nothing to sample"),
    ],
)
def test_models_that_cannot_be_sampled_are_refused(build, message):
    with pm.Model():
        build(pm.Normal("mu"))
        for step in STEPS:
            with pytest.raises(ValueError, match=message):
                step()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: BuckleGibbsStep(latent="w"), ValueError, 'latent must be "v" or "y"'),
        (lambda: BuckleGibbsStep(inner_steps=0), ValueError, "inner_steps must be a whole number"),
        (lambda: MarginalStep(inner_steps=1.5), ValueError, "inner_steps must be a whole number"),
        (lambda: MarginalStep(joint="no"), TypeError, "joint must be True or False"),
        (lambda: MarginalStep(proposal=pm_stable.LaplaceProposal), TypeError, "proposal must be"),
        (lambda: PseudoMarginalStep(estimator="envelope"), TypeError, "estimator must be"),
        (lambda: pm_stable.MixtureProposal(p=1.1), ValueError, "p is a probability"),
        (lambda: pm_stable.MixtureProposal(scale=0), ValueError, "scale must be a positive"),
        (lambda: pm_stable.MixtureProposal(scale=np.nan), ValueError, "scale must be a positive"),
        (lambda: pm_stable.LaplaceProposal(at="mean"), ValueError, 'at must be "map" or "mle"'),
    ],
)
def test_options_out_of_range_are_refused(make, error, message):
    with pm.Model():
        Stable("y", 1.5, mu=pm.Normal("mu"), observed=Y)
        with pytest.raises(error, match=message):
            make()
