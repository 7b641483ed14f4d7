"""Posteriors that are written down and not sampled."""

from types import SimpleNamespace

import numpy as np
import xarray as xr


def result(draws=1, groups=(), **values):
    """Two chains, in which each variable keeps one value."""
    repeated = {
        name: (("chain", "draw", *[f"{name}_{i}" for i in range(np.ndim(value))]), filled)
        for name, value in values.items()
        for filled in [np.broadcast_to(value, (2, draws, *np.shape(value)))]
    }
    posterior = xr.Dataset(repeated, coords={"chain": [0, 1], "draw": np.arange(draws)})
    return SimpleNamespace(posterior=posterior, **dict(groups))
