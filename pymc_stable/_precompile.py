"""Fill the kernels' disk cache ahead of their first use."""

import logging
import time
import warnings
from collections.abc import Callable
from functools import partial
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
import pymc as pm

from pymc_stable._kernels.elliptical.evaluate import EVALUATE as EVALUATE_ELLIPTICAL
from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._kernels.stable.entry import EVALUATE_MANY, QUANTILE
from pymc_stable._kernels.stable.evaluate import EVALUATE
from pymc_stable._kernels.stable.interval import INTERVAL
from pymc_stable._kernels.tempered import entry as tempered
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.distributions.stable import Stable
from pymc_stable.stats.draws import rvs
from pymc_stable.steps.buckle.estimators import EnvelopeEstimator
from pymc_stable.steps.buckle_gibbs import BuckleGibbsStep
from pymc_stable.steps.poisson.series import CONDITIONAL, pointwise_log_density
from pymc_stable.steps.poisson_series import PoissonSeriesStep
from pymc_stable.steps.pseudo_marginal import PseudoMarginalStep
from pymc_stable.timeseries.garch.innovations import INNOVATIONS, PULLBACK
from pymc_stable.timeseries.garch.joint_particles import ADVANCE_ROWS
from pymc_stable.timeseries.garch.particles import ADVANCE
from pymc_stable.timeseries.garch.simulation import RUN_ON, SIMULATE
from pymc_stable.timeseries.risk.root import SOLVE
from pymc_stable.timeseries.state_space.jump_times import MOVE_JUMPS
from pymc_stable.timeseries.state_space.kalman.filter import (
    LOG_LIKELIHOOD,
    PREDICTION_ERRORS,
    SMOOTHED_PATH,
)
from pymc_stable.timeseries.state_space.kalman.stationary import STATIONARY_ROOT
from pymc_stable.timeseries.state_space.mixing.skewed import SERIES_CONSTANT
from pymc_stable.timeseries.state_space.mixing.symmetric import NORMAL_SCALE
from pymc_stable.timeseries.state_space.smc.bursts import MOVE_BURSTS
from pymc_stable.timeseries.state_space.smc.conditional import CONDITIONAL_SMC
from pymc_stable.timeseries.state_space.smc.forward import FORWARD
from pymc_stable.timeseries.state_space.smc.marginal import MARGINAL_LIKELIHOOD


def precompile() -> bool:
    """Compile every kernel, and print the progress. Returns whether all could be stored."""
    parts: dict[str, Callable[[], object]] = {
        "The density and tails": partial(_compile, EVALUATE),
        "Quantiles": partial(_compile, QUANTILE),
        "An alpha for each point": partial(_compile, EVALUATE_MANY),
        "Rounded data": partial(_compile, INTERVAL),
        "TemperedStable": partial(
            _compile,
            tempered.EVALUATE,
            tempered.QUANTILE,
            tempered.CUMULANTS,
            tempered.ZETA,
            tempered.LOG_EXCESS,
        ),
        "MvStable": partial(_compile, EVALUATE_ELLIPTICAL),
        "StateSpace": partial(
            _compile, LOG_LIKELIHOOD, SMOOTHED_PATH, NORMAL_SCALE, SERIES_CONSTANT, STATIONARY_ROOT
        ),
        "Its sampling": partial(
            _compile,
            PREDICTION_ERRORS,
            MOVE_JUMPS,
            MOVE_BURSTS,
            CONDITIONAL_SMC,
            MARGINAL_LIKELIHOOD,
            FORWARD,
        ),
        "ARMA and GARCH": partial(_compile, INNOVATIONS, PULLBACK, SIMULATE, RUN_ON),
        "Their gaps and their risk": partial(_compile, ADVANCE, ADVANCE_ROWS, SOLVE),
        "PseudoMarginalStep": partial(_run, PseudoMarginalStep, estimator=EnvelopeEstimator()),
        "BuckleGibbsStep": partial(_run, BuckleGibbsStep, latent="y"),
        "PoissonSeriesStep": partial(_run, PoissonSeriesStep, latent_update="rejection"),
        "Its sweeps of a vector": partial(pointwise_log_density, np.zeros(0, CONDITIONAL)),
    }
    logger, complaints = logging.getLogger("pymc_stable"), BufferingHandler(capacity=1000)
    logger.addHandler(complaints)
    try:
        for number, (title, part) in enumerate(parts.items(), start=1):
            print(f"[{number}/{len(parts)}] {title}", flush=True)
            start = time.perf_counter()
            part()
            if complaints.buffer:
                print(complaints.buffer[0].getMessage())
                return False
            print(f"      ready in {time.perf_counter() - start:.1f} s", flush=True)
    finally:
        logger.removeHandler(complaints)
    return True


def _compile(*entries: Entry) -> list[object]:
    return [entry.compiled for entry in entries]


def _run(step_type: type, **variant: Any) -> None:
    """A step's kernels have no declared types, so they are compiled by taking a few steps."""
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nobody will read these draws
        # Near the Gaussian, Buckle's step adds moves with kernels of their own.
        alpha, beta = pm.Uniform("alpha", 1.85, 1.95), pm.Uniform("beta", -1, 1)
        data = rvs(1.9, size=20, rng=0)
        Stable("y", alpha, beta, pm.Normal("mu"), pm.HalfNormal("sigma"), observed=data)
        start = {variable.name: np.zeros((), variable.dtype) for variable in model.value_vars}
        for options in ({}, variant):
            step = step_type(
                rng=0, initial_point=start, compile_kwargs={"mode": UNCOMPILED}, **options
            )
            point = start
            for _ in range(3):
                point, _ = step.step(point)
