"""The package's error on a table of reference values."""

import csv
import math
from pathlib import Path

import numpy as np

from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL

FOLDER = Path(__file__).parent
VALUES, PARTIALS = ("logpdf", "logcdf", "logsf"), ("d_x", "d_alpha", "d_beta")


def read_table(path=FOLDER / "s0_table.csv"):
    with open(path) as file:
        rows = list(csv.DictReader(file))
    return {
        name: np.array([r[name] if name == "region" else float(r[name] or "nan") for r in rows])
        for name in rows[0]
    }


def error(got, want, allowance=0.0):
    """|got - want| / max(1, |want|). A blank reference has none, and a NaN result has inf."""
    with np.errstate(invalid="ignore"):
        relative = np.maximum(np.abs(got - want) - allowance, 0) / np.maximum(1, np.abs(want))
    return np.where((got == want) | np.isnan(want), 0.0, np.nan_to_num(relative, nan=np.inf))


def logpdf_error(got, table):
    """Beside a sharp peak, the rounding of x itself is allowed for."""
    return error(got, table["logpdf"], 1e-15 * np.abs(table["x"] * np.nan_to_num(table["d_x"])))


def standard(kind, z, alpha, beta, from_zeta=False):
    arrays = (np.asarray(v, dtype=float) for v in (z, alpha, beta))
    return with_partials(Request(kind, from_zeta), *arrays)


def errors(table, company=0):
    """Each column's error, with every row evaluated among `company` neighbours of its law."""
    got = {name: [] for name in VALUES + PARTIALS}
    stretch = np.linspace(0.5, 1.5, company)
    for x, alpha, beta in zip(table["x"], table["alpha"], table["beta"], strict=True):
        centre = -beta * math.tan(math.pi * alpha / 2) if alpha < 0.8 else 0.0
        points = np.append(x, centre + (x - centre) * stretch)
        density = standard(DENSITY, points, alpha, beta)[:, 0]
        tails = [standard(kind, points, alpha, beta)[0, 0] for kind in (CUMULATIVE, SURVIVAL)]
        for name, value in zip(got, (density[0], *tails, *density[1:]), strict=True):
            got[name].append(value)
    assert np.isfinite([got[name] for name in PARTIALS]).all()
    found = {name: error(np.array(got[name]), table[name]) for name in got}
    return found | {"logpdf": logpdf_error(np.array(got["logpdf"]), table)}
