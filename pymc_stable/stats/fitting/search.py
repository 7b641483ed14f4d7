"""Where a fit starts its climbs, and which summit it keeps."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array
from pymc_stable.parameterizations import translate
from pymc_stable.stats.fitting.likelihood import LEAST_ALPHA, Likelihood
from pymc_stable.stats.fitting.newton import Summit
from pymc_stable.stats.fitting.start import peak_starts, quantile_starts

_STARTS = 4  # how many of the best quantile matches are compared by likelihood
_SHARP_PEAK = 0.6  # below this alpha, the search holds the peak still by working in S1
_NEAR_EDGE = 0.9
_MOST_HOPS = 10


def translated(parameters: ArrayLike, source: str, target: str) -> Array:
    """`translate` on parameters stacked along the first axis."""
    alpha, beta, mu, sigma = np.asarray(parameters)
    return np.array(translate(alpha, beta, mu, sigma, source=source, target=target))


def search(asked: Likelihood) -> tuple[Likelihood, Summit]:
    """The highest summit found, and the likelihood in whose coordinates it is given."""
    searched, summit = _search_smoothly(asked)
    alpha, beta, mu, sigma = searched.parameters(summit.point)
    if not asked.free[1] or abs(beta) < _NEAR_EDGE or alpha == 2:
        return searched, summit

    # A few points in the lighter tail can make one maximum on the edge and another just inside.
    if abs(beta) == 1:
        other, start = searched, np.array([alpha, _NEAR_EDGE * beta, mu, sigma])
    else:
        held = np.where([False, True, False, False], np.sign(beta), asked.held)
        on_edge, best = _search_smoothly(replace(asked, held=held))
        if not best.value > summit.value:
            return searched, summit
        other, start = replace(on_edge, held=asked.held), on_edge.parameters(best.point)
    rival = other.maximise(start)
    if rival.converged and rival.value > summit.value + 1e-6:
        return other, rival
    return searched, summit


def _search_smoothly(asked: Likelihood) -> tuple[Likelihood, Summit]:
    """Climb in the parameterization that is smoothest, unless what is held forbids a change."""
    starts = quantile_starts(asked.data, asked.unit, asked.held, asked.parameterization)
    tied_to = {"S0": [], "S1": [2], "B": [1, 2, 3]}[asked.parameterization]
    if not asked.free[tied_to].all():  # S1 and B break at alpha = 1, so try each side of it
        sides = (starts[starts[:, 0] <= 1], starts[starts[:, 0] > 1])
        summits = [_climb_from(asked, side) for side in sides if len(side)]
        return asked, max(summits, key=lambda summit: (summit.converged, summit.value))

    if starts[0, 0] < _SHARP_PEAK and asked.free[2]:
        searched = replace(asked, parameterization="S1")
        summit = _climb_from(searched, starts)
        if searched.parameters(summit.point)[0] < 0.9:
            return searched, summit
    searched = replace(asked, parameterization="S0")
    return searched, _climb_from(searched, starts)


def _climb_from(likelihood: Likelihood, starts: Array) -> Summit:
    starts = translated(starts.T, "S0", likelihood.parameterization).T
    best, value = starts[0], -np.inf
    for tried, start in enumerate(starts, 1):
        if (found := likelihood(likelihood.coordinates(start))[0]) > value:
            best, value = start, found
        if tried >= _STARTS and value > -np.inf:
            break
    if value == -np.inf or not likelihood.free.any():
        return Summit(likelihood.coordinates(best), value, np.zeros((0, 0)), value > -np.inf)
    summit = likelihood.maximise(best)

    alpha, _, mu, sigma = likelihood.parameters(summit.point)
    if alpha == 2 and likelihood.free[:2].all():  # the way down from 2 may need another beta
        for beta in (-1.0, 1.0):
            other = likelihood.maximise(np.array([alpha, beta, mu, sigma]))
            if other.converged and other.value > summit.value + 1e-9:
                summit = other
    return _hop_between_peaks(likelihood, summit) if likelihood.free[2] else summit


def _hop_between_peaks(likelihood: Likelihood, summit: Summit) -> Summit:
    """A sharp peak makes a local maximum of each cluster of points. Move on while one is better."""
    for _ in range(_MOST_HOPS):
        parameters = likelihood.parameters(summit.point)
        if not (summit.converged and LEAST_ALPHA < parameters[0] < _SHARP_PEAK):
            break
        starts = peak_starts(likelihood.data, parameters, likelihood.parameterization)
        others = [likelihood.maximise(start) for start in starts[:_STARTS]]
        better = [o for o in others if o.converged and o.value > summit.value + 1e-6]
        if not better:
            break
        summit = max(better, key=lambda other: other.value)
    return summit
