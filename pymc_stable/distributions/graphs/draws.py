"""Evaluate a model's graphs at many posterior draws, without waiting for a compiler.

Python would take a `pytensor.scan` one step of one draw at a time. So a scan is run first, with all
the draws in each step, and what follows it reads the result.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, io_toposort
from pytensor.scan.op import Scan
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

Values = dict[Variable, Array]


def at_draws(graphs: Sequence[Variable], drawn: Values, fixed: Values, count: int) -> list[Array]:
    """Each graph's value, with a first axis of `count` draws, as the values in `drawn` have."""
    for node in io_toposort([*drawn, *fixed], graphs):
        if _is_plain_scan(node):
            drawn = drawn | _scan_together(node, drawn, fixed, count)
    return _one_by_one(graphs, drawn, fixed, count)


def _function(inputs: Sequence[Variable], graphs: Sequence[Variable]) -> Callable[..., list[Array]]:
    replacements = {v: v.type() for v in inputs}
    return pytensor.function(
        list(replacements.values()),
        list(graphs),
        givens=replacements,
        mode=UNCOMPILED,
        allow_input_downcast=True,
        on_unused_input="ignore",
    )


def _one_by_one(
    graphs: Sequence[Variable], drawn: Values, fixed: Values, count: int
) -> list[Array]:
    function = _function([*drawn, *fixed], graphs)
    rows = [function(*(each[i] for each in drawn.values()), *fixed.values()) for i in range(count)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def _is_plain_scan(node: Apply) -> bool:
    """It has a set number of steps, and carries nothing between them but its own past results."""
    if not isinstance(node.op, Scan):
        return False
    info = node.op.info
    results = len(info.mit_sot_in_slices) + len(info.sit_sot_in_slices) + info.n_nit_sot
    return len(node.op.inner_outputs) == len(node.outputs) == results and all(
        isinstance(v, TensorVariable) for v in (*node.inputs, *node.op.inner_inputs)
    )


def _scan_together(node: Apply, drawn: Values, fixed: Values, count: int) -> Values:
    """The scan's outputs at every draw, or none if that would save nothing.

    A result that feeds back is a state. The scan is given an array for each, which begins with
    its initial values and has room for the rest.
    """
    op, sources = node.op, [*drawn, *fixed]
    lags = [*op.info.mit_sot_in_slices, *op.info.sit_sot_in_slices]
    states = op.outer_mitsot(node.inputs) + op.outer_sitsot(node.inputs)
    sequences, constants = op.outer_seqs(node.inputs), op.outer_non_seqs(node.inputs)
    varying = [v for v in sequences + constants if drawn.keys() & set(ancestors([v], sources))]
    steady = [v for v in sequences + constants if v not in varying]
    [lengths] = _one_by_one(node.inputs[:1], drawn, fixed, count)
    if not (lengths[0] and states + varying) or np.ptp(lengths):
        return {}
    once = [value[0] for value in _one_by_one(steady, drawn, fixed, 1)]
    each = _one_by_one(states + varying, drawn, fixed, count)
    arrays = each[: len(states)]
    values = dict(zip(steady + varying, once + each[len(states) :], strict=True))

    by_draw = [v in varying for v in sequences] + [True] * sum(map(len, lags))
    by_draw += [v in varying for v in constants]
    inputs = {
        v: v.type.clone(shape=(None, *v.type.shape))() if varies else v.type()
        for v, varies in zip(op.inner_inputs, by_draw, strict=True)
    }
    step = _function(list(inputs.values()), vectorize_graph(list(op.inner_outputs), inputs))

    in_time = [np.moveaxis(values[v], int(v in varying), 0) for v in sequences]
    others: list[list[Array]] = [[] for _ in range(op.info.n_nit_sot)]
    for t in range(lengths[0]):
        past = [
            array[:, t - min(taps) + tap]
            for array, taps in zip(arrays, lags, strict=True)
            for tap in taps
        ]
        results = step(*(v[t] for v in in_time), *past, *(values[v] for v in constants))
        for array, taps, result in zip(arrays, lags, results, strict=False):
            array[:, t - min(taps)] = result
        for rows, result in zip(others, results[len(arrays) :], strict=True):
            rows.append(result)
    for rows, output in zip(others, node.outputs[len(arrays) :], strict=True):
        stacked = np.array(rows)
        has_draws = stacked.ndim > output.ndim
        arrays.append(
            stacked.swapaxes(0, 1)
            if has_draws
            else np.broadcast_to(stacked, (count, *stacked.shape))
        )
    return dict(zip(node.outputs, arrays, strict=True))
