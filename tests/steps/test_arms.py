import logging

import numpy as np
import pymc as pm
import pytest

from pymc_stable import MarginalStep, Stable, stats
from pymc_stable.steps.arms import variables_with_two_arms
from pymc_stable.steps.model_split import ModelSplit

DATA = stats.rvs(1.0, 0.5, size=(1000, 2), rng=0)


def model_of(form="S1", bounds=(0.5, 1.6), groups=2, beta=0.5, points=40):
    with pm.Model() as model:
        alpha, mu = pm.Uniform("alpha", *bounds, shape=groups), pm.Normal("mu")
        Stable("y", alpha, beta, mu, parameterization=form, observed=DATA[:points])
    return model


@pytest.mark.parametrize(
    ("options", "owned", "at_risk"),
    [
        ({}, ["alpha", "mu"], True),
        ({"form": "B", "groups": 1}, ["alpha"], True),
        ({"groups": 1}, ["alpha", "mu"], False),
        ({"form": "S0"}, ["alpha", "mu"], False),
        ({"beta": 0.0}, ["alpha", "mu"], False),
        ({"bounds": (1.01, 1.2)}, ["alpha", "mu"], False),
        ({"bounds": (0.9, 2), "points": 1000}, ["alpha", "mu"], False),
    ],
)
def test_only_models_that_may_miss_an_arm_are_named(options, owned, at_risk):
    model = model_of(**options)
    point = {"alpha_interval__": np.zeros(options.get("groups", 2)), "mu": np.array(0.0)}
    split = ModelSplit(model, [model[name] for name in owned], "a step", point)
    assert variables_with_two_arms(split, split.enter(point)) == ["y"] * at_risk


def test_the_user_is_told(caplog):
    with model_of(), caplog.at_level(logging.WARNING, logger="pymc"):
        pm.sample(5, tune=20, chains=1, step=MarginalStep, random_seed=1, progressbar=False)
    assert sum("parameterization='S0'" in message for message in caplog.messages) == 1
