"""Decide which moves in another form a model needs, and whether they get it across alpha = 1."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Mask
from pymc_stable.steps.model.observations import is_tempered, location_gap
from pymc_stable.steps.model.rows import ALPHA, BETA, IS_S1, LOCATION, SIGMA
from pymc_stable.steps.model.target import Target
from pymc_stable.steps.modes.climb import Mode, climb
from pymc_stable.steps.proposals.reparameterization import Reparameterization, ReparameterizedWalk
from pymc_stable.steps.proposals.walks import AdaptiveWalk, Walk

# n points fix an alpha near 1 to about 1.2 / sqrt(n); this is four of those. A prior on mu can push
# the mode from 1 by the margin more.
_REACH, _MARGIN = 4.8, 0.05
_FAR = 20.0  # A move this long takes a transformed variable to the end of its support.
_PERTURBATION = 1e-3
_SAME_MODE = 6.0  # In standard deviations. The search keeps modes down to about five.
_SPIKY_ALPHA = 0.5  # Below this, S0's ridge is much thinner than it is bent.


class ReparameterizedMoves(NamedTuple):
    walks: list[Walk]
    may_not_cross_one: bool  # An alpha may lie either side of 1, and these are not sure to cross.
    joins_modes: bool = False  # The modes are points of a bent ridge: one mode, once mapped.


@np.errstate(all="ignore")
def plan_reparameterized_moves(
    target: Target, mode: Mode, follows_ridges: bool = True, others: Sequence[Mode] = ()
) -> ReparameterizedMoves:
    """Return the moves for a posterior with this heaviest mode, and these lighter ones."""
    # Symmetric points, such as a free beta of zero, hide effects.
    position = mode.position + 0.01 * mode.spreads
    observations = target.observations_at(position)
    is_skewed, is_s1 = observations[BETA] != 0, observations[IS_S1] > 0
    has_branches = is_skewed & is_s1 & _may_cross_one(target, position, observations[ALPHA])
    has_ridge = is_skewed & ~is_s1 & (observations[ALPHA] < _SPIKY_ALPHA) & follows_ridges
    has_ridge &= ~is_tempered(observations)  # whose peak is not at S1's location
    if not (has_branches | has_ridge).any():
        return ReparameterizedMoves([], may_not_cross_one=False)

    mapping = Reparameterization(target, mode, 1.0 * has_branches - has_ridge)
    if not (mapping.shifted.size and np.isfinite(start := mapping.forward(position)[0]).all()):
        return ReparameterizedMoves([], may_not_cross_one=bool(has_branches.any()))

    def log_density(coordinates: Array) -> float:
        position = mapping.backward(coordinates)
        total = target.log_posterior(position) + mapping.log_jacobian(position)
        return total if math.isfinite(total) else -math.inf

    peak, blocks = climb(log_density, start, target.roles), [np.arange(position.size)]
    if has_branches.any():  # A joint move is too short to cross, in many dimensions.
        blocks.append(np.flatnonzero(target.roles.is_discontinuous))
    walks: list[Walk] = [
        ReparameterizedWalk(
            AdaptiveWalk(block, peak.position[block], peak.conditional_covariance(block)),
            mapping,
            position.size,
        )
        for block in blocks
    ]
    may_miss = has_branches.any() and not _is_s0(target, mapping, position, has_branches)
    distances = (peak.distance_to(mapping.forward(each.position)[0]) for each in (mode, *others))
    return ReparameterizedMoves(walks, bool(may_miss), all(d < _SAME_MODE for d in distances))


def _may_cross_one(target: Target, position: Array, alpha: Array) -> Mask:
    """Mark the points whose alpha is near 1, under a prior that allows both sides."""
    _, group, sizes = np.unique(alpha, return_inverse=True, return_counts=True)
    is_near = np.abs(alpha - 1) < _REACH / np.sqrt(sizes[group]) + _MARGIN
    far = _FAR * target.roles.is_discontinuous
    low, high = (target.observations_at(end)[ALPHA] for end in (position - far, position + far))
    return is_near & ((low - 1) * (high - 1) < 0)


def _is_s0(target: Target, mapping: Reparameterization, position: Array, points: Mask) -> bool:
    """Say whether alpha can move, once mapped, and leave S0's other parameters as they are."""
    if target.roles.has_hyperprior[mapping.shifted].any():
        return False  # A hyperparameter holds the location back.

    def s0_parameters(at: Array) -> Array:
        laws = target.observations_at(at)[:, points]
        return np.array([laws[BETA], laws[LOCATION] + location_gap(laws), laws[SIGMA]])

    step = _PERTURBATION * target.roles.is_discontinuous * (2 + np.sin(np.arange(position.size)))
    before = s0_parameters(position)
    units = np.array([np.ones_like(before[2]), before[2], before[2]])
    plain, mapped = (
        np.abs((s0_parameters(moved) - before) / units).max(axis=0)
        for moved in (position + step, mapping.backward(mapping.forward(position)[0] + step))
    )
    return bool(mapped.max() <= 1e-3 * plain.max())
