"""The paths that only many points, or many laws, take."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flint import arb

from pymc_stable import stats
from pymc_stable._kernels.simd.lanes import WIDTH
from pymc_stable._kernels.stable.evaluate import EVALUATE
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from tests.reference import make_table, oracle
from tests.reference.compare import error, standard

# Sizes at which a law's waves are summed in place, its peak has a series, and it takes the FFT.
SIZES = (1, 5, 27, 130, 700)


@pytest.mark.parametrize(
    ("alpha", "beta"),
    [(0.6, 0.9), (0.85, -0.4), (1.0, 0.5), (1.15, 0.0), (1.2, -1.0), (1.6, 0.7), (1.999, 1.0)],
)
def test_a_point_among_draws_of_its_law_is_the_oracles(alpha, beta):
    rng = np.random.default_rng(0)
    for x in (*rng.uniform(-0.9, 3, 2), rng.uniform(3, 6), 7.3, 40.0):
        logs = [float(v) for v in oracle.zolotarev(x, alpha, beta)]
        slopes = np.array([v or "nan" for v in make_table.gradient(x, alpha, beta)], dtype=float)
        for size in SIZES:
            points = np.append(stats.rvs(alpha, beta, size=size - 1, rng=rng), x)
            found = [
                standard(k, points, alpha, beta)[:, -1] for k in (DENSITY, CUMULATIVE, SURVIVAL)
            ]
            assert error(np.array(found)[:, 0], np.array(logs)).max() < 1e-12
            assert error(found[0][1:], slopes).max() < 1e-8


@pytest.mark.parametrize("size", SIZES)
def test_the_peak_in_s1_has_the_partials_of_a_fixed_distance_from_zeta(size):
    alpha, beta, y, step = 1.4, 0.8, -0.3, arb(1e-12)

    def log_density(a, b):
        return oracle.zolotarev((y - b * (a / 2).tan_pi()).mid(), a.mid(), b.mid())[0]

    a, b = arb(alpha), arb(beta)
    here = log_density(a, b)
    want = [
        here,
        (log_density(a + step, b) - here) / step,
        (log_density(a, b + step) - here) / step,
    ]
    points = np.append(y, stats.rvs(alpha, beta, size=size - 1, rng=1, parameterization="S1"))
    got = standard(DENSITY, points, alpha, beta, True)[[0, 2, 3], 0]
    assert error(got, np.array(want, dtype=float)).max() < 1e-10


def test_a_crowd_keeps_its_odd_points_apart():
    x = np.random.default_rng(2).normal(size=303)
    x[[0, 127, 128, 300, 301, 302]] = np.nan, np.inf, -13.0, 1e300, -np.inf, 8.0
    with np.errstate(over="ignore"):
        want = -(x**2) / 4 - np.log(4 * np.pi) / 2
    np.testing.assert_allclose(standard(DENSITY, x, 2.0, 0.0)[0], want, rtol=1e-13)


LAYOUTS = {
    "columns": np.arange(7 * 41) % 7,
    "a last row cut short": np.arange(7 * 41 + 3) % 7,
    "a table but for its last point": np.append(np.arange(7 * 41) % 7, 5),
    "a law in two columns": np.tile([0, 1, 2, 1, 3], 40),
    "the first law in two columns": np.tile([0, 1, 0, 2], 40),
    "rows": np.arange(7 * 41) // 41,
    "one law, given for each point": np.zeros(50, int),
    "any order": np.random.default_rng(3).integers(7, size=300),
    "columns, over two batches": np.arange(70_001) % 7,
}


@pytest.mark.parametrize("kind", [DENSITY, CUMULATIVE])
@pytest.mark.parametrize("group", LAYOUTS.values(), ids=LAYOUTS)
def test_each_law_of_a_table_gets_its_own_points(group, kind):
    laws = np.array([(1.7, 0.3), (1.7, -1), (0.6, 1), (np.nan, 0), (1, 0.3), (2, 0), (1.3, 0.3)])
    x = np.random.default_rng(4).standard_t(3, group.size)
    want = np.empty((4, x.size))
    for i in np.unique(group):
        want[:, group == i] = standard(kind, x[group == i], *laws[i])
    together = np.empty_like(want)
    EVALUATE(x, *laws[group].T.copy(), False, kind, together)  # whole, as a graph calls it
    np.testing.assert_array_equal(np.isnan(together), np.isnan(want))
    differences = error(together, want)
    assert differences[0].max() < 1e-11
    assert differences[1:][np.abs(want[1:]) < 1e140].max() < 1e-7


@pytest.mark.long
def test_the_width_of_other_processors_passes_these_tests_too(tmp_path):
    """LLVM compiles either width for any processor, so only the choice has to be faked."""
    width, features = (4, "") if WIDTH == 8 else (8, "+avx512f")
    program = f"""
import sys
from unittest import mock
import pytest

with mock.patch("numba.config.CPU_FEATURES", {features!r}):
    from pymc_stable._kernels.simd.lanes import WIDTH
assert WIDTH == {width}
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""
    files = [Path(__file__).with_name(f"test_{name}.py") for name in ("many_points", "accuracy")]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program, *files], env=environment, check=True)
