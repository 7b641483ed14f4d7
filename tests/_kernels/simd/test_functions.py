import numpy as np
from numba import njit
from scipy import special

from pymc_stable._kernels.simd import elementary, fft
from pymc_stable._kernels.simd.factorial import factorial
from pymc_stable._kernels.simd.lanes import imag, join, load4, load8, real, store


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


def test_the_wide_logarithm_takes_any_double():
    @njit
    def run(x, out):
        for i in range(0, x.size, 4):
            store(out, i, elementary.wide_log(load4(x, i)))

    x = np.append(np.geomspace(5e-324, 1e308, 3996), [np.finfo(float).max, 0, -1, np.nan])
    out = np.empty(x.size)
    run(x, out)
    np.testing.assert_allclose(out, np.log(np.where(x > 0, x, np.nan)), rtol=5e-16)


def test_the_small_exponential_keeps_the_digits_of_a_faint_imaginary_part():
    @njit
    def run(re, im, out):
        for i in range(0, re.size, 4):
            value = elementary.small_exp(join(load4(re, i), load4(im, i)))
            store(out[0], i, real(value))
            store(out[1], i, imag(value))

    re, im = np.random.default_rng(0).uniform(-0.4, 0.4, 400), np.geomspace(1e-200, 0.4, 400)
    out = np.empty((2, re.size))
    run(re, im, out)
    np.testing.assert_allclose(out, np.exp(re) * [np.cos(im), np.sin(im)], rtol=1e-15)


def test_the_factorial_is_scipys():
    @njit
    def run(x, out):
        for i in range(0, x.size, 8):
            gamma, digamma = factorial(load8(x, i))
            store(out[0], i, gamma)
            store(out[1], i, digamma)

    x = np.arange(48 * 64) / 64  # so that 1 + x is exact
    out = np.empty((2, x.size))
    run(x, out)
    np.testing.assert_allclose(out[0], special.gamma(1 + x), rtol=3e-15)
    np.testing.assert_allclose(out[1], special.digamma(1 + x), rtol=0, atol=1e-13)
