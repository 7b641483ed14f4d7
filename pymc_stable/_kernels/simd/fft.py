"""A real fast Fourier transform of four spectra at once, one in each lane.

Written here because the body needs exactly four, side by side in memory; see "Speed" in the
manual for the comparison with a library.
"""

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.lanes import Vec4, imag, join, load4, real, repeat4, store
from pymc_stable._types import Array

LONGEST = 2048
_HALF = LONGEST // 2
_ROOTS = np.exp(-2j * np.pi * np.arange(_HALF) / LONGEST)
_BIT_REVERSED = np.array([int(f"{i:010b}"[::-1], 2) for i in range(_HALF)], dtype=np.int16)


@inline
def _load(grid: Array, row: int) -> Vec4:
    return join(load4(grid, 8 * row), load4(grid, 8 * row + 4))


@inline
def _store(grid: Array, row: int, value: Vec4) -> None:
    store(grid, 8 * row, real(value))
    store(grid, 8 * row + 4, imag(value))


@inner
def clear(grid: Array, length: int) -> None:
    for row in range(length):
        store(grid, 4 * row, repeat4(0.0))


@inline
def place(grid: Array, length: int, frequency: int, amplitude: Vec4) -> None:
    """Set the amplitude of one frequency in (0, length / 4).

    Even samples become the real part of a transform of half the length, and odd ones its
    imaginary part, so the result needs no unpacking.
    """
    stride = LONGEST // length
    root = _ROOTS[frequency * stride]
    conjugate = join(real(amplitude), -imag(amplitude))
    up, down = complex(1 - root.imag, root.real), complex(1 + root.imag, root.real)
    _store(grid, _BIT_REVERSED[frequency * stride], amplitude * up)
    _store(grid, _BIT_REVERSED[_HALF - frequency * stride], conjugate * down)


@inner
def transform(grid: Array, length: int) -> None:
    """Leave in row m of the grid the sum over k of 2 Re(amplitude_k exp(-2 pi i k m / length))."""
    rows, span = length // 2, 1
    while 4 * span <= rows:  # two radix-2 stages in one pass over memory
        stride = LONGEST // (4 * span)
        for block in range(0, rows, 4 * span):
            for i in range(block, block + span):
                turn = np.uint64((i - block) * stride)
                fine, coarse = _ROOTS[turn], _ROOTS[turn + turn]
                a, b = _load(grid, i), _load(grid, i + span) * coarse
                c, d = _load(grid, i + 2 * span), _load(grid, i + 3 * span) * coarse
                upper, lower = (c + d) * fine, (c - d) * fine
                lower = join(imag(lower), -real(lower))
                _store(grid, i, a + b + upper)
                _store(grid, i + span, a - b + lower)
                _store(grid, i + 2 * span, a + b - upper)
                _store(grid, i + 3 * span, a - b - lower)
        span *= 4
    if span < rows:
        stride = LONGEST // rows
        for i in range(span):
            a, b = _load(grid, i), _load(grid, i + span) * _ROOTS[i * stride]
            _store(grid, i, a + b)
            _store(grid, i + span, a - b)
