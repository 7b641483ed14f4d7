"""Our FFT beside rocket-fft's, and whether our loops are vectorised: python -m benchmarks.fft"""

import importlib.util
import re

import numpy as np
from numba import njit

from benchmarks.timing import best_times
from pymc_stable._kernels.simd import chebyshev, fft
from pymc_stable._kernels.simd.lanes import join, load4, store

REPEATS = 100  # inside the compiled loop, to hide the cost of the call


@njit
def ours(spectrum, grid):
    for _ in range(REPEATS):
        fft.clear(grid, len(grid))
        for k in range(1, len(spectrum)):
            fft.place(grid, len(grid), k, join(load4(spectrum, 8 * k), load4(spectrum, 8 * k + 4)))
        fft.transform(grid, len(grid))


@njit
def library(spectrum, length):
    for _ in range(REPEATS):
        grid = np.fft.irfft(spectrum, length, axis=0)
    return grid


@njit
def one_point(polynomials, position, out):
    store(out, 0, chebyshev.value_at(polynomials, 0, position))


def main() -> None:
    one_point(np.zeros(100), 0.0, np.empty(4))
    assembly = one_point.inspect_asm(one_point.signatures[0])
    packed = re.findall(r"vfn?m(?:add|sub)\d+pd.*%[yz]mm|fmla\s+v\d+\.2d", assembly)
    scalar = re.findall(r"vfn?m(?:add|sub)\d+sd|fmadd\s+d", assembly)
    print(f"A point in a panel: {len(packed)} vector and {len(scalar)} scalar multiply-adds")

    if importlib.util.find_spec("rocket_fft") is None:
        print("rocket-fft: not run, not installed")
        return
    for length in (512, 2048):
        parts = np.random.default_rng(0).normal(size=(length // 4, 2, 4))
        padded, grid = np.zeros((length // 2 + 1, 4), complex), np.empty((length, 4))
        padded[: length // 4] = parts[:, 0] - 1j * parts[:, 1]
        times = best_times(
            [lambda p=parts, g=grid: ours(p, g), lambda p=padded, n=length: library(p, n)]
        )
        us = [seconds / REPEATS * 1e6 for seconds in times]
        print(f"Four real transforms of {length}: ours {us[0]:.1f} us, rocket-fft {us[1]:.1f} us")


if __name__ == "__main__":
    main()
