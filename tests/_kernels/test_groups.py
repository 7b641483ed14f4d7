"""The one sort by which every kernel puts each law's points together."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymc_stable._kernels.groups import sorted_points
from pymc_stable._kernels.jit.decorators import kernel

LAWS = st.lists(
    st.tuples(st.sampled_from([0.5, 1.5, 2.0]), st.sampled_from([0.0, 1.0])), min_size=1
)


@kernel
def grouped(alpha, beta, first, count):
    return sorted_points(alpha, beta, first, count)


@given(LAWS, st.integers(1, 4), st.integers(0, 3), st.booleans())
def test_each_law_is_one_run_of_the_points(row, rows, first, shares_beta):
    """Repeating the row makes a table, and skipping points cuts its last row short."""
    alpha, beta = np.array(row * rows).T.copy()
    beta, first = beta[:1] if shares_beta else beta, first % alpha.size
    points, ends = grouped(alpha, beta, first, alpha.size - first)
    assert sorted(points) == list(range(first, alpha.size))
    laws = np.column_stack(np.broadcast_arrays(alpha, beta))
    runs = [np.unique(laws[run], axis=0) for run in np.split(points, ends[:-1])]
    assert [len(run) for run in runs] == [1] * len(np.unique(laws[first:], axis=0))
