"""No input takes a kernel outside its arrays, which would crash the process."""

import json

import pytest

from tests.processes import run
from tests.timeseries.state_space.fuzz import CALLS

CASES = 1500
PROGRAM = f"""
import numba, numpy as np, pytest
from pymc_stable.timeseries.state_space.kalman.givens import dot
from tests.timeseries.state_space import fuzz
with pytest.raises(IndexError):  # the checks are on, in subroutines and for whole vectors too
    numba.njit(lambda left, right: dot(left, right))(np.zeros(8), np.zeros(7))
fuzz.main({CASES})
"""


@pytest.mark.long
def test_the_kernels_stay_in_bounds():
    done = run(PROGRAM, NUMBA_BOUNDSCHECK=1)
    assert done.returncode == 0, done.stderr
    returned = json.loads(done.stdout)
    assert all(returned[name] > 0.8 * CASES for name in CALLS), returned
