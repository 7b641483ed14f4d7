"""Warn of the ways in which a chain can be wrong while R-hat looks right."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from pymc.stats.convergence import SamplerWarning, WarningType

from pymc_stable._types import Array
from pymc_stable.proposals.plan import Plan

# A tuned walk accepts a quarter of its moves or more; a chain that accepts this few is stuck.
_STUCK_ACCEPTANCE = 0.05
# Enough draws that a healthy chain's mean acceptance cannot fall that low by chance.
_DRAWS_TO_JUDGE_WALKS = 50
# If the lighter modes hold this share, jumps that work change mode dozens of times in these draws.
_LIGHTER_SHARE, _DRAWS_TO_JUDGE_JUMPS, _FEWEST_SWITCHES = 0.1, 400, 4


@dataclass
class Watch:
    """Follows one chain from the end of tuning."""

    step_name: str
    draws: int = 0
    total_acceptance: float = 0.0
    has_stuck: bool = False
    mode: int = 0
    switches: int = 0
    pending: list[SamplerWarning] = field(default_factory=list)  # PyMC takes one a draw.

    def count(
        self, plan: Plan, position: Array, acceptance: float, remedy: Callable[[], str]
    ) -> SamplerWarning | None:
        """Count a draw, and return a warning when the chain is first seen to be at risk."""
        self.draws += 1
        if self.draws == 1:
            self._judge_plan(plan)
        if plan.modes and self.draws <= _DRAWS_TO_JUDGE_JUMPS:
            self._judge_jumps(plan, int(plan.modes.log_shares(position).argmax()))
        self.total_acceptance += acceptance
        rate = self.total_acceptance / self.draws
        if self.draws >= _DRAWS_TO_JUDGE_WALKS and rate <= _STUCK_ACCEPTANCE and not self.has_stuck:
            self.has_stuck = True
            self._warn(
                f"{self.step_name} is sticking: it accepted {rate:.1%} of its moves in the "
                f"{self.draws} draws since tuning. {remedy()}",
                WarningType.BAD_ACCEPTANCE,
            )
        return self.pending.pop(0) if self.pending else None

    def _judge_plan(self, plan: Plan) -> None:
        if plan.may_miss_an_arm:
            self._warn(
                "An alpha may lie on either side of 1, where S1 and B jump, and in this model "
                f"{self.step_name} may never cross. Use parameterization='S0', or a prior that "
                "keeps alpha on one side."
            )
        if plan.may_miss_modes:
            self._warn(
                f"The posterior has many modes: {self.step_name} kept {len(plan.survey.modes)}, "
                "and has likely missed others. Rule modes out with priors or constraints, or "
                "compare many chains."
            )

    def _judge_jumps(self, plan: Plan, mode: int) -> None:
        self.switches += mode != self.mode
        self.mode = mode
        if self.draws < _DRAWS_TO_JUDGE_JUMPS or self.switches >= _FEWEST_SWITCHES:
            return
        log_masses = [found.log_mass for found in plan.survey.modes]
        if np.exp(log_masses[0] - np.logaddexp.reduce(log_masses)) < 1 - _LIGHTER_SHARE:
            self._warn(
                f"{self.step_name} found {len(log_masses)} modes, but hardly moves between them, "
                "so their weights may be wrong. Rule modes out with priors or constraints, or "
                "weigh them with pm.sample_smc."
            )

    def _warn(self, message: str, kind: WarningType = WarningType.CONVERGENCE) -> None:
        self.pending.append(SamplerWarning(kind, message, "warn"))
