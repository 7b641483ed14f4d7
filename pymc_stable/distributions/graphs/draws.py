"""Evaluate a model's graphs at many posterior draws, without waiting for a compiler.

Python would take a `pytensor.scan` one step of one draw at a time. So a scan is run first, with all
the draws in each step, and what follows it reads the result.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import ancestors, io_toposort

from pymc_stable._pymc import ScanParts, read_scan
from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

Values = dict[Variable, Array]


def on_free_variables(
    graphs: Sequence[Variable], model: pm.Model
) -> tuple[dict[Variable, Variable], list[Variable]]:
    """A placeholder for each free variable that the graphs need, and the graphs on those.

    An observed variable becomes its data.
    """
    needed = set(ancestors(graphs, blockers=model.basic_RVs))
    free = {rv: rv.type() for rv in model.free_RVs if rv in needed}
    data = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv in needed}
    return free, clone_replace(list(graphs), free | data, rebuild_strict=False)


def with_values(graphs: Sequence[Variable], values: Values) -> list[Variable]:
    """The graphs with other values for some data. A frozen model's have a fixed length."""
    shared = {}
    for old, new in values.items():
        shape = [n if n == m else None for n, m in zip(old.type.shape, new.shape, strict=True)]
        shared[old] = pytensor.shared(new.astype(old.type.dtype), shape=shape)
        if hasattr(old, "dims"):
            from pytensor.xtensor import as_xtensor  # here, since it is slow to import

            shared[old] = as_xtensor(shared[old], dims=old.dims)
    return clone_replace(list(graphs), shared, rebuild_strict=False) if shared else list(graphs)


def at_draws(
    graphs: Sequence[Variable], drawn: Values, count: int, fixed: Values | None = None
) -> Iterator[list[Array]]:
    """Yield the graphs' values at each draw. The values in `drawn` have a first axis of `count`."""
    fixed = fixed or {}
    for node in io_toposort([*drawn, *fixed], graphs):
        if scan := read_scan(node):
            drawn = drawn | _scan_together(node, scan, drawn, fixed, count)
    yield from _one_by_one(graphs, drawn, fixed, count)


def stacked(rows: Iterable[list[Array]]) -> list[Array]:
    """Each graph's values, with the draws on the first axis."""
    return [np.array(column) for column in zip(*rows, strict=True)]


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
) -> Iterator[list[Array]]:
    function = _function([*drawn, *fixed], graphs)
    for i in range(count):
        yield function(*(each[i] for each in drawn.values()), *fixed.values())


def _scan_together(
    node: Apply, scan: ScanParts, drawn: Values, fixed: Values, count: int
) -> Values:
    """The scan's outputs at every draw, or none if that would save nothing.

    A result that feeds back is a state. The scan is given an array for each, which begins with
    its initial values and has room for the rest.
    """
    op, sources, (lags, states, sequences, constants) = node.op, [*drawn, *fixed], scan
    varying = [v for v in sequences + constants if drawn.keys() & set(ancestors([v], sources))]
    steady = [v for v in sequences + constants if v not in varying]
    [lengths] = stacked(_one_by_one(node.inputs[:1], drawn, fixed, count))
    if not (lengths[0] and states + varying) or np.ptp(lengths):
        return {}
    [once] = _one_by_one(steady, drawn, fixed, 1)
    each = stacked(_one_by_one(states + varying, drawn, fixed, count))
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
    others: list[list[Array]] = [[] for _ in node.outputs[len(states) :]]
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
        found = np.array(rows)
        has_draws = found.ndim > output.ndim
        every = found.swapaxes(0, 1) if has_draws else np.broadcast_to(found, (count, *found.shape))
        arrays.append(every)
    return dict(zip(node.outputs, arrays, strict=True))
