"""Run the installed SciPy's TestLevyStable on our `levy_stable`, and time the two.

Every case runs, even those that SciPy marks as slow. The oracle then judges each value on which
we differ from SciPy's references by more than the suite allows.
"""

import copy
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from flint import arb

from benchmarks.timing import best_times
from pymc_stable.stats import levy_stable
from tests.reference.oracle import zolotarev

TABLES = Path(scipy.stats.__file__).parent / "tests" / "data" / "levy_stable"
TIGHTEST = {"pdf": 1e-11, "cdf": 2e-12}  # the suite's relative tolerances for Nolan's tables


class Tally:
    """A pytest plugin that counts each test's outcomes."""

    def __init__(self) -> None:
        self.outcomes: dict[str, Counter[str]] = defaultdict(Counter)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" or not report.passed:
            outcome = report.outcome
            if hasattr(report, "wasxfail"):
                outcome = "passed, though SciPy fails" if report.passed else "failed, as SciPy does"
            self.outcomes[report.nodeid.split("::")[-1].split("[")[0]][outcome] += 1


def run_suite() -> None:
    tally, ours = Tally(), copy.copy(levy_stable)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scipy.stats, "levy_stable", ours)
        patch.setattr(scipy.stats.distributions, "levy_stable", ours)  # where kstest finds a name
        patch.setenv("SCIPY_XSLOW", "1")
        suite = "scipy.stats.tests.test_distributions::TestLevyStable"
        pytest.main(
            ["--pyargs", suite, "-q", "--tb=short", "-p", "no:cacheprovider", "-o", "addopts="],
            [tally],
        )
    print(f"\nSciPy {scipy.__version__}")
    for name, outcomes in tally.outcomes.items():
        print(f"{name:45}", "; ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))


def judge(source: str, name: str, tolerance: float, rows: np.ndarray) -> None:
    """Of rows (x, value, alpha, beta) in S1, take those in dispute to the oracle."""
    x, theirs, alpha, beta = rows.T[:4]
    ours, errors = getattr(levy_stable, name)(x, alpha, beta), []
    for i in np.flatnonzero(~np.isclose(ours, theirs, rtol=tolerance, atol=0)):
        tau = 0 if alpha[i] == 1 else beta[i] * (arb(alpha[i]) / 2).tan_pi()
        truth = float(zolotarev(arb(x[i]) - tau, alpha[i], beta[i])[name == "cdf"].exp())
        errors.append((abs(ours[i] / truth - 1), abs(theirs[i] / truth - 1)))
    mine, other = np.reshape(errors, (-1, 2)).T
    print(
        f"{source}, {name}: {mine.size} of {len(rows)} in dispute. We are nearer the oracle on "
        f"{np.sum(mine < other)}. Largest errors: ours {mine.max(initial=0):.0e}, "
        f"theirs {other.max(initial=0):.0e}"
    )


def judge_the_references() -> None:
    from scipy.stats.tests.test_distributions import TestLevyStable

    for name, tolerance in TIGHTEST.items():
        judge("Nolan", name, tolerance, np.load(TABLES / f"stable-Z1-{name}-sample-data.npy"))
    marks = TestLevyStable.test_x_near_zeta.pytestmark
    [cases] = [mark.args[1] for mark in marks if mark.name == "parametrize"]
    judge("MATLAB", "pdf", 5e-7, np.array(cases)[:, [0, 3, 1, 2]])


def compare_speed() -> None:
    law = (1.5, 0.5, 1.0, 2.0)
    data = levy_stable.rvs(*law, size=1000, random_state=0)
    for name, points in {"pdf": data, "cdf": data, "ppf": [0.01, 0.05, 0.5, 0.95, 0.99]}.items():
        [ours] = best_times([lambda: getattr(levy_stable, name)(points, *law)])  # noqa: B023
        start = time.process_time()
        getattr(scipy.stats.levy_stable, name)(points, *law)
        theirs = time.process_time() - start
        print(
            f"{name} of {len(points)} points: {ours * 1e6:.0f} us, {theirs / ours:.0f} times faster"
        )

    start = time.process_time()
    scipy.stats.goodness_of_fit(levy_stable, data[:500], n_mc_samples=999, random_state=0)
    print(f"goodness_of_fit, 500 points and 999 samples: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    run_suite()
    judge_the_references()
    compare_speed()
