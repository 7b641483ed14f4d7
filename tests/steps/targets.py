"""Targets written in NumPy, which need no compiling."""

import numpy as np

from pymc_stable.parameterizations import standard_form
from pymc_stable.steps.model.observations import as_table, log_densities
from pymc_stable.steps.model.target import Roles, Target


def stable_target(y, parameters_at, prior_sds, roles, widths=None, parameterization="S0"):
    """Each coordinate has a Gaussian prior, and a letter in `roles`: alpha, beta, mu or sigma."""
    prior_sds, roles = np.asarray(prior_sds, dtype=float), np.array(list(roles))

    def observations_at(position):
        alpha, *rest = parameters_at(position)
        return as_table([y, alpha, *standard_form(alpha, *rest, parameterization)])

    def log_prior_and_likelihood(position):
        log_prior = -0.5 * np.sum((position / prior_sds) ** 2)
        return log_prior, log_densities(observations_at(position)).sum()

    is_alpha = roles == "a"
    return Target(
        log_prior_and_likelihood,
        observations_at,
        lambda count, rng: rng.normal(0, prior_sds, (count, roles.size)),
        parameters_at if parameterization == "B" else None,
        np.full(roles.size, np.nan) if widths is None else widths,
        Roles(
            is_alpha | (roles == "b"),
            roles == "m",
            is_alpha & (parameterization != "S0"),
            *np.zeros((3, roles.size), dtype=bool),
        ),
    )
