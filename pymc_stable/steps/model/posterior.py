"""A split model's posterior as compiled functions, checked against the model's own logp."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
from pytensor.tensor.random.type import RandomType

from pymc_stable._pymc import reseed_rngs
from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.steps.model.factors import total
from pymc_stable.steps.model.independence import Summands
from pymc_stable.steps.model.likelihoods import StableLikelihood
from pymc_stable.steps.model.observations import log_densities
from pymc_stable.steps.model.split import ModelSplit
from pymc_stable.steps.model.target import ParametersAt, Target

_CHECKED_POINTS, _CHECKED_REACH = 4, 0.3
# Relative to the size of the log-density, in double and in single precision.
_TOLERANCES = {"float64": 1e-7, "float32": 1e-4}


def _with_held(function: Callable[[Array], Any], held: Array, searched: Array) -> Any:
    return function(np.concatenate([searched, held]) if held.size else searched)


class Posterior:
    """One compiled graph gives the prior, the observations, and the likelihood if asked for.

    Without that, the tail probabilities of censoring and truncation count with the prior.
    """

    def __init__(
        self, split: ModelSplit, *, has_likelihood: bool, sweeps_often: bool = True
    ) -> None:
        self._split, self._has_likelihood = split, has_likelihood
        if has_likelihood:
            totals = [split.log_prior(), split.log_likelihood()]
        else:
            totals = [split.log_prior() + total(split.factors.bound_terms())]
        self._graphs = split.compile([*totals, *split.factors.rows()])
        if vectors := split.blocking.vectors:
            hyperparameters_of = [var for each in vectors.values() for var in each]
            build = split.compile if sweeps_often else split.interpret
            self._summands = build(split.factors.summands([*vectors, *hyperparameters_of]))
        self.priors = _PriorDraws(split)
        self._roles = split.roles()

    def log_prior_and_observations(self, position: Array) -> tuple[float, Array]:
        outputs = self._graphs(position)
        return float(outputs[0]), self._split.factors.read_rows(outputs[1 + self._has_likelihood :])

    def observations_at(self, position: Array) -> Array:
        return self.log_prior_and_observations(position)[1]

    def log_prior_and_likelihood(self, position: Array) -> tuple[float, float]:
        """Return both by the density, and so without noise."""
        if self._has_likelihood:
            outputs = self._graphs(position)
            return float(outputs[0]), float(outputs[1])
        log_prior, observations = self.log_prior_and_observations(position)
        return log_prior, float(log_densities(observations).sum())

    def summands_at(self, position: Array) -> Summands:
        """Return all that the blocking's vectors change."""
        return self._split.factors.read_summands(self._summands(position))

    def target(self, position: Array) -> Target:
        """Return the posterior of the searched coordinates, with the rest held at `position`."""
        split, size = self._split, self._split.searched_size
        held = position[size:]
        return Target(
            partial(_with_held, self.log_prior_and_likelihood, held),
            partial(_with_held, self.observations_at, held),
            partial(self._draw_searched, size),
            partial(_with_held, self._form_b_at, held) if self._in_form_b() else None,
            split.support_widths(position)[:size],
            self._roles,
        )

    def _draw_searched(self, size: int, count: int, rng: np.random.Generator) -> Array:
        return self.priors.draw(count, rng)[:, :size]

    def _in_form_b(self) -> list[StableLikelihood]:
        return [law for law in self._split.factors.likelihoods if law.found.parameterization == "B"]

    @cached_property
    def _form_b_function(self) -> ParametersAt:
        return self._split.interpret(self._in_form_b()[0].parameters)

    def _form_b_at(self, position: Array) -> Sequence[Array]:
        return self._form_b_function(position)

    def __deepcopy__(self, memo: object) -> Self:
        """PyMC deep-copies a chain, which must not copy the compiled graphs."""
        return self

    @np.errstate(all="ignore")
    def check(self, step_name: str) -> None:
        """Refuse a model whose logp changes otherwise than this, around its initial point."""
        split = self._split
        offsets = np.sin(np.outer(range(1, _CHECKED_POINTS + 1), range(1, split.size + 1)))
        positions = split.enter(split.initial_point) + _CHECKED_REACH * offsets
        ours = np.array([sum(self.log_prior_and_likelihood(position)) for position in positions])
        # The interpreter is quick to start, but lacks the rewrites that keep some graphs accurate.
        for build in (split.interpret, split.compile):
            logp = build([split.log_posterior()])
            theirs = np.array([logp(position)[0] for position in positions])
            is_finite = np.isfinite(ours) & np.isfinite(theirs)
            if not is_finite.any():
                return
            gap = np.ptp((ours - theirs)[is_finite])
            size = 1 + np.abs(theirs[is_finite]).max()
            if gap <= _TOLERANCES[pytensor.config.floatX] * size:
                return
        raise ValueError(
            f"{step_name} cannot take this model apart: near the initial point, its own target and "
            f"the model's logp change by amounts that differ by {gap:.3g}, so its draws would be "
            "wrong. A logp that is random, as with pm.Minibatch, does that. Leave out `step=`."
        )


class _PriorDraws:
    """Draws positions from the priors, each variable independently of the others."""

    def __init__(self, split: ModelSplit) -> None:
        model, self._size, self._functions = split.model, split.size, []
        for var in split.moved:
            draw = model.values_to_rvs[var]
            if transform := model.rvs_to_transforms[draw]:
                draw = transform.forward(draw, *draw.owner.inputs)
            function = pm.compile([], as_plain_tensor(draw), random_seed=0, mode=UNCOMPILED)
            self._functions.append((split.slices[var.name], function))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        draws = np.full((count, self._size), math.nan)
        for where, function in self._functions:
            generators = [var for var in function.get_shared() if isinstance(var.type, RandomType)]
            reseed_rngs(generators, int(rng.integers(2**63)))
            # A flat prior cannot be drawn from, nor can one whose own parameters come out invalid.
            # The flag keeps a prior with an inner graph from calling the compiler.
            with (
                suppress(NotImplementedError, ValueError, RuntimeError),
                pytensor.config.change_flags(mode="FAST_COMPILE"),
            ):
                for draw in draws:
                    draw[where] = function().ravel()
        return draws
