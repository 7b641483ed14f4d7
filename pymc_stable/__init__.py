"""Alpha-stable distributions and samplers for PyMC.

The public interface is what `__all__` lists here and in the modules `stats`, `dims` and `bambi`.
Every other module is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from pymc_stable._lazy import lazy_names

if TYPE_CHECKING:
    from pymc_stable import stats
    from pymc_stable.distributions.multivariate import MvStable
    from pymc_stable.distributions.rounded import RoundedStable
    from pymc_stable.distributions.stable import Stable
    from pymc_stable.distributions.tempered import TemperedStable
    from pymc_stable.parameterizations import convert
    from pymc_stable.plots.fit import plot_fit
    from pymc_stable.plots.series import plot_series
    from pymc_stable.steps.buckle.estimators import EnvelopeEstimator, StratifiedEstimator
    from pymc_stable.steps.buckle_gibbs import BuckleGibbsStep
    from pymc_stable.steps.marginal import MarginalStep
    from pymc_stable.steps.poisson_series import PoissonSeriesStep
    from pymc_stable.steps.proposals.choices import (
        AdaptiveProposal,
        LaplaceProposal,
        MixtureProposal,
    )
    from pymc_stable.steps.pseudo_marginal import PseudoMarginalStep
    from pymc_stable.timeseries.forecast import forecast, sample_states
    from pymc_stable.timeseries.garch.distributions import ARMA, GARCH
    from pymc_stable.timeseries.scores import one_step
    from pymc_stable.timeseries.state_space.distribution import StateSpace
    from pymc_stable.timeseries.state_space.step import StateSpaceStep
    from pymc_stable.timeseries.state_space.structural import Structural
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "steps.buckle.estimators": ["EnvelopeEstimator", "StratifiedEstimator"],
            "distributions.multivariate": ["MvStable"],
            "distributions.rounded": ["RoundedStable"],
            "distributions.stable": ["Stable"],
            "distributions.tempered": ["TemperedStable"],
            "parameterizations": ["convert"],
            "plots.fit": ["plot_fit"],
            "plots.series": ["plot_series"],
            "steps.proposals.choices": ["AdaptiveProposal", "LaplaceProposal", "MixtureProposal"],
            "timeseries.garch.distributions": ["ARMA", "GARCH"],
            "timeseries.scores": ["one_step"],
            "timeseries.state_space.distribution": ["StateSpace"],
            "timeseries.forecast": ["forecast", "sample_states"],
            "timeseries.state_space.structural": ["Structural"],
            "stats": [],
            "steps.buckle_gibbs": ["BuckleGibbsStep"],
            "steps.marginal": ["MarginalStep"],
            "steps.poisson_series": ["PoissonSeriesStep"],
            "steps.pseudo_marginal": ["PseudoMarginalStep"],
            "timeseries.state_space.step": ["StateSpaceStep"],
        },
    )

__all__ = [
    "ARMA",
    "GARCH",
    "AdaptiveProposal",
    "BuckleGibbsStep",
    "EnvelopeEstimator",
    "LaplaceProposal",
    "MarginalStep",
    "MixtureProposal",
    "MvStable",
    "PoissonSeriesStep",
    "PseudoMarginalStep",
    "RoundedStable",
    "Stable",
    "StateSpace",
    "StateSpaceStep",
    "StratifiedEstimator",
    "Structural",
    "TemperedStable",
    "convert",
    "forecast",
    "one_step",
    "plot_fit",
    "plot_series",
    "sample_states",
    "stats",
]
