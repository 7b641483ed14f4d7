"""Find the coordinates of a model that the Poisson series can update by conjugacy.

Each coordinate is perturbed, and judged by what moves. That recognises a scale, a skewness or a
regression coefficient however the model spells it, and under any transform. The findings only
shape proposals, so a wrong one costs acceptance and never accuracy.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import qr

from pymc_stable._types import Array, Mask
from pymc_stable.steps.model.rows import ALPHA, BETA, LOCATION, SIGMA
from pymc_stable.steps.poisson.conjugate import Block

ObservationsAt = Callable[[Array], Array]

# Where a link is tabulated, about its coordinate's start. A logit's slope is then right to 12%.
_KNOTS = np.linspace(-12.0, 12.0, 97)
_PERTURBATION = 0.25
_ROUNDING = 1e-14
# A column of the design that the others explain to within this share is taken to repeat them.
_COLLINEAR = 1e-6
# Eq. 18 is proper only with this many more observations than coefficients.
_SPARE_ROWS = 4


class _Role(NamedTuple):
    """What one coordinate does."""

    kind: Literal["coefficient", "scale", "skew"]
    coordinate: int
    effect: Array  # On each observation, for a unit of the link.
    link: Array  # At the coordinate's knots.


def find_blocks(observations_at: ObservationsAt, start: Array) -> list[Block]:
    """Return a block for each scale, with the skewness and coefficients that act on its rows only.

    Coefficients that are left over make one more block.
    """
    # Symmetric points, such as zero, hide effects.
    centre = start + 0.01 * np.sin(np.arange(1, start.size + 1))
    with np.errstate(all="ignore"):
        observations = observations_at(centre)
        found = (
            _find_role(observations_at, centre, observations, index) for index in range(start.size)
        )
        roles = [role for role in found if role is not None]
    coefficients = [role for role in roles if role.kind == "coefficient"]

    blocks = []
    for scale in (role for role in roles if role.kind == "scale"):
        inside = scale.effect != 0
        own = [role for role in coefficients if not role.effect[~inside].any()]
        if inside.sum() < len(own) + _SPARE_ROWS:
            continue
        skews = [
            role
            for role in roles
            if role.kind == "skew"
            and np.array_equal(role.effect != 0, inside)
            and not np.ptp(observations[[ALPHA, BETA]][:, inside], axis=1).any()
        ]
        blocks.append(_make_block(centre, inside, own, [scale, *skews[:1]]))
        taken = {role.coordinate for role in own}
        coefficients = [role for role in coefficients if role.coordinate not in taken]
    if coefficients:
        inside = np.any([role.effect != 0 for role in coefficients], axis=0)
        blocks.append(_make_block(centre, inside, coefficients, []))
    return blocks


def _make_block(
    centre: Array, inside: Mask, coefficients: list[_Role], others: list[_Role]
) -> Block:
    design = np.zeros((inside.sum(), 0))
    if coefficients:
        design = np.column_stack([role.effect[inside] for role in coefficients])
        # Where only the prior tells coefficients apart, keep as many as the data can.
        triangle, order = qr(design, mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        kept = np.sort(order[: np.count_nonzero(pivots > _COLLINEAR * pivots[0])])
        design, coefficients = design[:, kept], [coefficients[index] for index in kept]
    roles = coefficients + others
    coordinates = np.array([role.coordinate for role in roles], dtype=np.int64)
    return Block(
        coordinates=coordinates,
        knots=centre[coordinates, None] + _KNOTS,
        links=np.array([role.link for role in roles]),
        rows=np.flatnonzero(inside).astype(np.int64),
        design=np.ascontiguousarray(design),
        has_scale=len(others) > 0,
        has_skew=len(others) > 1,
    )


def _linearised(observations: Array) -> Array:
    """Return alpha and the three quantities that a conjugate draw shifts."""
    return np.array(
        [
            observations[ALPHA],
            observations[LOCATION],
            np.log(observations[SIGMA]),
            np.arctanh(observations[BETA]),
        ]
    )


def _find_role(
    observations_at: ObservationsAt, centre: Array, observations: Array, index: int
) -> _Role | None:
    base = _linearised(observations)

    def change_at(offset: float) -> Array:
        position = centre.copy()
        position[index] += offset
        change = _linearised(observations_at(position)) - base
        return np.where(np.abs(change) <= _ROUNDING * np.abs(base), 0.0, change)

    ahead, behind = change_at(_PERTURBATION), change_at(-_PERTURBATION)
    moving = np.flatnonzero(ahead.any(axis=1))
    if moving.size != 1 or moving[0] == 0 or not np.isfinite([ahead, behind]).all():
        return None
    quantity = moving[0]
    lead = np.abs(ahead[quantity]).argmax()
    effect = ahead[quantity] / ahead[quantity, lead]
    if not np.allclose(behind[quantity] / behind[quantity, lead], effect, atol=1e-3):
        return None
    if quantity > 1 and not np.allclose(effect, effect != 0):
        return None

    slope = ahead[quantity, lead] / _PERTURBATION
    if np.isclose(change_at(_KNOTS[-1])[quantity, lead] / _KNOTS[-1], slope, rtol=1e-4, atol=0):
        link = slope * _KNOTS
    else:
        link = np.array([change_at(offset)[quantity, lead] for offset in _KNOTS])
    steps = np.diff(link) / slope
    # Where the link saturates or leaves the parameter's domain, any increasing line will do.
    steps = np.where(np.isfinite(steps) & (steps > 1e-9), steps, 1e-9)
    link = slope * np.concatenate([[0.0], steps.cumsum()])
    kinds: tuple[Literal["coefficient", "scale", "skew"], ...] = ("coefficient", "scale", "skew")
    return _Role(kinds[quantity - 1], index, effect, link)
