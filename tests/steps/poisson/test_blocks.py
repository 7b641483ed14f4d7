"""Which coordinates are found to be conjugate, for models written as plain functions."""

import numpy as np
import pytest
from scipy.special import expit

from pymc_stable.steps.buckle.estimators import tabulate
from pymc_stable.steps.poisson.blocks import find_blocks

X = np.linspace(-1, 3, 12)
GROUP = np.arange(12) % 2

# A model, its dimension, and for each block: coordinates, has_scale, has_skew, number of rows.
MODELS = {
    "four parameters": (
        lambda u: (2 * expit(u[0]), 2 * expit(u[1]) - 1, u[2], np.exp(u[3])),
        4,
        [([2, 3, 1], True, True, 12)],
    ),
    "form B, where beta moves the scale too": (
        lambda u: (1.5, np.tanh(u[0]), u[1], np.exp(u[2]), "B"),
        3,
        [([1, 2], True, False, 12)],
    ),
    "a precision, known weights and a bounded slope": (
        lambda u: (1.5, 0.0, 1e-9 * expit(u[0]) * X, (2 + X) / np.exp(u[1] / 2)),
        2,
        [([0, 1], True, False, 12)],
    ),
    "a fixed scale": (lambda u: (1.5, np.tanh(u[0]), u[1], 1.0), 2, [([1], False, False, 12)]),
    "groups with a shared slope": (
        lambda u: (1.5, np.tanh(u[5]), u[GROUP] + u[4] * X, np.exp(u[2 + GROUP])),
        6,
        [([0, 2], True, False, 6), ([1, 3], True, False, 6), ([4], False, False, 12)],
    ),
    "a curve, and a trend in the scale": (
        lambda u: (1.5, 0.0, np.exp(u[0] * X), np.exp(u[1] * X)),
        2,
        [],
    ),
}


def blocks_of(model, dimension, size=12):
    return find_blocks(lambda u: tabulate(X[:size], *model(u)), np.zeros(dimension))


@pytest.mark.parametrize("name", MODELS)
def test_blocks(name):
    model, dimension, expected = MODELS[name]
    found = [
        (block.coordinates.tolist(), block.has_scale, block.has_skew, block.rows.size)
        for block in blocks_of(model, dimension)
    ]
    assert found == expected


def test_a_redundant_coefficient_is_left_out():
    (block,) = blocks_of(lambda u: (1.5, 0.0, u[2] + u[GROUP], 1.0), 3)
    assert block.design.shape == (12, 2)
    assert np.linalg.matrix_rank(block.design) == 2


def test_too_few_points_leave_the_scale_out():
    (block,) = blocks_of(lambda u: (1.5, 0.0, u[0], np.exp(u[1])), 2, size=4)
    assert block.coordinates.tolist() == [0]


def test_a_link_follows_its_transform():
    (block,) = blocks_of(lambda u: (1.5, 0.0, 0.0, 1 + 9 * expit(-u[0])), 1)
    expected = np.log(1 + 9 * expit(-block.knots[0]))
    np.testing.assert_allclose(np.diff(block.links[0]), np.diff(expected), rtol=1e-6)
