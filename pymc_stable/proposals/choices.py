"""The proposals that users choose among. They hold options only, so steps can share one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from pymc_stable.proposals.mode_search import LogDensity, Mode, find_modes
from pymc_stable.proposals.s0_chart import ChartWalk, S0Chart
from pymc_stable.proposals.walks import (
    OPTIMAL_STEP,
    AdaptiveWalk,
    GaussianWalk,
    MixtureWalk,
    ModeJump,
    Walk,
    cholesky,
)


class Target(NamedTuple):
    """What a proposal may know of the posterior, as functions of the unconstrained position."""

    log_prior_and_likelihood: Callable[[np.ndarray], tuple[float, float]]
    widths: np.ndarray  # Of each coordinate's support; see `ModelSplit.support_widths`.
    is_shape: np.ndarray  # Marks on the coordinates; see `find_modes`.
    is_split: np.ndarray
    find_chart: Callable[[np.ndarray], S0Chart | None]

    def log_posterior(self, position: np.ndarray) -> float:
        total = sum(self.log_prior_and_likelihood(position))
        return total if math.isfinite(total) else -math.inf


class Start(NamedTuple):
    """Where a chain begins to tune, a walk for each block, and any moves between modes."""

    position: np.ndarray
    walks: Sequence[Walk]
    jumps: Sequence[Walk] = ()


class Proposal(ABC):
    """Makes a chain's walks."""

    # Tuning iterations at which to start afresh, when other steps are moving the target.
    _RESTARTS: ClassVar[tuple[int, ...]] = ()

    @abstractmethod
    def _start(
        self,
        target: Target,
        position: np.ndarray,
        blocks: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Start:
        """Set up a chain that stands at `position`, with a walk for each of `blocks`."""


@dataclass(frozen=True)
class AdaptiveProposal(Proposal):
    """The default proposal, which learns the posterior's shape while tuning.

    Tuning starts near the mode, from the curvature there, so the scale of the data does not
    matter. The proposal then learns the mean and covariance of the draws, the length of its
    random walk, and how often to replace the walk by an independent Student-t draw. All of
    these are fixed when tuning ends.

    Examples
    --------
    >>> import pymc_stable as pm_stable
    >>> pm_stable.AdaptiveProposal()
    AdaptiveProposal()
    """

    _RESTARTS: ClassVar[tuple[int, ...]] = (25, 100)

    def _start(
        self,
        target: Target,
        position: np.ndarray,
        blocks: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Start:
        modes = find_modes(target.log_posterior, position, target.is_shape, target.is_split)
        centre, covariance, _ = modes[0]
        walks: list[Walk] = [
            AdaptiveWalk(block, centre[block], _conditional_covariance(covariance, block))
            for block in blocks
        ]
        position = _draw_near(centre, covariance, target.log_posterior, rng)
        return Start(position, walks, _jumps(target, modes))


@dataclass(frozen=True)
class MixtureProposal(Proposal):
    """Riabiz's proposal: a truncated Gaussian walk, or an independent uniform move.

    Both act on the variables' own scale, not on PyMC's transformed one. The uniform move
    redraws only variables that have two bounds. A joint walk takes the covariance of the
    second half of the tuning draws when tuning ends; nothing else adapts.

    Parameters
    ----------
    p : float, default 0.85
        Probability of the walk, from 0 to 1.
    scale : float, default sqrt(0.001)
        Standard deviation of the walk, in each variable's own units.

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

    def __post_init__(self) -> None:
        if not (isinstance(self.p, Real) and 0.0 <= self.p <= 1.0):
            raise ValueError(f"p is a probability and must lie in [0, 1]; got {self.p!r}.")
        if not (isinstance(self.scale, Real) and 0.0 < self.scale < math.inf):
            raise ValueError(f"scale must be a positive, finite number; got {self.scale!r}.")

    def _start(
        self,
        target: Target,
        position: np.ndarray,
        blocks: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Start:
        walks = [MixtureWalk(block, target.widths[block], self.p, self.scale) for block in blocks]
        return Start(position, walks)


@dataclass(frozen=True)
class LaplaceProposal(Proposal):
    """Lombardi's proposal: a Gaussian walk whose covariance is an inverse Hessian.

    Tuning starts at the chosen maximum, and nothing adapts. The maximum and the Hessian are
    those of PyMC's transformed variables, so they exist even where the likelihood peaks at
    alpha = 2 or beta = 1. Beyond five dimensions the walk is shortened by 2.38 / sqrt(dimension).

    Parameters
    ----------
    at : {"map", "mle"}, default "map"
        Use the maximum of the posterior, or that of the Stable likelihood alone. Under strong
        priors the walk from "mle" is too wide, and is mostly rejected.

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

    _RESTARTS: ClassVar[tuple[int, ...]] = (25, 100)

    def __post_init__(self) -> None:
        if self.at not in ("map", "mle"):
            raise ValueError(f'at must be "map" or "mle"; got {self.at!r}.')

    def _start(
        self,
        target: Target,
        position: np.ndarray,
        blocks: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Start:
        bounded = np.isfinite(target.widths)

        def log_likelihood_of_logits(values: np.ndarray) -> float:
            log_prior, log_likelihood = target.log_prior_and_likelihood(values)
            if not math.isfinite(log_prior + log_likelihood):
                return -math.inf  # The chain could not start here.
            halves = values[bounded] / 2
            return log_likelihood - 2 * float(np.logaddexp(halves, -halves).sum())

        log_density = target.log_posterior if self.at == "map" else log_likelihood_of_logits
        modes = find_modes(log_density, position, target.is_shape, target.is_split)
        centre, covariance, _ = modes[0]
        walks: list[Walk] = []
        for block in blocks:
            shrinkage = min(1.0, OPTIMAL_STEP**2 / block.size)
            walks.append(
                GaussianWalk(block, shrinkage * _conditional_covariance(covariance, block))
            )
        return Start(centre, walks, _jumps(target, modes))


def _jumps(target: Target, modes: list[Mode]) -> list[Walk]:
    """Return the moves that an S1 or B law needs to cross alpha = 1."""
    jumps: list[Walk] = [ModeJump(modes)] if len(modes) > 1 else []
    chart = target.find_chart(modes[0].position)
    if chart is None:
        return jumps

    def log_density(coordinates: np.ndarray) -> float:
        position = chart.backward(coordinates)
        total = target.log_posterior(position) + chart.forward(position)[1]
        return total if math.isfinite(total) else -math.inf

    start, _ = chart.forward(modes[0].position)
    if not np.isfinite(start).all():
        return jumps
    centre, covariance, _ = find_modes(log_density, start, target.is_shape, np.zeros_like(start))[0]
    if chart.spans_one(centre, covariance):
        jumps.append(ChartWalk(AdaptiveWalk(np.arange(centre.size), centre, covariance), chart))
    return jumps


def _conditional_covariance(covariance: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Return the covariance of the coordinates `block`, given the others."""
    if block.size == len(covariance):
        return covariance[np.ix_(block, block)]
    spreads = np.sqrt(covariance.diagonal())
    units = np.outer(spreads, spreads)
    correlation = covariance / units + 1e-12 * np.eye(len(covariance))
    within = np.ix_(block, block)
    return np.linalg.inv(np.linalg.inv(correlation)[within]) * units[within]


def _draw_near(
    mode: np.ndarray, covariance: np.ndarray, log_density: LogDensity, rng: np.random.Generator
) -> np.ndarray:
    """Draw from the Laplace approximation, so that chains start apart and off the very peak."""
    offset = cholesky(covariance) @ rng.standard_normal(mode.size)
    # A Gaussian draw lies dimension / 2 below the mode on average, and hardly ever this far.
    lowest = log_density(mode) - mode.size - 10
    for _ in range(10):
        if log_density(mode + offset) > lowest:
            return mode + offset
        offset /= 2
    return mode
