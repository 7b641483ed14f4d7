"""Let a law give `pm.Truncated` its own truncated form."""

from pymc.distributions.truncated import _truncated
from pytensor.graph.op import Op


def register(rv_type: type[Op]) -> None:
    """If the Op's `truncated` raises NotImplementedError, PyMC goes its usual way."""
    _truncated.register(rv_type)(lambda op, *arguments: op.truncated(*arguments))
