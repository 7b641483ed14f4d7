"""The proposals that users choose among. They hold options only, so steps can share one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model.target import Target
from pymc_stable.steps.modes.climb import Mode, climb
from pymc_stable.steps.proposals.walks import (
    OPTIMAL_STEP,
    AdaptiveWalk,
    GaussianWalk,
    MixtureWalk,
    Walk,
)


class Proposal(ABC):
    """Makes a chain's walks."""

    # Whether a chain begins to tune at the mode even if the posterior has no other.
    _STARTS_AT_MODE: ClassVar[bool] = True

    @abstractmethod
    def _walks(self, target: Target, mode: Mode, blocks: Sequence[Indices]) -> list[Walk]:
        """Return a walk for each of `blocks`, to be used around `mode`."""


@dataclass(frozen=True)
class AdaptiveProposal(Proposal):
    """The default proposal, which learns the posterior's shape while tuning.

    Tuning starts near a mode, from the curvature there, so the scale of the data does not
    matter. The proposal then learns the mean and covariance of the draws, the length of its
    random walk, and how often to replace the walk by an independent Student-t draw. All of
    these are fixed when tuning ends.

    Parameters
    ----------
    None

    Returns
    -------
    AdaptiveProposal
        For a step's `proposal`.

    Examples
    --------
    >>> import pymc_stable as pm_stable
    >>> pm_stable.AdaptiveProposal()
    AdaptiveProposal()
    """

    def _walks(self, target: Target, mode: Mode, blocks: Sequence[Indices]) -> list[Walk]:
        return [
            AdaptiveWalk(block, mode.position[block], mode.conditional_covariance(block))
            for block in blocks
        ]


@dataclass(frozen=True)
class MixtureProposal(Proposal):
    """Riabiz's proposal: a truncated Gaussian walk, or an independent uniform move.

    Both act on the variables' own scale, not on PyMC's transformed one. The uniform move
    redraws only variables that have two bounds. A joint walk takes the covariance of the
    second half of the tuning draws when tuning ends; nothing else adapts. Tuning starts at the
    initial point, unless the posterior has more than one peak.

    Parameters
    ----------
    p : float, default 0.85
        Probability of the walk, from 0 to 1.
    scale : float, default sqrt(0.001)
        Standard deviation of the walk, in each variable's own units.

    Returns
    -------
    MixtureProposal
        For a step's `proposal`.

    References
    ----------
    Riabiz, Lindsten and Godsill (2015). Pseudo-marginal MCMC for parameter estimation in
    alpha-stable distributions.

    Examples
    --------
    >>> import pymc_stable as pm_stable
    >>> pm_stable.MixtureProposal(p=0.9, scale=0.05)
    MixtureProposal(p=0.9, scale=0.05)
    """

    p: float = 0.85
    scale: float = 1e-3**0.5

    _STARTS_AT_MODE: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not (isinstance(self.p, Real) and 0.0 <= self.p <= 1.0):
            raise ValueError(f"p is a probability and must lie in [0, 1]; got {self.p!r}.")
        if not (isinstance(self.scale, Real) and 0.0 < self.scale < math.inf):
            raise ValueError(f"scale must be a positive, finite number; got {self.scale!r}.")

    def _walks(self, target: Target, mode: Mode, blocks: Sequence[Indices]) -> list[Walk]:
        return [MixtureWalk(block, target.widths[block], self.p, self.scale) for block in blocks]


@dataclass(frozen=True)
class LaplaceProposal(Proposal):
    """Lombardi's proposal: a Gaussian walk whose covariance is an inverse Hessian.

    Tuning starts near a mode of the posterior, and nothing adapts. The maximum and the Hessian
    are those of PyMC's transformed variables, so they exist even where the likelihood peaks at
    alpha = 2 or beta = 1. Beyond five dimensions the walk is shortened by 2.38 / sqrt(dimension).

    Parameters
    ----------
    at : {"map", "mle"}, default "map"
        Use the maximum of the posterior, or that of the Stable likelihood alone. Under strong
        priors the walk from "mle" is too wide, and is mostly rejected.

    Returns
    -------
    LaplaceProposal
        For a step's `proposal`.

    References
    ----------
    Lombardi (2004). Bayesian inference for alpha-stable distributions: a random walk MCMC
    approach.

    Examples
    --------
    >>> import pymc_stable as pm_stable
    >>> pm_stable.LaplaceProposal(at="mle")
    LaplaceProposal(at='mle')
    """

    at: Literal["map", "mle"] = "map"

    def __post_init__(self) -> None:
        if self.at not in ("map", "mle"):
            raise ValueError(f'at must be "map" or "mle"; got {self.at!r}.')

    def _walks(self, target: Target, mode: Mode, blocks: Sequence[Indices]) -> list[Walk]:
        bounded = np.isfinite(target.widths)

        def log_likelihood_of_logits(values: Array) -> float:
            log_prior, log_likelihood = target.log_prior_and_likelihood(values)
            if not math.isfinite(log_prior + log_likelihood):
                return -math.inf  # The chain could not start here.
            halves = values[bounded] / 2
            return log_likelihood - 2 * float(np.logaddexp(halves, -halves).sum())

        if self.at == "mle":
            mode = climb(log_likelihood_of_logits, mode.position, target.roles)
        return [
            GaussianWalk(
                block, min(1.0, OPTIMAL_STEP**2 / block.size) * mode.conditional_covariance(block)
            )
            for block in blocks
        ]
