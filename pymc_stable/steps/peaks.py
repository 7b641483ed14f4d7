"""Whether a model with an observed Stable needs more than NUTS."""

import logging
import os
import warnings
from typing import Any

import numpy as np
import pymc as pm

from pymc_stable._progress import reporting
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.distributions.observed import observed_stables
from pymc_stable.steps.model.posterior import Posterior
from pymc_stable.steps.model.split import ModelSplit
from pymc_stable.steps.modes.search import find_modes


def has_several_peaks(model: pm.Model, initvals: Any, seed: int) -> bool:
    """Make `MarginalStep`'s search once. It is false for a model that the step cannot take."""
    if not observed_stables(model):
        return False
    try:
        with reporting(lambda: "Searching the posterior for modes"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _search(model, initvals, seed)
    except Exception as error:  # a user's graph may raise anything, so far from the posterior
        logging.getLogger("pymc_stable").debug("No search for modes: %r", error)
        if os.environ.get("RAISE"):
            raise
        return False


def _search(model: pm.Model, initvals: Any, seed: int) -> bool:
    start = model.initial_point(seed)
    split = ModelSplit(
        model,
        None,
        "MarginalStep",
        start,
        {"mode": UNCOMPILED} if os.environ.get("UNC") else None,
        takes_temper=True,
    )
    posterior, position = Posterior(split, has_likelihood=True), split.enter(start)
    target, rng = posterior.target(position), np.random.default_rng(seed)
    return (
        bool(split.searched_size)
        and not find_modes(target, position[: split.searched_size], rng).has_one_peak
    )
