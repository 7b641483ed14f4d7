"""Which variables a step takes by default, and how it moves each."""

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods.compound import Competence

from pymc_stable import Stable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.steps.model.split import ModelSplit
from tests.steps import hierarchies

Y = stats.rvs(1.5, 0.2, size=(3, 20), rng=1)
SHAPE = {"alpha", "beta", "sigma"}


def laid_out(model, variables=None):
    """Return the names of the step's own variables, and of those among them that it sweeps."""
    blocking = ModelSplit(model, variables, "a step", None, {"mode": UNCOMPILED}).blocking
    own, walked = ({model.values_to_rvs[var].name for var in each} for each in blocking[:2])
    return own, own - walked


@pytest.mark.parametrize(
    ("make", "options", "own", "swept"),
    [
        (hierarchies.intercepts, {"points": 90, "groups": 20}, SHAPE, set()),
        (hierarchies.slopes, {"points": 90, "groups": 20, "centred": False}, SHAPE, set()),
        (hierarchies.intercepts, {"points": 90, "groups": 5, "centred": False}, SHAPE, set()),
        (hierarchies.intercepts, {"points": 90, "groups": 5}, SHAPE | {"a", "b"}, {"a"}),
        (hierarchies.regression, {"points": 90, "coefficients": 20}, SHAPE, set()),
        (hierarchies.regression, {"points": 90, "coefficients": 5}, SHAPE | {"b"}, set()),
        (hierarchies.pooled_alphas, {"length": 3}, {"a", "sigma"}, {"a", "sigma"}),
    ],
)
def test_the_default_sweeps_independent_vectors_and_leaves_other_long_ones(
    make, options, own, swept
):
    assert laid_out(make(**options)) == (own, swept)


def test_a_product_that_the_data_can_take_apart_is_walked():
    with pm.Model() as model:
        decay = pm.Normal("size") * pm.math.exp(-pm.HalfNormal("rate") * np.arange(20))
        Stable("y", pm.Uniform("alpha", 1, 2), mu=decay, observed=Y)
    assert laid_out(model) == ({"alpha", "size", "rate"}, set())


def test_named_variables_are_owned_however_long():
    model = hierarchies.intercepts(points=90, groups=20)
    assert laid_out(model, [model["a"]]) == ({"a"}, {"a"})
    model = hierarchies.regression(points=90, coefficients=20)
    assert laid_out(model, [model["b"]]) == ({"b"}, set())


@pytest.mark.parametrize(
    "tie",
    [
        lambda scale: pm.Potential("smooth", -((scale[1:] - scale[:-1]) ** 2)),
        lambda scale: pm.Normal("total", scale.sum(), observed=20.0),
        lambda scale: pm.Normal("ends", scale[0] * scale[-1], observed=1.0),
        lambda scale: pm.Potential("lag", -pm.Normal("rho") * scale[1:] * scale[:-1]),
    ],
    ids=["neighbours", "all", "one pair", "not at the start"],
)
def test_a_vector_is_not_swept_if_any_term_ties_its_elements(tie):
    with pm.Model() as model:
        scale = pm.LogNormal("scale", shape=20)
        Stable("y", pm.Uniform("alpha", 1, 2), sigma=scale, observed=Y)
        assert laid_out(model) == ({"alpha", "scale"}, {"scale"})
        tie(scale)
    assert laid_out(model) == ({"alpha"}, set())


def test_a_variable_that_another_package_samples_is_not_touched(monkeypatch):
    class Trees(pm.Metropolis):
        @staticmethod
        def competence(var, has_grad):
            return Competence.IDEAL if var.name == "forest" else Competence.INCOMPATIBLE

    registry = pm if "STEP_METHODS" in vars(pm) else pm.step_methods
    monkeypatch.setattr(registry, "STEP_METHODS", [*registry.STEP_METHODS, Trees])
    with pm.Model() as model:
        Stable("y", pm.Uniform("alpha", 1, 2), mu=pm.Flat("forest", shape=20), observed=Y)
    split = ModelSplit(model, None, "a step", None, {"mode": UNCOMPILED})
    assert split.moved == [model.rvs_to_values[model["alpha"]]]


def test_discrete_variables_are_left_and_missing_values_are_still_drawn():
    y = np.ma.masked_greater(Y, 2)
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        Stable("y", pm.Uniform("alpha", 1, 2), mu=pm.Bernoulli("shift", 0.5), observed=y)
    assert laid_out(model) == ({"alpha"}, set())
    assert len(ModelSplit(model, None, "a step", None, {"mode": UNCOMPILED}).imputed) == 1
