"""A reparameterization is the other parameterization, and a bijection that knows its Jacobian."""

import numpy as np
import pytest
from scipy.special import expit

from pymc_stable import convert
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.proposals.reparameterization import Reparameterization
from tests.steps.targets import stable_target


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize(("source", "goal"), [("S1", "S0"), ("B", "S0"), ("S0", "S1")])
def test_it_is_the_other_form_and_knows_its_jacobian(source, goal, groups):
    def parameters_at(position):
        shares = expit(position)
        values = (
            0.5 + 1.5 * shares[0],
            2 * shares[1] - 1,
            200 * shares[3:] - 100,
            np.exp(position[2]),
        )
        return list(map(np.array, values))

    size, widths = 3 + groups, np.array([1.5, 1.0, np.inf, *groups * [200.0]])
    roles = "abs" + groups * "m"
    target = stable_target(np.zeros(groups), parameters_at, np.ones(size), roles, widths, source)
    signs = np.full(groups, 1.0 if goal == "S0" else -1.0)
    mapping = Reparameterization(target, Mode(np.full(size, 0.1), np.eye(size) / 100, 0.0), signs)
    gaps = []
    for position in np.random.default_rng(3).normal(0, [1, 2, 1, *groups * [0.1]], (30, size)):
        coordinates, log_jacobian = mapping.forward(position)
        mu = convert(*parameters_at(position), source=source, target=goal)[2]
        assert coordinates[3:] - 100 == pytest.approx(mu)  # A variable counts from its bound.
        np.testing.assert_allclose(mapping.backward(coordinates), position, atol=1e-8)
        steps = 1e-6 * np.eye(size)
        jacobian = [
            mapping.forward(position + h)[0] - mapping.forward(position - h)[0] for h in steps
        ]
        gaps.append(log_jacobian + np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-5
