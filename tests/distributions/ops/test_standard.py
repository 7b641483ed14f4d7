import subprocess
import sys

import cloudpickle
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor.blockwise import Blockwise

from pymc_stable import stats
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.distributions.ops.standard import StandardStable

Z = np.array([[-30.0, -1.0, 0.2], [0.7, 4.0, 200.0]])
ALPHA, BETA = np.array([0.6, 1.0, 1.8]), np.array([[0.0], [0.5]])


def differences(function, values, step=1e-6):
    """Central differences in every element of every argument, along the first axis."""
    rows = []
    for i, value in enumerate(values):
        for move in step * np.eye(value.size).reshape(-1, *value.shape):
            ends = [[v + s * move if j == i else v for j, v in enumerate(values)] for s in (1, -1)]
            rows.append((function(*ends[0]) - function(*ends[1])) / (2 * step))
    return np.array(rows)


@pytest.mark.parametrize("mode", [UNCOMPILED, "NUMBA", "JAX"], ids=["python", "numba", "jax"])
def test_values_and_gradients_broadcast_on_every_back_end(mode):
    inputs = [pt.dmatrix(), pt.dvector(), pt.dcol()]
    value = StandardStable(DENSITY, False)(*inputs)[0]
    gradients = pt.grad((value * Z).sum(), inputs)
    function = pytensor.function(inputs, [value, *gradients], mode=mode)
    got, *slopes = function(np.asfortranarray(Z), ALPHA, BETA)

    np.testing.assert_allclose(got, stats.logpdf(Z, ALPHA, BETA), rtol=1e-12)
    want = differences(lambda *v: (stats.logpdf(*v) * Z).sum(), [Z, ALPHA, BETA])
    np.testing.assert_allclose(np.concatenate([np.ravel(s) for s in slopes]), want, atol=1e-5)
    nodes = function.maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, StandardStable) for node in nodes) == 1


@pytest.mark.parametrize(
    ("op", "point"),
    [
        (StandardStable(DENSITY, False), (0.3, 1.0, 0.0)),
        (StandardStable(DENSITY, False), (9.0, 1.999, 0.5)),
        (StandardStable(DENSITY, True), (0.02, 0.5, -0.3)),
        (StandardStable(DENSITY, False), (-0.08, 0.3, 0.16)),
        (StandardStable(DENSITY, False), (-0.254, 0.3, 0.5)),  # on the peak
        (StandardStable(DENSITY, True), (-32.0, 1.01, 0.5)),  # likewise
        (StandardStable(CUMULATIVE, False), (-4.0, 1.4, 0.999)),
        (StandardStable(CUMULATIVE, False, inverse=True), (0.99, 1.4, 0.2)),
    ],
)
def test_first_and_second_derivatives(op, point):
    v = pt.dvector()
    value = op(v[0], v[1], v[2])[0]
    gradient = pt.grad(value, v)
    hessian = pt.stack([pt.grad(gradient[i], v) for i in range(3)])
    function = pytensor.function([v], [value, gradient, hessian], mode=UNCOMPILED)
    point = np.array(point)
    for order in (0, 1):
        want = differences(lambda p, order=order: function(p)[order], [point], 1e-8)
        got = function(point)[order + 1]
        np.testing.assert_allclose(got, want, rtol=1e-4, atol=1e-5 * np.abs(want).max())


def test_second_derivatives_stay_inside_the_domain():
    v = pt.dvector()
    gradient = pt.grad(StandardStable(DENSITY, False)(1.0, v[0], v[1])[0], v)
    hessian = pytensor.function(
        [v], [pt.grad(g, v) for g in (gradient[0], gradient[1])], mode=UNCOMPILED
    )
    for beta in (-1, 1):
        np.testing.assert_allclose(hessian([2, beta]), hessian([1.999, 0.999 * beta]), atol=2e-3)


def test_a_batch_is_one_call():
    z, alpha, many = pt.dvector(), pt.dscalar(), pt.dvector()
    batched = vectorize_graph(StandardStable(DENSITY, False)(z, alpha, 0.5)[0], {alpha: many})
    function = pytensor.function([z, many], batched, mode=UNCOMPILED)
    assert not any(isinstance(node.op, Blockwise) for node in function.maker.fgraph.apply_nodes)
    np.testing.assert_allclose(function(Z[0], ALPHA), stats.logpdf(Z[0], ALPHA[:, None], 0.5))


def test_numba_refuses_mismatched_shapes_and_takes_scalars_and_empties():
    z, alpha, scalar = pt.dvector(), pt.dvector(), pt.dscalar()
    op = StandardStable(DENSITY, False)
    outputs = [op(z, alpha, 0.0)[0], op(scalar, 1.0, 0.0)[0]]
    function = pytensor.function([z, alpha, scalar], outputs, mode="NUMBA")
    empty, cauchy = function([], [], 0.0)
    assert (empty.shape, cauchy) == ((0,), pytest.approx(-np.log(np.pi)))
    with pytest.raises(ValueError, match="shapes"):
        function(np.ones(5), np.ones(3), 0.0)


@pytest.mark.long
def test_a_compiled_function_runs_in_a_fresh_process():
    z = pt.dvector()
    function = pytensor.function([z], StandardStable(DENSITY, False)(z, 1.0, 0.0)[0], mode="NUMBA")
    function([0.0])
    program = (
        "import pickle, sys, numpy\n"
        "jitted, whole = pickle.load(sys.stdin.buffer)\n"
        "print(jitted(numpy.zeros(1))[0][0], whole([0.0])[0])"
    )
    payload = cloudpickle.dumps((function.vm.jit_fn, function))
    done = subprocess.run([sys.executable, "-c", program], input=payload, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    np.testing.assert_allclose([float(v) for v in done.stdout.split()], [-np.log(np.pi)] * 2)
