"""Other libraries' log-densities beside ours, for error and time: python -m benchmarks.peers

Their requirements conflict, so each can live in an environment of its own:

    pip install levy-stable AUB-HTP pyro-ppl                       # the first is pylevy
    pip install levy-stable-jax==0.2.1 jax==0.4.38 numpyro==0.19.0 # fastest on its own pins

Name those environments' interpreters with --python. A library found in none is shown as not run.
"""

import argparse
import json
import subprocess
import sys

import numpy as np
from matplotlib.figure import Figure

from benchmarks.peer_worker import CONTESTANTS
from pymc_stable import stats
from tests.reference.compare import error, logpdf_error, read_table


def run(name: str, pythons: list[str], work: str) -> dict | None:
    for python in pythons:
        command = [python, "-m", "benchmarks.peer_worker", name]
        done = subprocess.run(command, input=work, stdout=subprocess.PIPE, text=True, check=True)
        if "missing" not in (result := json.loads(done.stdout)):
            return result
    return None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--python", nargs="+", default=[], help="other interpreters to look in")
    parser.add_argument("--figure", default="docs/figures/peers.png")
    options = parser.parse_args()

    table, sample = read_table(), stats.rvs(1.7, 0.3, size=1000, rng=1).tolist()
    core = table["region"] == "core"
    figure = Figure(figsize=(7, 4), layout="constrained")
    axis = figure.subplots()
    print("Error in log pdf on the reference table; CPU time for 1,000 points near (1.7, 0.3).")
    print(f"{'':20}{'version':>8}  rows>1e-3  core median  core largest     value  with gradient")
    for name in CONTESTANTS:
        # These get only the ordinary rows. SciPy's FFT sizes its grid by the largest |x|, and
        # AUB-HTP had not finished the whole table after two minutes.
        rows = core if name in ("scipy (FFT)", "AUB-HTP") else np.ones_like(core)
        triples = np.column_stack([table[c][rows] for c in ("x", "alpha", "beta")]).tolist()
        work = json.dumps({"rows": triples, "sample": sample})
        if (result := run(name, [sys.executable, *options.python], work)) is None:
            print(f"{name:20} not run: not installed")
            continue
        values, times = np.array(result["values"]), [f"{s * 1e3:.4g} ms" for s in result["seconds"]]
        ordinary = error(values[core[rows]], table["logpdf"][core])
        share = f"{np.mean(logpdf_error(values, table) > 1e-3):.1%}" if rows.all() else "-"
        print(
            f"{name:20}{'' if name == 'pymc_stable' else result['version']:>8}{share:>11}"
            f"{np.median(ordinary):13.0e}{ordinary.max():14.0e}{times[0]:>12}{''.join(times[1:]):>12}"
        )
        ms, span = result["seconds"][0] * 1e3, np.clip(np.quantile(ordinary, [0.5, 1]), 1e-16, 10)
        colour = "C3" if name == "pymc_stable" else "C0"
        axis.loglog([ms, ms], span, color=colour, marker="_", markersize=9)
        axis.plot(ms, span[0], "o", color=colour)
        axis.annotate(name, (ms, span[0]), (7, -3), textcoords="offset points", fontsize=9)
    axis.set(
        xlabel="time for the log-density of 1,000 points (ms)",
        ylabel="error in the log-density",
        title="Ordinary parameters: median error (dot) and largest (bar)",
        xlim=(axis.get_xlim()[0], 8 * axis.get_xlim()[1]),
    )
    figure.savefig(options.figure, dpi=120)
    print(f"Saved {options.figure}")


if __name__ == "__main__":
    main()
