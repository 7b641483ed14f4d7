"""Run one library's log-density for `benchmarks.peers`, in whichever Python has it installed.

It reads rows of (x, alpha, beta) in S0 and a sample as JSON, and writes values and times.
"""

import contextlib
import itertools
import json
import sys
import warnings
from importlib.metadata import version

import numpy as np

from benchmarks.timing import best_times

# Each returns (distribution's name, log-density, value with gradient in all four or None).


def ours():
    from pymc_stable import stats

    return "numba", stats.logpdf, stats.logpdf  # the kernel always computes its partials


def scipy(method="piecewise"):
    from scipy.stats import levy_stable

    def by_way_of_s1(x, a, b):  # its FFT gives NaN in S0
        return levy_stable.logpdf(x + b * np.tan(np.pi * a / 2), a, b)

    levy_stable.pdf_default_method = method
    if method != "piecewise":
        return "scipy", by_way_of_s1, None
    levy_stable.parameterization = "S0"
    return "scipy", levy_stable.logpdf, None


def pylevy():
    import levy

    return "levy-stable", lambda x, a, b: np.log(levy.pdf(x, alpha=a, beta=b)), None


def aub_htp():
    from aub_htp import alpha_stable

    alpha_stable.with_parametrization("S0")
    return "AUB-HTP", lambda x, a, b: np.log(alpha_stable.pdf(x, a, b)), None


def levy_stable_jax():
    import jax
    import levy_stable_jax as library

    jax.config.update("jax_enable_x64", True)
    value = jax.jit(library.logpdf)
    both = jax.jit(jax.value_and_grad(lambda *v: library.logpdf(*v).sum(), argnums=(1, 2, 3, 4)))
    return (
        "levy-stable-jax",
        lambda x, a, b: np.asarray(value(x, a, b)),
        lambda x, a, b: jax.block_until_ready(both(x, a, b, 0.0, 1.0)),
    )


def pyro(nodes=501):
    import torch
    from pyro.distributions import Stable, stable_log_prob

    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float64)
    stable_log_prob.set_integrator(nodes)

    def log_prob(x, a, b, gradient=False):
        law = torch.tensor([a, b, 1.0, 0.0], requires_grad=gradient)
        return Stable(*law).log_prob(torch.tensor(x))

    return (
        "pyro-ppl",
        lambda x, a, b: log_prob(x, a, b).numpy(),
        lambda x, a, b: log_prob(x, a, b, True).sum().backward(),
    )


CONTESTANTS = {
    "pymc_stable": ours,
    "scipy": scipy,
    "scipy (FFT)": lambda: scipy("fft-simpson"),
    "pylevy": pylevy,
    "AUB-HTP": aub_htp,
    "levy-stable-jax": levy_stable_jax,
    "pyro": pyro,
    "pyro (5,001 nodes)": lambda: pyro(5001),
}


def measure(name, rows, sample):
    package, value, with_gradient = CONTESTANTS[name]()
    values = []
    for x, alpha, beta in rows:
        try:
            values.append(float(np.ravel(value(np.array([x]), alpha, beta))[0]))
        except (ValueError, ArithmeticError, MemoryError, AssertionError):
            values.append(float("nan"))
    alphas, sample = itertools.cycle(np.linspace(1.699, 1.701, 50).tolist()), np.array(sample)
    calls = [lambda f=f: f(sample, next(alphas), 0.3) for f in (value, with_gradient) if f]
    return {"version": version(package), "values": values, "seconds": best_times(calls)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            result = measure(sys.argv[1], **json.load(sys.stdin))
    except ModuleNotFoundError as error:
        result = {"missing": error.name}
    json.dump(result, sys.stdout)
