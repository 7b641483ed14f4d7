import numpy as np
import pytest
from hypothesis import example, given
from numba import njit

from pymc_stable import stats
from pymc_stable.density.entry import EVALUATE
from pymc_stable.density.law import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable.density.point import FFT, FINISHED, INTEGRAL, SERIES, ZOLOTAREV
from pymc_stable.vectors import elementary, fft
from pymc_stable.vectors.lanes import imag, join, load4, load8, real, store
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


def test_the_fft_is_numpys():
    @njit
    def run(spectrum, grid, length):
        fft.clear(grid, length)
        for k in range(1, len(spectrum)):
            fft.place(grid, length, k, join(load4(spectrum, 8 * k), load4(spectrum, 8 * k + 4)))
        fft.transform(grid, length)

    for length in (64, 128, 1024, fft.LONGEST):
        spectrum = np.random.default_rng(length).normal(size=(length // 4, 2, 4))
        spectrum[0], grid = 0, np.empty((length, 4))
        run(spectrum, grid, length)
        want = np.fft.irfft(spectrum[:, 0] - 1j * spectrum[:, 1], length, axis=0, norm="forward")
        np.testing.assert_allclose(grid, want, rtol=0, atol=1e-12)


def test_the_vector_functions_are_numpys():
    @njit
    def run(x, out):
        for i in range(0, x.size, 8):
            lanes = load8(x, i)
            store(out[0], i, elementary.exp(lanes))
            store(out[1], i, elementary.log(lanes * lanes))
            store(out[2], i, elementary.log1p(lanes * lanes))
            store(out[3], i, imag(elementary.cis(lanes)))
            store(out[4], i, real(elementary.cis(lanes)))

    x = np.outer([-1, 1], np.geomspace(1e-100, 700, 40000)).ravel()
    out = np.empty((5, x.size))
    run(x, out)
    want = np.array([np.exp(x), np.log(x * x), np.log1p(x * x), np.sin(x), np.cos(x)])
    np.testing.assert_allclose(out, want, rtol=7e-16, atol=1e-22)
