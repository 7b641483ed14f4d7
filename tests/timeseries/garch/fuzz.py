"""Feed the kernels NaN, infinities and extreme scales. Run it with numba's bounds checks on."""

import numba
import numpy as np

from pymc_stable.timeseries.garch.innovations import INNOVATIONS, PULLBACK, tape_rows
from pymc_stable.timeseries.garch.joint_particles import ADVANCE_ROWS, Rows
from pymc_stable.timeseries.garch.law_table import tabulate
from pymc_stable.timeseries.garch.order import FIRST_SCALE, FROM_SHOCKS, LAGS, Order
from pymc_stable.timeseries.garch.particles import ADVANCE, VARIANCE
from pymc_stable.timeseries.garch.simulation import SIMULATE, go_on
from pymc_stable.timeseries.garch.state import PAST
from pymc_stable.timeseries.risk.root import SOLVE

WILD = [np.nan, np.inf, -np.inf, 0.0, 1e308, -1e308, 1e150, 5e-324, 1e-300, -1.0, 1.0]
MARGIN, MARK = 16, 12345.0
TABLE = tabulate(lambda z: -np.log(np.pi + np.pi * z**2), np.zeros(1), np.ones(1), 1201)[0]


def spoiled(values, rng):
    is_wild = rng.random(np.shape(values)) < rng.choice([0, 0, 0.02, 0.2, 1])
    size = rng.choice([1, 1, 1, 1, 1e-300, 1e300])
    return np.ascontiguousarray(np.where(is_wild, rng.choice(WILD, is_wild.shape), size * values))


def run(entry, inputs, shapes):
    """numba does not check a vector's store, so each result lies between two margins."""
    buffers = [np.full(int(np.prod(shape)) + 2 * MARGIN, MARK) for shape in shapes]
    outputs = [b[MARGIN:-MARGIN].reshape(shape) for b, shape in zip(buffers, shapes, strict=True)]
    entry(*inputs, *outputs)
    assert all((b[:MARGIN] == MARK).all() and (b[-MARGIN:] == MARK).all() for b in buffers)
    return outputs


def one_case(rng):
    p, q = map(int, rng.choice([0, 1, 2, 9], 2))
    order, flags = (p, q, int(rng.integers(4))), int(rng.choice([0, p, 50]))
    n = flags + int(rng.integers(1, 70))
    weights = np.c_[rng.random((2, LAGS + p + q)), rng.choice([-1, 0, 1], (2, flags))]
    weights[0, FIRST_SCALE] = FROM_SHOCKS
    weights = spoiled(weights, rng)
    d, *bars = (spoiled(rng.standard_cauchy((2, n)), rng) for _ in range(3))

    floors = spoiled(rng.random((2, rng.choice([0, n]))), rng)
    shapes = d.shape, d.shape, (2, tape_rows(order), n)
    z, log_scale, tape = run(INNOVATIONS, (order, d, weights, floors), shapes)
    assert np.isfinite(z).all()
    assert (log_scale > -np.inf).all()
    inputs = order, d, weights, floors, log_scale, tape, *bars
    run(PULLBACK, inputs, (d.shape, weights.shape, floors.shape))

    first, end, stop = map(int, np.sort(rng.integers(0, n + 1, 3)))
    z, states = (spoiled(rng.normal(size=s), rng) for s in ((2, 3, n), (2, PAST + p + q)))
    run(SIMULATE, (order, d[:, :first].copy(), weights, floors, z[:, 0].copy()), [(3, 2, n)])
    go_on(Order(*order), states, weights, floors, z)

    count, width = int(rng.choice([1, 8])), PAST + p + q
    randoms = rng.random((count + 2, end - first + 2)), rng.random((rng.integers(1, 9), width))
    arrays = [spoiled(array, rng) for array in (TABLE, *randoms)]
    inputs = order, weights[1], floors[1], d[1], (first, end, stop), *arrays
    run(ADVANCE, inputs, [(count, width), (VARIANCE + 1, n)])

    patterns = np.array(
        [[*rng.multinomial(2, [1 / 3] * 3)[:2], 0, 0, 0, *rng.permutation(2)] for _ in range(4)]
    )
    laws = (spoiled(rng.normal(size=shape), rng) for shape in ((1, 2), (4, 2, 2)))
    rows = Rows(d.T.copy(), next(laws), rng.integers(4, size=n), patterns, next(laws), arrays[0])
    parents, out = np.tile(arrays[2], 2), np.empty((VARIANCE + 1, n, 2))
    ADVANCE_ROWS(
        order, weights, floors, rows, (first, stop), parents, np.empty((count, 2 * width)), out, rng
    )

    mixture = [(3, n), (3, n), n, (n, 2), (n, 65, 4), (3, 2)]
    *arrays, brackets = (spoiled(rng.random(shape), rng) for shape in mixture)
    run(SOLVE, (*arrays, 0.01, brackets), [(2, 3)])


if __name__ == "__main__":
    assert numba.config.BOUNDSCHECK
    with np.errstate(all="ignore"):
        for seed in range(3000):
            one_case(np.random.default_rng(seed))
