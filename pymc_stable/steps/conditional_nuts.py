"""NUTS on the Gaussian model that the Poisson series' latents leave."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_stable._pymc import ValueGradFunction
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.model.factors import total
from pymc_stable.steps.model.rows import LOCATION, SIGMA, Y
from pymc_stable.steps.model.split import ModelSplit
from pymc_stable.steps.poisson.series import Points

# Above PyMC's 0.8, since `pm.sample(target_accept=...)` cannot reach this sampler.
_TARGET_ACCEPT = 0.9


class ConditionalNUTS:
    """Moves variables behind mu and sigma, and their hyperparameters, with the latents held.

    Given those and alpha and beta, (y - mu) / sigma is Gaussian with a known mean and spread. So
    this is a Gibbs update of the step's own joint law, and leaves no latent stale.
    """

    def __init__(self, split: ModelSplit, parents: list[Variable]) -> None:
        factors, self._split = split.factors, split
        self._vars = parents + factors.hyperparameters(parents)
        self._means, self._spreads = (pytensor.shared(np.ones(1), shape=(None,)) for _ in range(2))
        laws = [law.rows() for law in factors.likelihoods]
        y, mu, sigma = (
            pt.concatenate([pt.broadcast_to(rows[index], rows[Y].shape).ravel() for rows in laws])
            for index in (Y, LOCATION, SIGMA)
        )
        gaps = ((y - mu) / sigma - self._means) / self._spreads
        gaussian = pt.switch(sigma > 0, -(gaps**2) / 2 - pt.log(sigma), -np.inf)
        logp = total([gaussian, *factors.other_terms(self._vars), *factors.bound_terms()])
        point = split.initial_point
        held = {var: point[var.name] for var in factors.inputs_of([logp]) if var not in self._vars}
        with split.model:
            self._function = ValueGradFunction(
                [logp],
                self._vars,
                held,
                initial_point=point,
                ravel_inputs=True,
                **split.compile_kwargs,
            )
        self._function.trust_input = True

    def new_sampler(self, rng: np.random.Generator) -> pm.NUTS:
        """Return one that has learned nothing yet."""
        return pm.NUTS(
            self._vars,
            model=self._split.model,
            logp_dlogp_func=self._function,
            initial_point=self._split.initial_point,
            target_accept=_TARGET_ACCEPT,
            rng=int(rng.integers(2**63)),
        )

    def move(
        self, sampler: pm.NUTS, point: Point, points: Points, tune: bool
    ) -> tuple[Point, bool]:
        """Return the next point, and whether the trajectory diverged."""
        sigma = points["sigma"]
        means = points["drift"] * points["beta"] + points["mu_w"] * points["m"]
        self._means.set_value(means / sigma, borrow=True)
        self._spreads.set_value(points["sigma_w"] * np.sqrt(points["s"]) / sigma, borrow=True)
        sampler.tune = tune
        own = {name: point[name] for name in (*sampler.var_names, *sampler.shared)}
        moved, (statistics,) = sampler.step(own)
        return point | moved, statistics["diverging"]
