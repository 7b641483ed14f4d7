"""Metropolis-Hastings on the computed density."""

import pymc as pm

from pymc_stable._types import Array, Seed
from pymc_stable.steps.base import StableStep, State
from pymc_stable.steps.model.coordinates import CompileOptions, Point
from pymc_stable.steps.model.variables import Variables
from pymc_stable.steps.proposals.choices import Proposal


class MarginalStep(StableStep[None]):
    """Metropolis-Hastings on the same density that NUTS uses, with no latent variables.

    These are the approximate marginal schemes of Riabiz's code. With a `LaplaceProposal`, it is
    Lombardi's random walk. Alone among the steps, it also takes a `TemperedStable`.

    Parameters
    ----------
    vars : list of free variables, optional
        Continuous variables that feed an observed Stable's parameters directly. The default is
        those that the step moves well: a few numbers, and vectors whose elements are independent
        given the rest. PyMC gives the other variables their own steps.
    joint : bool, default True
        Walk all variables at once, or else one number at a time. Independent vectors move apart.
    inner_steps : int, optional
        Moves of each variable for each draw. The default is one joint move for each number that
        is walked (or one move each if `joint` is False), and two of each independent vector.
    proposal : AdaptiveProposal, MixtureProposal or LaplaceProposal, optional
        How moves are proposed. The default is `AdaptiveProposal()`.
    model : pymc.Model, optional
        The default is the model of the enclosing `with` block.
    rng, initial_point, compile_kwargs : optional
        As for PyMC's own steps. `pm.sample` replaces `rng` for each chain.

    Returns
    -------
    MarginalStep
        For ``pm.sample(step=...)``, which also takes the class itself.

    References
    ----------
    Lombardi (2004). Bayesian inference for alpha-stable distributions: a random walk MCMC
    approach.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     y = pm_stable.Stable("y", alpha, observed=[-1.2, 0.1, 0.4, 7.0])
    ...     step = pm_stable.MarginalStep()  # for pm.sample(step=step)
    >>> step.vars
    [alpha_interval__]
    """

    name = "stable_marginal"
    _TAKES_TEMPER = True

    def __init__(
        self,
        vars: Variables = None,
        *,
        joint: bool = True,
        inner_steps: int | None = None,
        proposal: Proposal | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: CompileOptions | None = None,
    ) -> None:
        super().__init__(
            vars,
            joint=joint,
            inner_steps=inner_steps,
            proposal=proposal,
            model=model,
            rng=rng,
            initial_point=initial_point,
            compile_kwargs=compile_kwargs,
        )

    def _new_memory(self, position: Array) -> None:
        return None

    def _transition(self, position: Array) -> tuple[State, list[float]]:
        position, _, swept = self._sweep(position, self._logp, self._inner_sweeps)
        state, walked = self._jump_and_walk(self._evaluate(position), self._evaluate)
        return state, swept + walked

    def _evaluate(self, position: Array, current: State | None = None) -> State:
        return State(position, *self._posterior.log_prior_and_likelihood(position))
