"""Register the rewrites. They lean on PyMC's private names, so each may fail alone."""

import importlib

from pytensor.graph.op import Op

from pymc_stable._pymc import warn_of_losses

_LOST_WITHOUT = {
    "censoring": "pm.Censored is slower, and fails on a RoundedStable",
    "late_data": "data given by pm.set_data or pm.observe are not checked for ties",
    "truncation": "pm.Truncated fails on a RoundedStable, and far in a light tail",
}


def install_rewrites(rv_type: type[Op]) -> None:
    """Register all that can be, for the laws of this type, and warn once of the rest."""
    losses = []
    for name, loss in _LOST_WITHOUT.items():
        try:
            importlib.import_module(f"{__package__}.{name}").register(rv_type)
        except Exception as error:
            losses.append(f"{loss} ({error!r})")
    if losses:
        warn_of_losses(losses)
