"""Run steps without pm.sample's start-up cost, and judge draws in Monte Carlo standard errors."""

import arviz as az
import numpy as np
import pymc as pm
from pymc.step_methods.compound import CompoundStep


class Runner:
    """Runs single chains on one model, whose own functions it compiles once."""

    def __init__(self, model):
        self.model = model
        self.start = model.initial_point()
        self._constrain = model.compile_fn(
            model.replace_rvs_by_values(model.free_RVs),
            inputs=model.value_vars,
            on_unused_input="ignore",
        )

    def beside_nuts(self, kind):
        """Return a step with its defaults, and NUTS on what it leaves."""
        step = kind(model=self.model)
        rest = [var for var in self.model.value_vars if var not in step.vars]
        return [step, pm.NUTS(rest, model=self.model)] if rest else [step]

    def run(self, steps, *, draws, tune=500, seed=0, start=None):
        """Return the draws of each free variable, and the first step's statistics, by name."""
        step, rng = CompoundStep(steps), np.random.default_rng(seed)
        for method in steps:
            method.tune, method.iter_count = True, 0
        if hasattr(step, "setup_chain"):
            step.setup_chain(rng, tune, draws)
        else:
            step.set_rng(rng)
        step.reset_tuning()

        point, values, statistics = start or self.start, [], []
        for iteration in range(-tune, draws):
            if iteration == 0:
                step.stop_tuning()
            point, (first, *_) = step.step(point)
            if iteration >= 0:
                values.append([np.array(value) for value in self._constrain(point)])
                statistics.append(first)
        names = [rv.name for rv in self.model.free_RVs]
        return (
            dict(zip(names, map(np.array, zip(*values, strict=True)), strict=True)),
            {name: np.array([row[name] for row in statistics]) for name in statistics[0]},
        )


def effective_size(draws):
    return float(az.ess(np.asarray(draws)[None], method="mean"))


def mean_and_error(draws):
    return draws.mean(), draws.std() / np.sqrt(effective_size(draws))


def errors_from_exact(draws, exact):
    """Return how many standard errors each mean and variance is from `exact`'s (mean, variance)."""
    errors = {}
    for name, (mean, variance) in exact.items():
        for label, series, expected in [
            ("mean", draws[name], mean),
            ("variance", (draws[name] - mean) ** 2, variance),
        ]:
            estimate, error = mean_and_error(series)
            errors[f"{label} of {name}"] = (estimate - expected) / error
    return errors


def errors_between(draws, reference):
    """Return the same between two chains, for every element of every variable."""
    errors = {}
    for name in reference:
        ours, theirs = (chain[name].reshape(len(chain[name]), -1) for chain in (draws, reference))
        centre = theirs.mean(axis=0)
        for index in range(centre.size):
            for label, power in [("mean", 1), ("variance", 2)]:
                (first, first_error), (second, second_error) = (
                    mean_and_error((chain[:, index] - centre[index]) ** power)
                    for chain in (ours, theirs)
                )
                gap = (first - second) / np.hypot(first_error, second_error)
                errors[f"{label} of {name}[{index}]"] = gap
    return errors


def assert_within_four(errors):
    assert all(abs(error) < 4 for error in errors.values()), errors


def assert_mixed(draws, least):
    """A stuck chain has wide standard errors, and would pass any comparison."""
    for name, values in draws.items():
        for series in values.reshape(len(values), -1).T:
            assert effective_size(series) > least, name
