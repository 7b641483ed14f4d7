"""Search for the modes of the series' parameters, and plan the moves between them.

A short pilot chain runs from each start in `trials.py`. It ends as soon as it meets a known mode,
which on most series is at once. If it meets none, its draws describe a new one. The particle filter
then weighs the modes, and those with any mass become the proposal of a `JointMove`.
Each pilot chain serves as many blocks at once as it can.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np

from pymc_stable._types import Array
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.proposals.mode_jump import ModeJump
from pymc_stable.timeseries.state_space.sampler.blocks import MOST_PARAMETERS, Block
from pymc_stable.timeseries.state_space.sampler.joint_move import JointMove
from pymc_stable.timeseries.state_space.sampler.regions import PARTICLES, Region, features
from pymc_stable.timeseries.state_space.sampler.trials import with_outliers_in, without_outliers
from pymc_stable.timeseries.state_space.smc.terms import non_gaussian_terms

# A chain from a point, which tunes itself. It keeps to one explanation, so each gets its own mode.
Pilot: TypeAlias = Callable[[Point], Iterator[Point]]
Regions: TypeAlias = dict[Block, list[Region]]  # the chain's own comes first

_FACTORS, _FACTOR_FROM_A_MODE, _MOST_TRIALS = (1 / 3, 1 / 12), 1 / 8, 16
_WARM_UP, _DRAWS = 20, 40  # of a pilot chain
_ATTEMPTS = 3
_FOR_EACH_PARAMETER, _MOST_DRAWS = 10, 400  # further draws in a mode that is kept
_AVERAGED = 4  # draws, so that no chance value bridges the gap
_HOPELESS, _NEGLIGIBLE = 40.0, 9.0  # in log mass, by one estimate and by several
_ESTIMATES = 8
_FEWEST_PARTICLES, _MOST_PARTICLES, _NOISE = 32, 512, 1.0  # to give that variance of the log
_MOST_NOISE = 50.0 * _MOST_PARTICLES / PARTICLES  # with more, under one move in a million is taken
_SHARE, _SMALL_SHARE = 0.5, 0.1  # of the iterations
# With more mixing variables than this, a short pilot chain covers only part of a mode, and a move
# of the whole series is too dear to be made for the sake of explanations that the others reach.
_LONG, _SAME = 400, 2.0
_MANY = 8  # series. A move of more is tried less often, in proportion to its cost.
_LIGHT = 6.0  # in log mass: a mode that is so much lighter gets the small share


@np.errstate(all="ignore")
def plan_joint_moves(
    blocks: Sequence[Block], point: Point, pilot: Pilot, rng: np.random.Generator
) -> tuple[list[JointMove], Point]:
    """Also return where the chain is to go on from, which is in a mode that has mass."""
    regions = _own_regions(blocks, pilot(point))
    point, moves = regions[blocks[0]][0].last, []
    _explore(regions, point, pilot, rng)
    for group in _disjoint_groups(blocks):
        heavy = {block: _heavy(regions[block], point, 1, _HOPELESS, rng) for block in group}
        _draw_more([kept for kept in heavy.values() if len(kept) > 1], point, pilot)
        for block in group:
            is_long = block.sizes.take(point).size > _LONG * len(block.series)
            found = _distinct(heavy[block]) if is_long else heavy[block]
            kept = _heavy(found, point, _ESTIMATES, _NEGLIGIBLE, rng)
            if regions[block][0] not in kept:
                point = block.copy(kept[0].last, point)
            is_needed = len(kept) > 1 or (kept[0].explanations > 1 and not is_long)
            can_pass = min(region.noise for region in kept) < _MOST_NOISE
            if is_needed and can_pass and block.places.size <= MOST_PARAMETERS:
                moves.append(_joint_move(kept))
    return moves, point


def _own_regions(blocks: Sequence[Block], chain: Iterator[Point]) -> Regions:
    """Draws in one mode. A chain may be leaving one, and a region over two would hide both."""
    for _ in range(_ATTEMPTS):
        points, is_settled, regions = list(islice(chain, _DRAWS)), True, {}
        for block in blocks:
            draws = [features(block, point) for point in points]
            low, high = Region(block, draws[: _DRAWS // 4], points[-1]).reach()
            last_low, last_high = Region(block, draws[-_DRAWS // 4 :], points[-1]).reach()
            is_settled &= bool((low <= last_high).all() and (last_low <= high).all())
            regions[block] = [Region(block, draws, points[-1])]
        if is_settled:
            break
    return regions


def _explore(regions: Regions, point: Point, pilot: Pilot, rng: np.random.Generator) -> None:
    """Add each block's other modes."""
    blocks, whole = list(regions), Block.union(list(regions))
    units = np.zeros(whole.density.coordinates.size)
    for block in blocks:
        units[block.places] = regions[block][0].spreads()
    tables = dict.fromkeys(series.table for series in whole.series)
    terms = range(max(len(non_gaussian_terms(table.at(point)[0])) for table in tables))

    gaussian = without_outliers(whole, point, units[whole.places])
    _visit(gaussian, blocks, regions, pilot)
    trials = deque((term, _FACTOR_FROM_A_MODE, point, blocks) for term in terms)
    trials += [(term, factor, gaussian, blocks) for factor in _FACTORS for term in terms]
    for _ in range(_MOST_TRIALS):
        if not trials:
            break
        term, factor, origin, tried = trials.popleft()
        whole = Block.union(tried)
        start = with_outliers_in(term, factor, whole, origin, units[whole.places], rng)
        if new := _visit(start, tried, regions, pilot):
            end = start
            for block in new:
                end = block.copy(regions[block][-1].last, end)
            trials += [(term, _FACTOR_FROM_A_MODE, end, new) for term in terms]


def _visit(
    start: Point,
    blocks: Sequence[Block],
    regions: Regions,
    pilot: Pilot,
    *,
    may_repeat: bool = True,
) -> list[Block]:
    """Add what a pilot chain finds to these blocks' regions. Return those that have a new mode.

    It has met a region once each feature has been within its reach, or on both sides of it.
    """
    if not blocks or blocks[0].density(start)[0] == -math.inf:
        return []
    reaches = {block: np.array([region.reach() for region in regions[block]]) for block in blocks}
    unmet, slow = {block: np.ones(reaches[block].shape, bool) for block in blocks}, []
    draws: dict[Block, list[Array]] = {block: [] for block in blocks}
    for count, point in enumerate(islice(pilot(start), _WARM_UP + _DRAWS), start=1):
        for block in list(unmet):
            draws[block].append(features(block, point))
            if count >= _AVERAGED:
                recent = np.mean(draws[block][-_AVERAGED:], axis=0)
                unmet[block][:, 0] &= recent < reaches[block][:, 0]
                unmet[block][:, 1] &= recent > reaches[block][:, 1]
                if not unmet[block].any(axis=(1, 2)).all():
                    del unmet[block]
                    slow += [block] * (may_repeat and count > _WARM_UP // 2)
        if not unmet:
            break
    found = []
    for block in unmet:
        new = Region(block, draws[block][-_DRAWS:], point)
        if same := next(filter(new.has_parameters_of, regions[block]), None):
            same.add(draws[block][-_DRAWS:], point)
            same.explanations += 1
        else:
            regions[block].append(new)
            found.append(block)
    # One that took long may have left a mode by luck.
    return found + _visit(start, slow, regions, pilot, may_repeat=False)


def _disjoint_groups(blocks: Sequence[Block]) -> Iterator[list[Block]]:
    """In their order. Those of a group have no series in common."""
    group, taken = list[Block](), set[tuple[object, int]]()
    for block in blocks:
        own = {series[:2] for series in block.series}
        if own & taken:
            yield group
            group, taken = [], set()
        group.append(block)
        taken |= own
    yield group


def _draw_more(modes: list[list[Region]], point: Point, pilot: Pilot) -> None:
    """In each mode of some disjoint blocks."""
    for turn in range(max(map(len, modes), default=0)):
        regions, start = [each[turn] for each in modes if turn < len(each)], point
        for region in regions:
            start = region.block.copy(region.last, start)
        size = max(region.block.places.size for region in regions)
        for end in islice(pilot(start), min(_DRAWS + _FOR_EACH_PARAMETER * size, _MOST_DRAWS)):
            for region in regions:
                region.add([features(region.block, end)], end)


def _distinct(regions: list[Region]) -> list[Region]:
    """Without those that, with their further draws, have run into an earlier one."""
    return [
        region
        for i, region in enumerate(regions)
        if not any(region.has_parameters_of(other, _SAME) for other in regions[:i])
    ]


def _heavy(
    regions: list[Region], point: Point, count: int, depth: float, rng: np.random.Generator
) -> list[Region]:
    """Those whose log mass is within `depth` of the greatest. That one comes first."""
    if len(regions) == 1:
        return regions
    for region in regions:
        region.weigh(point, count, rng)
    masses = np.array([region.log_mass for region in regions])
    if not masses.max() > -math.inf:
        return regions[:1]
    return [regions[i] for i in np.argsort(-masses) if masses[i] > masses.max() - depth]


def _joint_move(regions: list[Region]) -> JointMove:
    """With one region it only passes between explanations, as the step's other moves mostly do."""
    modes, guides = [region.mode() for region in regions], [region.guide() for region in regions]
    needed, block = PARTICLES * max(region.noise for region in regions) / _NOISE, regions[0].block
    particles = int(np.clip(needed, _FEWEST_PARTICLES, _MOST_PARTICLES))
    is_needed = len(modes) > 1 and modes[1].log_mass > modes[0].log_mass - _LIGHT
    share = (_SHARE if is_needed else _SMALL_SHARE) * min(1, _MANY / len(block.series))
    return JointMove(block, ModeJump(modes), guides, particles, share)
