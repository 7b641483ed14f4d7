"""The elliptical kernel's error on rows of (r, alpha, d, logpdf, d_log_r, d_alpha)."""

import numpy as np

from pymc_stable._kernels.elliptical.evaluate import with_gradient
from tests.reference.compare import FOLDER, error


def read_rows(name="elliptical_table.csv"):
    return np.loadtxt(FOLDER / name, delimiter=",", skiprows=1)


def radial(r, alpha, d):
    """The log-density, and its slopes in r and alpha."""
    r, alpha, d = (np.asarray(v, dtype=float) for v in (r, alpha, d))
    value, by_r, by_alpha = with_gradient(r[..., None], alpha, d)
    return np.array([value, by_r[..., 0], by_alpha])


def errors(rows, company=0):
    """The largest of each, with every row evaluated among `company` neighbours of its law."""
    stretch = np.append(1, np.geomspace(0.6, 1.5, company))
    value, by_r, by_alpha = np.array([radial(r * stretch, *law)[:, 0] for r, *law in rows[:, :3]]).T
    r, _, _, logpdf, d_log_r, d_alpha = rows.T
    return {
        "logpdf": error(value, logpdf).max(),
        "d_r": error(by_r, d_log_r / r).max(),
        "d_log_r": error(by_r * r, d_log_r).max(),
        "d_alpha": error(by_alpha, d_alpha).max(),
    }
