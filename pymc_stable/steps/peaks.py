"""Whether a model with an observed Stable has several modes, and so needs more than NUTS."""

import logging
import warnings

import numpy as np

from pymc_stable._progress import SamplingProgress, reporting
from pymc_stable._pymc import SampleCall, make_initial_point_fns_per_chain
from pymc_stable.distributions.observed import observed_stables
from pymc_stable.steps.model.posterior import Posterior
from pymc_stable.steps.model.split import ModelSplit
from pymc_stable.steps.modes.climb import climb
from pymc_stable.steps.modes.search import find_modes
from pymc_stable.steps.proposals.sweeps import Sweep

_NAME = "MarginalStep"


def has_several_peaks(call: SampleCall) -> bool:
    """Make `MarginalStep`'s search once. The answer is no for a model that the step cannot take."""
    if not observed_stables(call.model):
        return False
    try:
        with (
            reporting(lambda: "Searching the posterior for modes", SamplingProgress()),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            return _search(call)
    except Exception as error:  # a user's graph may raise anything, so far from the posterior
        logging.getLogger("pymc_stable").debug("No search for modes: %r", error)
        return False


def _search(call: SampleCall) -> bool:
    model, rng = call.model, np.random.default_rng(call.seed)
    (start_at,) = make_initial_point_fns_per_chain(
        model=model, overrides=call.initvals, jitter_rvs=set(), chains=1
    )
    start = start_at(call.seed)
    split = ModelSplit(model, None, _NAME, start, call.compile_kwargs, takes_temper=True)
    posterior = Posterior(split, has_likelihood=False, sweeps_often=False)  # the least to compile
    position, size = split.enter(start), split.searched_size
    blocks = [split.places([vector]) for vector in split.blocking.vectors]
    sweeps = [Sweep(posterior.summands_at, position, block, block[:0]) for block in blocks]

    def fit_vectors() -> None:
        for sweep in sweeps:
            position[:] = sweep.warm_up(position, posterior.priors.draw, rng)

    if sweeps and size:  # the search holds a long vector still, so that must first fit the data
        fit_vectors()
        target = posterior.target(position)
        position[:size] = climb(target.log_posterior, position[:size].copy(), target.roles).position
        fit_vectors()
    has_several = False
    if size:
        found = find_modes(
            posterior.target(position), position[:size].copy(), rng, joins_ridges=True
        )
        has_several, position[:size] = not found.has_one_peak, found.modes[0].position
    fit_vectors()
    if has_several := has_several or any(s.has_several_peaks(position, rng) for s in sweeps):
        posterior.check(_NAME)
    return has_several
