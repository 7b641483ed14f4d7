"""Let a law give `pm.Truncated` its own truncated form."""

from pytensor.graph.op import Op

from pymc_stable._pymc import _truncated


def register(rv_type: type[Op]) -> None:
    _truncated.register(rv_type)(lambda op, *arguments: op.truncated(*arguments))
