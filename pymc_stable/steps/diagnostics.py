"""Warn of the ways in which a chain can be wrong while R-hat looks right."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pymc_stable._pymc import SamplerWarning, WarningType
from pymc_stable._types import Array, Indices
from pymc_stable.steps.proposals.plan import MovePlan

# A tuned walk accepts a quarter of its moves or more; a chain that accepts this few is stuck.
_STUCK_ACCEPTANCE = 0.05
# Enough draws that a healthy chain's mean acceptance cannot fall that low by chance.
_DRAWS_TO_JUDGE_WALKS = 50
# If the lighter modes hold this share, jumps that work change mode dozens of times in these draws.
_LIGHTER_SHARE, _DRAWS_TO_JUDGE_JUMPS, _FEWEST_SWITCHES = 0.1, 400, 4
# Successive draws that are this alike give about one effective draw in a hundred.
_SLOW_CORRELATION, _DRAWS_TO_JUDGE_MIXING = 0.975, 500


@dataclass
class Diagnostics:
    """Follows one chain from the end of tuning."""

    step_name: str
    places: dict[str, Indices]  # Of the step's own variables in a position, by name.
    history: list[Array] = field(default_factory=list)
    draws: int = 0
    total_acceptance: float = 0.0
    has_warned_of_mixing: bool = False
    mode: int = 0
    switches: int = 0
    pending: list[SamplerWarning] = field(default_factory=list)  # PyMC takes one a draw.

    def count(
        self, plan: MovePlan, position: Array, acceptance: float, remedy: Callable[[], str]
    ) -> SamplerWarning | None:
        """Count a draw, and return a warning when the chain is first seen to be at risk."""
        self.draws += 1
        if self.draws == 1:
            self._judge_plan(plan)
        if plan.modes and self.draws <= _DRAWS_TO_JUDGE_JUMPS:
            self._judge_jumps(plan, int(plan.modes.log_shares(position).argmax()))
        self.total_acceptance += acceptance
        rate = self.total_acceptance / self.draws
        if self.draws <= _DRAWS_TO_JUDGE_MIXING:
            self._judge_mixing(position, remedy)
        if self.draws >= _DRAWS_TO_JUDGE_WALKS and rate <= _STUCK_ACCEPTANCE:
            self.warn_of_mixing(
                f"{self.step_name} is sticking: it accepted {rate:.1%} of its moves in the "
                f"{self.draws} draws since tuning. {remedy()}"
            )
        return self.pending.pop(0) if self.pending else None

    def _judge_plan(self, plan: MovePlan) -> None:
        if plan.may_not_cross_one:
            self.warn(
                "An alpha may lie on either side of 1, where S1 and B jump, and in this model "
                f"{self.step_name} may never cross. Use parameterization='S0', or a prior that "
                "keeps alpha on one side."
            )
        if plan.may_miss_modes:
            self.warn(
                f"The posterior has many modes: {self.step_name} kept {len(plan.modes_found)}, "
                "and has likely missed others. Rule modes out with priors or constraints, or "
                "compare many chains."
            )

    def _judge_jumps(self, plan: MovePlan, mode: int) -> None:
        self.switches += mode != self.mode
        self.mode = mode
        if self.draws < _DRAWS_TO_JUDGE_JUMPS or self.switches >= _FEWEST_SWITCHES:
            return
        log_masses = [found.log_mass for found in plan.modes_found]
        if np.exp(log_masses[mode] - np.logaddexp.reduce(log_masses)) < 1 - _LIGHTER_SHARE:
            self.warn(
                f"{self.step_name} found {len(log_masses)} modes, but hardly moves between them, "
                "so their weights may be wrong. Rule modes out with priors or constraints, or "
                "weigh them with pm.sample_smc."
            )

    def _judge_mixing(self, position: Array, remedy: Callable[[], str]) -> None:
        self.history.append(position)
        if self.draws < _DRAWS_TO_JUDGE_MIXING:
            return
        draws, self.history = np.array(self.history), []
        # The mean squared step is 2 (1 - correlation) variances.
        steps, variances = (np.diff(draws, axis=0) ** 2).mean(axis=0), draws.var(axis=0)
        is_slow = steps <= 2 * (1 - _SLOW_CORRELATION) * variances
        if slow := [name for name, places in self.places.items() if is_slow[places].mean() > 0.2]:
            self.warn_of_mixing(
                f"{self.step_name} mixes poorly in {', '.join(slow)}: {self.draws} draws were "
                f"worth only a few independent ones. {remedy()}"
            )

    def warn_of_mixing(self, message: str) -> None:
        if not self.has_warned_of_mixing:
            self.has_warned_of_mixing = True
            self.warn(message, WarningType.BAD_ACCEPTANCE)

    def warn(self, message: str, kind: WarningType = WarningType.CONVERGENCE) -> None:
        self.pending.append(SamplerWarning(kind, message, "warn"))
