import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given

from pymc_stable import stats
from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._kernels.stable.evaluate import EVALUATE
from pymc_stable._kernels.stable.methods import FFT, FINISHED, INTEGRAL, SERIES, ZOLOTAREV
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from tests.reference.compare import error, standard
from tests.strategies import alphas, betas


def methods_used(x, alpha, beta, kind=DENSITY):
    vectors = (np.array(v, dtype=float, ndmin=1) for v in (x, alpha, beta))
    return EVALUATE(*vectors, False, kind, np.empty((4, np.size(x)))) - FINISHED


@pytest.mark.parametrize("kind", [DENSITY, CUMULATIVE])
@pytest.mark.parametrize("law", [(1.7, 0.3), (1.85, -0.2), (1.3, -0.8), (1.0, 0.5), (0.5, 0.7)])
def test_ordinary_data_goes_through_the_fft_and_bergstrom(law, kind):
    used = methods_used(stats.rvs(*law, size=20000, rng=0), *law, kind)
    assert used & FFT
    assert used & (SERIES | INTEGRAL)
    assert not used & ZOLOTAREV


def test_each_method_has_its_place():
    assert methods_used(0.5, 1.7, 0.3) == FFT
    assert methods_used(50.0, 1.7, 0.3) == SERIES
    assert methods_used(50.0, 1.0, 0.3) == INTEGRAL
    assert methods_used(-8.0, 1.7, 1.0) == ZOLOTAREV


@given(alphas, betas)
def test_a_point_alone_and_in_a_crowd_agree(alpha, beta):
    x = np.sinh(np.random.default_rng(0).uniform(-6, 6, 5000))
    for kind in (DENSITY, SURVIVAL):
        crowd = standard(kind, x, alpha, beta)[:, :10]
        differences = error(crowd, standard(kind, x[:10], alpha, beta))
        assert differences[0].max() < 1e-11
        assert differences[1:].max() < 1e-6


@pytest.mark.parametrize("kind", [DENSITY, CUMULATIVE])
def test_interleaved_groups_over_several_batches(kind):
    rng = np.random.default_rng(1)
    laws = np.array([(0.3, 0.2), (1.0, -0.5), (1.0, 0.5), (1.8, 0.5), (2.5, 0.0)])
    group, x = rng.integers(len(laws), size=150_000), rng.standard_cauchy(150_000)
    together = standard(kind, x, *laws[group].T)
    assert np.isnan(together[:, group == 4]).all()
    for i, law in enumerate(laws[:4]):
        assert error(together[:, group == i], standard(kind, x[group == i], *law)).max() < 1e-7


@given(alphas, betas)
@example(0.999, 1.0)
@example(1.001, 1.0)
def test_the_cdf_is_monotone_across_every_seam(alpha, beta):
    # The edges of all panels and octaves are multiples of a power of two from the law's centre.
    seams = np.outer(2.0 ** np.arange(-22, 12), np.arange(16, 32) / 16).ravel()
    seams = np.concatenate([seams, seams[seams > 2] - 2, [max(6, 8 * alpha - 2)]])
    seams = np.concatenate([-seams, [0], seams])
    x = np.unique(np.outer(seams, 1 + 1e-15 * np.arange(-15, 16)))
    log_cdf = stats.logcdf(x, alpha, beta, parameterization="S1" if alpha < 0.8 else "S0")
    assert (log_cdf <= 0).all()
    assert error(log_cdf, np.maximum.accumulate(log_cdf)).max() < 5e-12


@pytest.mark.parametrize("from_zeta", [False, True])
@pytest.mark.parametrize(
    ("low", "high", "beta"),
    [(1.6, 1.8, 0.3), (1.7, 1.70001, -1.0), (0.9, 1.3, 0.9), (1.2, 2.1, 0.0), (1.9, 2.0, 1.0)],
)
def test_interpolating_between_alphas_changes_nothing(low, high, beta, from_zeta):
    rng = np.random.default_rng(2)
    alpha = rng.choice([*rng.uniform(low, high, 500), 1.0, 2.0, np.nan], 4000)
    z = np.append(np.sinh(rng.normal(0, 1.5, 3997)), [np.inf, -np.inf, np.nan])
    one_by_one = standard(DENSITY, z, alpha, np.full(z.size, beta), from_zeta)
    together = standard(DENSITY, z, alpha, beta, from_zeta)
    np.testing.assert_array_equal(np.isnan(together), np.isnan(one_by_one))
    differences = error(together, one_by_one)
    assert 0 < differences[0].max() < 1e-11  # not 0, since another method has run
    assert differences[1:][np.abs(one_by_one[1:]) < 1e140].max() < 1e-8


def test_a_long_call_is_cut_into_pieces_that_ctrl_c_can_come_between(monkeypatch):
    x, alpha = np.linspace(-9, 9, 1000), np.linspace(0.5, 2, 1000)
    whole, sizes, run = standard(SURVIVAL, x, alpha, 0.3), [], Entry.__call__
    monkeypatch.setattr(EVALUATE, "points_a_call", 300)
    monkeypatch.setattr(Entry, "__call__", lambda *a: sizes.append(a[1].size) or run(*a))
    np.testing.assert_array_equal(standard(SURVIVAL, x, alpha, 0.3), whole)
    assert sizes == [300, 300, 300, 100]


@pytest.mark.long
def test_scratch_space_outlives_its_last_use():
    """These settings make glibc unmap the space when it is freed, so a late read would crash."""
    program = (
        "from tests._kernels.stable.test_methods import methods_used\n"
        "print(methods_used([0.5] * 5000, [1.7] * 5000, 0.3))"
    )
    environment = os.environ | {"MALLOC_MMAP_THRESHOLD_": "65536"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert done.stdout.split() == [str(FFT).encode()], done.stderr
