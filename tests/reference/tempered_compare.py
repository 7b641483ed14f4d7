"""The package's error on a table of the tempered law's reference values."""

import numpy as np

from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._kernels.tempered.entry import EVALUATE
from tests.reference.compare import error, logpdf_error

VALUES, PARTIALS = ("logpdf", "logcdf", "logsf"), ("d_x", "d_alpha", "d_beta", "d_temper")


def standard(kind, *point):
    return EVALUATE.pointwise(tuple(np.asarray(v, dtype=float) for v in point), kind)


def errors(table, company=0):
    """Each column's error, with every row among `company` neighbours. d_temper is in log temper."""
    rows, stretch = [], np.linspace(0.5, 1.5, company)
    for x, *law in zip(*(table[name] for name in ("x", "alpha", "beta", "temper")), strict=True):
        density, *tails = (
            standard(kind, np.append(x, x * stretch), *law)[:, 0]
            for kind in (DENSITY, CUMULATIVE, SURVIVAL)
        )
        rows.append([density[0], tails[0][0], tails[1][0], *density[1:]])
    got = dict(zip(VALUES + PARTIALS, np.transpose(rows), strict=True))
    found = {name: error(got[name], table[name]) for name in got}
    found["d_temper"] = error(*(each["d_temper"] * table["temper"] for each in (got, table)))
    return found | {"logpdf": logpdf_error(got["logpdf"], table)}
