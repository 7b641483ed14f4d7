"""Unbiased estimators of the stable likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array, Seed
from pymc_stable._validation import as_floats, checked_count, checked_parameters
from pymc_stable.parameterizations import check_parameterization, standard_form
from pymc_stable.steps.buckle.envelope import estimate_with_envelopes
from pymc_stable.steps.buckle.stratified import draw_conditional_offsets, estimate_with_strata


def tabulate(
    y: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    parameterization: str = "S0",
) -> Array:
    """Check data and parameters, and lay them out as the `observations` that kernels take."""
    check_parameterization(parameterization)
    data = as_floats("y", y)
    if np.isnan(data).any():
        raise ValueError("y holds NaN or masked values; drop them first.")
    parameters = checked_parameters(alpha, beta, mu, sigma)
    rows = np.broadcast_arrays(data, parameters[0], *standard_form(*parameters, parameterization))
    return np.array(rows, dtype=np.float64).reshape(len(rows), -1)


class Estimator(ABC):
    """Estimates each point's density independently, so that their product is unbiased too."""

    def log_likelihood(
        self,
        y: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        mu: ArrayLike = 0.0,
        sigma: ArrayLike = 1.0,
        *,
        parameterization: str = "S0",
        rng: Seed = None,
    ) -> float:
        """Return the log of an unbiased estimate of the likelihood.

        The logarithm itself is biased low, by about half its variance.

        Parameters
        ----------
        y : array_like
            Independent observations.
        alpha, beta, mu, sigma : array_like
            The parameters, which broadcast against `y`.
        parameterization : {"S0", "S1", "B"}, default "S0"
            What the parameters mean.
        rng : numpy.random.Generator or int, optional
            The source of randomness, or a seed for one.

        Returns
        -------
        float
            One number for all of `y`.

        Examples
        --------
        >>> import pymc_stable as pm_stable
        >>> estimator = pm_stable.StratifiedEstimator()
        >>> round(estimator.log_likelihood([0.0, 1.0], alpha=1.0, beta=0.0, rng=1), 1)
        -3.0
        """
        observations = tabulate(y, alpha, beta, mu, sigma, parameterization)
        return float(self._log_densities(observations, np.random.default_rng(rng)).sum())

    @abstractmethod
    def _log_densities(
        self, observations: Array, rng: np.random.Generator, conditional: bool = False
    ) -> Array:
        """Return the log of each point's estimate.

        If `conditional`, the random numbers behind it are drawn in proportion to the estimate
        that they give. That is their law in a pseudo-marginal chain at rest at these parameters.
        """


@dataclass(frozen=True)
class EnvelopeEstimator(Estimator):
    """Riabiz's estimator: importance sampling from an adaptive piecewise-constant envelope.

    It is noisy where Buckle's integrand is a narrow spike: at outliers, and near the Cauchy law.
    `StratifiedEstimator` is both faster and more precise.

    Parameters
    ----------
    levels : int, default 50
        Refinements of each point's envelope; the paper's G.
    draws : int, default 50
        Importance samples for each point; the paper's M.

    Returns
    -------
    EnvelopeEstimator
        For the `estimator` of :class:`pymc_stable.PseudoMarginalStep`.

    References
    ----------
    Riabiz, Lindsten and Godsill (2015). Pseudo-marginal MCMC for parameter estimation in
    alpha-stable distributions.

    Examples
    --------
    >>> import pymc_stable as pm_stable
    >>> estimator = pm_stable.EnvelopeEstimator(levels=50, draws=5000)
    >>> round(estimator.log_likelihood([0.0, 1.0], alpha=2.0, beta=0.0, rng=1), 1)
    -2.8
    """

    levels: int = 50
    draws: int = 50

    def __post_init__(self) -> None:
        checked_count("levels", self.levels)
        checked_count("draws", self.draws)

    def _log_densities(
        self, observations: Array, rng: np.random.Generator, conditional: bool = False
    ) -> Array:
        levels, draws = int(self.levels), int(self.draws)
        return estimate_with_envelopes(observations, levels, draws, conditional, rng)


@dataclass(frozen=True)
class StratifiedEstimator(Estimator):
    """The default estimator: a quadrature rule around the integrand's peak, randomly shifted.

    Parameters
    ----------
    draws : int, default 16
        Evaluations of the integrand for each point. Doubling it cuts the noise tenfold or more.

    Returns
    -------
    StratifiedEstimator
        For the `estimator` of :class:`pymc_stable.PseudoMarginalStep`.

    Examples
    --------
    >>> import pymc_stable as pm_stable
    >>> estimator = pm_stable.StratifiedEstimator()
    >>> round(estimator.log_likelihood([0.0, 1.0], alpha=2.0, beta=0.0, rng=1), 1)
    -2.8
    """

    draws: int = 16

    def __post_init__(self) -> None:
        checked_count("draws", self.draws)

    def _log_densities(
        self, observations: Array, rng: np.random.Generator, conditional: bool = False
    ) -> Array:
        if conditional:
            offsets = draw_conditional_offsets(observations, int(self.draws), rng)
        else:
            offsets = rng.random(observations.shape[1])
        return estimate_with_strata(observations, int(self.draws), offsets)
