"""The coordinates in which a sampler moves a free stable variable."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import Transform
from pymc_stable.distributions.graphs.evaluation import is_fixed, numbers_in, value_of
from pymc_stable.parameterizations import translate

_DEFAULTS = {"alpha": 2.0, "beta": 0.0, "mu": 0.0, "sigma": 1.0}


class Asinh(Transform):
    """`asinh((x - centre) / width)`, in which a power tail falls exponentially.

    With a free mu or sigma it would also non-centre the variable, which ruins the sampling of one
    that the data pin down. So would a centre or a width that followed a free alpha.
    """

    name = "asinh"

    def __init__(self, parameterization: str, has_fixed_shape: bool) -> None:
        self.parameterization, self.has_fixed_shape = parameterization, has_fixed_shape

    def _centre_and_width(self, inputs: tuple[TensorVariable, ...]) -> tuple[Variable, Variable]:
        alpha, _, mu, sigma = law = inputs[2:6]
        if not self.has_fixed_shape:
            return mu, sigma
        _, _, mu, sigma = translate(*law, source=self.parameterization, target="S0", xp=pt)
        return mu, sigma * pt.exp((pt.gammaln(1 / alpha) - pt.gammaln(3 / alpha)) / 2)  # the peak's

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, width = self._centre_and_width(inputs)
        return pt.arcsinh((value - centre) / width).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, width = self._centre_and_width(inputs)
        return (centre + width * pt.sinh(value)).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        log_cosh = pt.logaddexp(value, -value) - math.log(2)
        return (pt.log(self._centre_and_width(inputs)[1]) + log_cosh).astype(value.dtype)


class LogFromEdge(Transform):
    """The log of the distance from where a one-sided law begins."""

    name = "log"

    def __init__(self, parameterization: str) -> None:
        self.parameterization = parameterization

    def _edge(self, inputs: tuple[TensorVariable, ...]) -> Variable:
        return translate(*inputs[2:6], source=self.parameterization, target="S1", xp=pt)[2]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(inputs[3] * (value - self._edge(inputs))).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return (self._edge(inputs) + inputs[3] * pt.exp(value)).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value


def law_in(args: Sequence[Any], kwargs: Mapping[str, Any]) -> list[Any]:
    """alpha, beta, mu and sigma, from a variable's arguments."""
    given = {**_DEFAULTS, **dict(zip(_DEFAULTS, args, strict=False)), **kwargs}
    return [given[key] for key in _DEFAULTS]


def default_transform(law: Iterable[TensorVariable], kwargs: Mapping[str, Any]) -> Transform | None:
    """That of a free variable. Tempered tails are light enough as they are."""
    alpha, beta, mu, sigma = law
    parameterization, is_tempered = kwargs.get("parameterization", "S0"), "temper" in kwargs
    if _is_below_one(alpha) and is_fixed(beta) and (np.abs(value_of(beta)) == 1).all():
        has_edge = not is_tempered or parameterization == "S1"
        return LogFromEdge(parameterization) if has_edge else None
    if is_tempered or not _is_known(mu, sigma):
        return None
    return Asinh(parameterization, _is_known(alpha, beta))


def _is_known(*parameters: TensorVariable) -> bool:
    """Whether they are numbers or data."""
    return all(numbers_in(parameter) is not None for parameter in parameters)


def _is_below_one(alpha: TensorVariable) -> bool:
    """Whether it is fixed there, or its prior keeps it there."""
    if is_fixed(alpha):
        return bool((value_of(alpha) < 1).all())
    node = alpha.owner
    if node and isinstance(node.op, pm.Uniform):
        return is_fixed(upper := node.inputs[3]) and bool((value_of(upper) <= 1).all())
    return bool(node) and isinstance(node.op, pm.Beta)
