"""Run the demo, which fits a stable law to the daily returns of Google's shares, 2004 to 2008."""

import argparse
import sys
import warnings
from pathlib import Path

import arviz as az
import matplotlib
import numpy as np
import pymc as pm
from matplotlib import cbook

from pymc_stable import Stable, plot_fit
from pymc_stable._precompile import precompile
from pymc_stable._types import Array, Result


def _daily_returns() -> Array:
    """Percent log returns, from the prices that matplotlib ships as sample data."""
    with np.load(str(cbook.get_sample_data("goog.npz", asfileobj=False))) as sample:
        return 100 * np.diff(np.log(sample["price_data"]["adj_close"]))


def _save_trace_plot(idata: Result, path: Path) -> None:
    """Draw each variable's density beside its trace. ArviZ 1 renamed this plot."""
    figure = {"figsize": (10, 8), "layout": "constrained"}
    if hasattr(az, "plot_trace_dist"):
        az.plot_trace_dist(idata, backend="matplotlib", figure_kwargs=figure).savefig(path)
    else:
        axes = az.plot_trace(idata, backend_kwargs=figure)
        axes.flat[0].figure.savefig(path)


def _main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pymc_stable", description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path(), help="the folder for the plots (default: this one)"
    )
    parser.add_argument(
        "--compile",
        action="store_true",
        help="run no demo, but compile and store all the kernels, so that no later process waits",
    )
    options = parser.parse_args(arguments)
    if options.compile:
        if not precompile():
            sys.exit(1)
        print("All the kernels are stored.")
        return
    folder = options.output.resolve()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot use {folder} for the plots ({error.strerror}): change --output")
    _demo(folder)


def _demo(folder: Path) -> None:
    # This model multiplies no matrices.
    warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS installation")
    returns = _daily_returns()
    print(f"Fitting {returns.size} daily returns.")
    with pm.Model() as model:
        alpha = pm.Uniform("alpha", 0.5, 2)
        beta = pm.Uniform("beta", -1, 1)
        Stable("y", alpha, beta, pm.Normal("mu"), pm.HalfNormal("sigma"), observed=returns)
        idata = pm.sample(chains=4, random_seed=1)
    print(az.summary(idata, round_to=3).to_string())
    print(f"Divergences: {int(idata.sample_stats['diverging'].sum())}")

    matplotlib.use("Agg")
    trace_path, fit_path = folder / "stable_trace.png", folder / "stable_fit.png"
    _save_trace_plot(idata, trace_path)
    plot_fit(idata, model=model)[0].figure.savefig(fit_path, dpi=110)
    print(f"Saved the trace plot to {trace_path}\nSaved the fit plot to {fit_path}")


if __name__ == "__main__":
    _main()
