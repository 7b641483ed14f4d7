"""Multi-start maximisation: where a fit starts its climbs, and which optimum it keeps.

Every start gets a rough climb, and only those that end near the top get an exact one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array
from pymc_stable.stats.fitting.likelihood import (
    ALPHA,
    BETA,
    LEAST_ALPHA,
    MU,
    SIGMA,
    Likelihood,
    translated,
)
from pymc_stable.stats.fitting.newton import Objective, Optimum, climb, climb_roughly
from pymc_stable.stats.fitting.start import covering, grid_maxima, peak_starts, starts_past_limits

_SHARP_PEAK = 0.6  # below this alpha, each cluster of points can make a maximum
_S1_BELOW, _S1_UP_TO = 0.7, 0.9  # S1 holds a sharp peak still, but breaks at alpha = 1
_CLEAR_OF_TIES = 1.1  # an alpha at which no sample that fit accepts is unbounded
_MANY = 200  # points
_MOST_STARTS = (8, 3)  # the most to climb, with fewer points than that and with more
_MOST_CLUSTERS, _MOST_RESTARTS = 3, 10
_WORTH_A_RESTART = 0.02
_ALIKE = 2e-3  # in log-likelihood, alpha and beta
_DEEPEST_START = 4.0  # in log-likelihood, below the best
_DEEPEST_ROUGH = 0.3  # likewise, for the end of a rough climb

Method = Callable[[Objective, Array, Array, Array], Optimum]


class Climb(NamedTuple):
    likelihood: Likelihood  # in whose coordinates the optimum is given
    optimum: Optimum

    @property
    def value(self) -> float:
        return self.optimum.value if self.optimum.value > -np.inf else -np.inf

    @property
    def parameters(self) -> Array:
        return self.likelihood.parameters(self.optimum.point)

    @property
    def on_floor(self) -> bool:
        return self.likelihood.free[ALPHA] and self.parameters[ALPHA] == self.likelihood.alphas[0]

    def given_in(self, parameterization: str) -> Array:
        return translated(self.parameters, self.likelihood.parameterization, parameterization)


@dataclass(frozen=True)
class Search:
    asked: Likelihood  # its least alpha is the floor: below that, only a true maximum counts
    ordered: Array  # the sample, sorted and unrounded
    unbounded_below: float  # the alpha under which equal points make the likelihood unbounded
    tied: bool  # then the floor is the brink of that, and any true maximum is better
    climbs: list[Climb] = field(default_factory=list)  # the rough ones so far

    def best(self) -> Climb:
        """The highest optimum found. It may be on the floor, or not have converged."""
        if not (self.tied and self.asked.free[ALPHA]):
            return self._search()
        # Ties can wipe out the body's maximum and leave one that means nothing, at alpha = 2 say.
        body = replace(self, asked=self.asked.holding(ALPHA, _CLEAR_OF_TIES), climbs=[]).best()
        self._explore(body.parameters, body.likelihood.parameterization)
        top = self._search()
        if top.value > body.value - _ALIKE:
            return top
        return self._run(climb, body.parameters, body.likelihood.parameterization)

    def _search(self) -> Climb:
        for start in self._starts():
            self._explore(start, self.asked.parameterization)
        if self.asked.free[ALPHA]:
            self._try_the_gaussian()
        top = self._highest(self.climbs)
        if top.value == -np.inf:
            return top
        if self.asked.free[BETA]:
            self._try_the_edges(top)
        for _ in range(_MOST_RESTARTS if self.asked.free[MU] else 0):
            top = self._highest(self.climbs)
            self._try_other_clusters(top)
            if self._highest(self.climbs).value < top.value + _WORTH_A_RESTART:
                break
        return self._finished()

    def _starts(self) -> Array:
        # With few points, the map's smallest alphas would show only the spike on each.
        least = min(4 * self.unbounded_below, max(0.3, 2 * self.unbounded_below))
        starts, depths = grid_maxima(self.asked, self.ordered, least)
        kept = starts[depths < _DEEPEST_START][: _MOST_STARTS[self.ordered.size > _MANY]]
        if self._needs_its_form() and self.asked.free[ALPHA]:  # no climb can cross alpha = 1
            other_side = (starts[:, ALPHA] > 1) != (starts[0, ALPHA] > 1)
            kept = np.vstack([kept, starts[other_side][:1]])
        if self.asked.limits is not None:
            kept = np.vstack([kept, starts_past_limits(self.asked, self.ordered)])
        return kept

    def _try_the_gaussian(self) -> None:
        held, free = self.asked.held, self.asked.free
        mu = self.ordered.mean() if free[MU] else held[MU]
        sigma = np.sqrt(np.mean((self.ordered - mu) ** 2) / 2) if free[SIGMA] else held[SIGMA]
        face = self.asked.holding(ALPHA, 2.0).holding(BETA, 0.0)
        gaussian = _climbed(self._roughly(), face, np.array([2.0, 0.0, mu, sigma]))
        if gaussian.value > self._incumbent() - _DEEPEST_ROUGH:
            # The slope in alpha is linear in beta, so an edge has any way down from 2.
            for beta in (-1.0, 1.0) if free[BETA] else (held[BETA],):
                self._explore(
                    gaussian.parameters + np.array([0, beta, 0, 0]), face.parameterization
                )

    def _try_the_edges(self, top: Climb) -> None:
        """A few points in the lighter tail can make one maximum at an edge, and another inside."""
        form, size = top.likelihood.parameterization, self.ordered.size
        alpha, beta, mu, sigma = top.parameters
        reach = 20 / size if alpha < 1 else 7 / np.sqrt(size * (2 - alpha))  # a few standard errors
        alpha = min(alpha, 1.9) if self.asked.free[ALPHA] else alpha
        reached = [c.parameters[BETA] for c in self.climbs if c.value > top.value - _DEEPEST_ROUGH]
        for edge in (-1.0, 1.0):
            if beta == edge and top.parameters[ALPHA] < 2:
                self._explore(np.array([alpha, 0.85 * edge, mu, sigma]), form)
            elif abs(edge - beta) < reach and edge not in reached:
                face = replace(self, asked=self.asked.holding(BETA, edge))
                incumbent = face._run(self._roughly(), np.array([alpha, edge, mu, sigma]), form)
                if incumbent.value > self._incumbent() - _DEEPEST_ROUGH:
                    self._explore(incumbent.parameters, incumbent.likelihood.parameterization)

    def _try_other_clusters(self, top: Climb) -> None:
        if top.parameters[ALPHA] < _SHARP_PEAK:
            form = top.likelihood.parameterization
            starts, depths = peak_starts(top.parameters, self.ordered, form)
            # The more points there are, the less the other parameters can make up.
            deepest = min(_DEEPEST_START, _DEEPEST_ROUGH + _MANY / self.ordered.size)
            for start in starts[depths < deepest][:_MOST_CLUSTERS]:
                self._explore(start, form)

    def _finished(self) -> Climb:
        done: list[Climb] = []
        seen: list[Array] = []
        for rough in sorted(self.climbs, key=self._rank, reverse=True):
            mark = np.append(rough.parameters[:MU], rough.value)
            if any(np.abs(mark - other).max() < _ALIKE for other in seen):
                continue
            seen.append(mark)
            if any(self._is_settled_by(rough, other) for other in done):
                continue
            exact = self._run(climb, rough.parameters, rough.likelihood.parameterization)
            if exact.on_floor:
                alphas = (max(LEAST_ALPHA, self.unbounded_below), exact.likelihood.alphas[1])
                lower = _climbed(climb, replace(exact.likelihood, alphas=alphas), exact.parameters)
                exact = lower if lower.optimum.converged and not lower.on_floor else exact
            done.append(exact)
        top = self._highest(done)
        equals = [c for c in done if c.optimum.converged and c.value > top.value - 1e-4]
        return self._highest(equals or done)

    def _is_settled_by(self, rough: Climb, exact: Climb) -> bool:
        """Whether a rough climb is too low to overtake an exact one, or in the same basin."""
        if not exact.optimum.converged:
            return False
        if self._rank(exact) > (self._rank(rough)[0], rough.value + _DEEPEST_ROUGH):
            return True
        likelihood, optimum = exact
        gap = likelihood.coordinates(rough.given_in(likelihood.parameterization)) - optimum.point
        foreseen = -float(gap @ optimum.hessian @ gap) / 2
        return abs(exact.value - rough.value - foreseen) < 0.3 * foreseen + _ALIKE

    def _rank(self, climbed: Climb) -> tuple[bool, float]:
        return not (self.tied and climbed.on_floor), climbed.value

    def _highest(self, climbs: list[Climb]) -> Climb:
        return max(climbs, key=self._rank)

    def _incumbent(self) -> float:
        counts, value = max(map(self._rank, self.climbs), default=(False, 0.0))
        return value if counts else -np.inf

    def _roughly(self) -> Method:
        return partial(climb_roughly, incumbent=self._incumbent())

    def _explore(self, start: Array, form: str) -> None:
        self.climbs.append(self._run(self._roughly(), start, form))

    def _run(self, method: Method, start: Array, form: str) -> Climb:
        """Climb from `start`, given in `form`, in the parameterization that is smoothest."""
        if self.asked.free[MU] and method is not climb:
            start = covering(start, self.ordered, form)
        if self._needs_its_form() or not self.asked.free[MU]:
            return _climbed(method, self.asked, start)
        if start[ALPHA] < _S1_BELOW and self.asked.alphas[0] < _S1_BELOW:
            in_s1 = replace(
                self.asked, parameterization="S1", alphas=(self.asked.alphas[0], _S1_UP_TO)
            )
            first = _climbed(method, in_s1, translated(start, form, "S1"))
            if first.parameters[ALPHA] < _S1_UP_TO - 0.05:
                return first
            start, form = first.parameters, "S1"
        in_s0 = replace(self.asked, parameterization="S0")
        return _climbed(method, in_s0, translated(start, form, "S0"))

    def _needs_its_form(self) -> bool:
        """Whether a held value means something only in S1 or B. An edge is one in every form."""
        held, form = self.asked.held, self.asked.parameterization
        special = {"S0": [], "S1": [MU], "B": [MU, SIGMA]}[form]
        return not self.asked.free[special].all() or (form == "B" and abs(held[BETA]) < 1)


def _climbed(method: Method, likelihood: Likelihood, start: Array) -> Climb:
    return Climb(likelihood, method(likelihood, likelihood.coordinates(start), *likelihood.bounds))
