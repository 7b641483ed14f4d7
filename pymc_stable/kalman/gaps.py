"""Move a large shock about within a gap: a run of values that are missing, or are wild noise.

The data say little of when in a gap a jump came, but NUTS keeps it at one time: to move it, two
shocks must be large at once. The shocks' prior is the same in any order, so a Metropolis step
that shuffles them needs only the ratio of likelihoods. For a local level that ratio is 1.
"""

import numpy as np

from pymc_stable.kalman.entry import with_gradient
from pymc_stable.kalman.filter import System

_LARGE = 5.0  # times the median standard deviation; NUTS moves a smaller shock by itself
_MOST_GAPS = 10  # each costs a pass of the filter


def shuffle_gaps(system: System, rng: np.random.Generator) -> System:
    """Take that step in each of the gaps that hold the largest shocks."""
    seen = ~np.isnan(system.y) & (system.noise_sd <= _LARGE * np.median(system.noise_sd))
    if seen.all():
        return system
    gap_of = np.cumsum(seen) - seen  # the shocks from one observation to the next share a number
    gap_of[0] = gap_of[-1] + 1  # time 0 has no shock
    typical = np.median(system.shock_sd, axis=1, keepdims=True)
    sizes = (system.shock_sd / np.where(typical > 0, typical, np.inf)).max(axis=0)
    large = np.flatnonzero((sizes > _LARGE) & (np.bincount(gap_of)[gap_of] > 1))
    gaps = list(dict.fromkeys(gap_of[large[np.argsort(-sizes[large])]]))[:_MOST_GAPS]
    if not gaps:
        return system

    current = with_gradient(system)[0]
    for gap in gaps:
        order = np.arange(seen.size)
        order[gap_of == gap] = rng.permutation(order[gap_of == gap])
        proposal = system._replace(
            shock_mean=system.shock_mean[:, order], shock_sd=system.shock_sd[:, order]
        )
        proposed = with_gradient(proposal)[0]
        if current - proposed < rng.standard_exponential():
            system, current = proposal, proposed
    return system
