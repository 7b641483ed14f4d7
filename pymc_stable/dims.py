"""`Stable` for models written with `pymc.dims`.

Import it by name, as `pymc.dims` itself is: ``from pymc_stable import dims``.
"""

from typing import Any

import pytensor.tensor as pt
from pymc.dims.distributions.core import DimDistribution
from pytensor.xtensor.random import as_xrv

from pymc_stable.distributions.stable import rv_class

__all__ = ["Stable"]


class Stable(DimDistribution):
    """:class:`pymc_stable.Stable`, with parameters that broadcast by the names of their dims.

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
    def dist(
        cls,
        alpha: Any,
        beta: Any = 0.0,
        mu: Any = 0.0,
        sigma: Any = 1.0,
        *,
        parameterization: str = "S0",
        **kwargs: Any,
    ) -> Any:
        """Return an unnamed stable variable."""
        parameters = [cls._as_xtensor(p).astype("float64") for p in (alpha, beta, mu, sigma)]
        return super().dist(parameters, parameterization=parameterization, **kwargs)

    @classmethod
    def xrv_op(cls, *parameters: Any, parameterization: str, **kwargs: Any) -> Any:
        core = rv_class(parameterization).rv_op(*(pt.dscalar() for _ in parameters))
        return as_xrv(core.owner.op)(*parameters, **kwargs)
