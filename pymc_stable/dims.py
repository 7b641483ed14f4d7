"""`Stable` and `TemperedStable` for models written with `pymc.dims`.

Import it by name, as `pymc.dims` itself is: ``from pymc_stable import dims``.
"""

from typing import Any, TypeAlias

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.xtensor.type import XTensorVariable, as_xtensor
from xarray import DataArray

from pymc_stable._pymc import DimDistribution, DimTransform, Transform, as_xrv
from pymc_stable._validation import refuses_scipy_keywords
from pymc_stable.distributions.data import check_for_ties, read_observed
from pymc_stable.distributions.graphs.evaluation import is_fixed, numbers_in
from pymc_stable.distributions.labels import Axis, aligned
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.distributions.parameters import check_for_nan
from pymc_stable.distributions.stable import rv_class
from pymc_stable.distributions.tempered import tempered_class
from pymc_stable.distributions.transforms import default_transform, law_in
from pymc_stable.stats.fitting.result import TEMPERED_NAMES

__all__ = ["Stable", "TemperedStable"]

Named: TypeAlias = Variable | DataArray | float  # with named dims, or a scalar


def _in_order(argument: str, value: Any, axes: dict[str, Axis]) -> Any:
    """PyMC would keep a DataArray's dims, and drop its coords."""
    if not isinstance(value, DataArray):
        return value
    model = pm.Model.get_context(error_if_none=False)
    own = [axes.setdefault(dim, Axis.of(model, dim) if model else Axis(dim)) for dim in value.dims]
    return aligned(argument, value, own)


class _ByDims(DimTransform):
    """A plain transform. PyMC gives it no parameters, so it keeps those that are fixed."""

    def __init__(self, plain: Transform, law: list[XTensorVariable]) -> None:
        self.plain, self.name = plain, plain.name
        self.law = [p if numbers_in(as_plain_tensor(p)) is not None else None for p in law]

    def _apply(self, method: str, value: XTensorVariable) -> XTensorVariable:
        law = (None if p is None else as_plain_tensor(p, value.dims) for p in self.law)
        result = getattr(self.plain, method)(value.values, None, None, *law)
        return as_xtensor(result, dims=value.dims)

    def forward(self, value: XTensorVariable, *inputs: Variable) -> XTensorVariable:
        return self._apply("forward", value)

    def backward(self, value: XTensorVariable, *inputs: Variable) -> XTensorVariable:
        return self._apply("backward", value)

    def log_jac_det(self, value: XTensorVariable, *inputs: Variable) -> XTensorVariable:
        return self._apply("log_jac_det", value)


class _BaseStable(DimDistribution):
    def __new__(
        cls, name: str, *args: Named, observed: Named | None = None, **kwargs: Any
    ) -> XTensorVariable:
        axes: dict[str, Axis] = {}
        observed = _in_order(f"The observed data of {name}", observed, axes)
        args = tuple(_in_order(f"A parameter of {name}", value, axes) for value in args)
        kwargs = {key: _in_order(key, value, axes) for key, value in kwargs.items()}
        data = read_observed(name, observed)
        if data is None and not {"transform", "default_transform"} & kwargs.keys():
            law = [cls._as_xtensor(p).astype("float64") for p in law_in(args, kwargs)]
            plain = is_fixed(*law[2:]) and default_transform(map(as_plain_tensor, law), kwargs)
            kwargs["default_transform"] = _ByDims(plain, law) if plain else None
        variable = super().__new__(cls, name, *args, observed=observed, **kwargs)
        check_for_ties(name, data)
        return variable

    @classmethod
    def _read(cls, *given: Named) -> list[XTensorVariable]:
        axes: dict[str, Axis] = {}
        parameters = [
            cls._as_xtensor(_in_order("A parameter", p, axes)).astype("float64") for p in given
        ]
        check_for_nan(cls.__name__, **dict(zip(TEMPERED_NAMES, parameters, strict=False)))
        return parameters


class Stable(_BaseStable):
    """:class:`pymc_stable.Stable`, with parameters that broadcast by the names of their dims.

    Parameters
    ----------
    name : str
    alpha, beta, mu, sigma : XTensorVariable or float
        As in :class:`pymc_stable.Stable`. An array must have named dims.
    parameterization : {"S0", "S1", "B"}, default "S0"
    **kwargs
        Such as `dims` and `observed`, as for any distribution in ``pymc.dims``.

    Returns
    -------
    XTensorVariable
        The model's variable.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc.dims as pmd
    >>> from pymc_stable import dims
    >>> with pm.Model(coords={"asset": ["a", "b"], "day": range(5)}):
    ...     sigma = pmd.HalfNormal("sigma", dims="asset")
    ...     y = dims.Stable("y", 1.7, sigma=sigma, dims=("day", "asset"))
    >>> y.dims
    ('day', 'asset')
    """

    @classmethod
    @refuses_scipy_keywords
    def dist(
        cls,
        alpha: Named,
        beta: Named = 0.0,
        mu: Named = 0.0,
        sigma: Named = 1.0,
        *,
        parameterization: str = "S0",
        **kwargs: Any,
    ) -> XTensorVariable:
        """Return an unnamed stable variable."""
        parameters = cls._read(alpha, beta, mu, sigma)
        return super().dist(parameters, parameterization=parameterization, **kwargs)

    @classmethod
    def xrv_op(cls, *parameters: Named, parameterization: str, **kwargs: Any) -> XTensorVariable:
        core = rv_class(parameterization).rv_op(*(pt.dscalar() for _ in parameters))
        return as_xrv(core.owner.op)(*parameters, **kwargs)


class TemperedStable(_BaseStable):
    """:class:`pymc_stable.TemperedStable`, with parameters that broadcast by their dims' names.

    Parameters
    ----------
    name : str
    alpha, beta, mu, sigma, temper : XTensorVariable or float
        As in :class:`pymc_stable.TemperedStable`. An array must have named dims.
    **kwargs
        Such as `dims` and `observed`, as for any distribution in ``pymc.dims``.

    Returns
    -------
    XTensorVariable
        The model's variable.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc.dims as pmd
    >>> from pymc_stable import dims
    >>> with pm.Model(coords={"asset": ["a", "b"], "day": range(5)}):
    ...     temper = pmd.HalfNormal("temper", dims="asset")
    ...     y = dims.TemperedStable("y", 1.2, temper=temper, dims=("day", "asset"))
    >>> y.dims
    ('day', 'asset')
    """

    @classmethod
    @refuses_scipy_keywords
    def dist(
        cls,
        alpha: Named,
        beta: Named = 0.0,
        mu: Named = 0.0,
        sigma: Named = 1.0,
        *,
        temper: Named,
        parameterization: str = "S0",
        **kwargs: Any,
    ) -> XTensorVariable:
        """Return an unnamed tempered stable variable."""
        return super().dist(
            cls._read(alpha, beta, mu, sigma, temper), parameterization=parameterization, **kwargs
        )

    @classmethod
    def xrv_op(cls, *parameters: Named, parameterization: str, **kwargs: Any) -> XTensorVariable:
        core = tempered_class(parameterization).rv_op(*(pt.dscalar() for _ in parameters))
        return as_xrv(core.owner.op)(*parameters, **kwargs)
