"""Lay out all the moves of a chain, from a search of its posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model.target import LogDensity, Target
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.modes.search import FoundModes
from pymc_stable.steps.proposals.choices import Proposal
from pymc_stable.steps.proposals.mode_jump import ModeJump, draw_index
from pymc_stable.steps.proposals.reparameterized_moves import plan_reparameterized_moves
from pymc_stable.steps.proposals.walks import Walk, cholesky


class Move(NamedTuple):
    """One walk, or one for each mode, so that each can suit its own."""

    walks: Sequence[Walk]
    modes: ModeJump | None = None

    def choose(self, position: Array, rng: np.random.Generator) -> tuple[int, float]:
        """Return the number of a walk, and the log of its chance."""
        if self.modes is None:
            return 0, 0.0
        log_shares = self.modes.log_shares(position)
        number = draw_index(log_shares, rng)
        return number, log_shares[number]

    def log_chance(self, number: int, position: Array) -> float:
        """Return that of the same choice at another position, which the way back needs."""
        return 0.0 if self.modes is None else self.modes.log_shares(position)[number]


class MovePlan(NamedTuple):
    """A chain's moves, and what is known of their limits."""

    modes_found: Sequence[Mode] = ()  # The heaviest first.
    start: Array | None = None  # Where to begin tuning, if not at the initial point.
    moves: tuple[Move, ...] = ()  # One for each block.
    jumps: tuple[Move, ...] = ()  # Long moves, between modes or in another parameterization.
    modes: ModeJump | None = None
    may_not_cross_one: bool = False
    may_miss_modes: bool = False


def plan_moves(
    target: Target,
    found: FoundModes,
    proposal: Proposal,
    blocks: Sequence[Indices],
    follows_ridges: bool,
    has_initvals: bool,
    rng: np.random.Generator,
) -> MovePlan:
    """`has_initvals` says that the user, or earlier tuning, chose where the search began."""
    modes = ModeJump(found.modes) if len(found.modes) > 1 else None
    with np.errstate(all="ignore"):
        walks = [proposal._walks(target, mode, blocks) for mode in found.modes]
    mapped = plan_reparameterized_moves(target, found.modes[0], follows_ridges, found.modes[1:])
    start = None
    if proposal._STARTS_AT_MODE or not found.has_one_peak:
        # Each chain picks its own mode, so that chains disagree if the jumps should fail.
        mode = (has_initvals and found.initial_mode) or found.modes[modes.pick(rng) if modes else 0]
        start = _draw_near(mode, target.log_posterior, rng)
    return MovePlan(
        found.modes,
        start,
        tuple(Move(by_mode, modes) for by_mode in zip(*walks, strict=True)),
        tuple(Move([jump]) for jump in (modes, *mapped.walks) if jump),
        modes,
        mapped.may_not_cross_one,
        found.is_unfinished and not mapped.joins_modes,
    )


def _draw_near(mode: Mode, log_density: LogDensity, rng: np.random.Generator) -> Array:
    """Draw from the Laplace approximation, so that chains start apart and off the very peak."""
    centre = mode.position
    offset = cholesky(mode.covariance) @ rng.standard_normal(centre.size)
    # A Gaussian draw lies dimension / 2 below the mode on average, and hardly ever this far.
    lowest = log_density(centre) - centre.size - 10
    for _ in range(10):
        if log_density(centre + offset) > lowest:
            return centre + offset
        offset /= 2
    return centre
