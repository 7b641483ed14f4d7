"""What a distribution does with `observed=` before PyMC sees it."""

import numpy as np
from pytensor.graph.basic import Variable

from pymc_stable._types import Array
from pymc_stable._validation import as_floats
from pymc_stable.distributions.graphs.evaluation import numbers_in
from pymc_stable.stats.fitting.sample import warn_of_stale_values, warn_of_ties

_SHORTEST_SERIES = 100


def read_observed(name: str, observed: object) -> Variable | Array | None:
    """Pass numbers through the package's reader. PyMC would take a date for a number."""
    if observed is None or isinstance(observed, Variable):
        return observed
    return as_floats(f"The observed data of {name}", observed)


def check_for_ties(name: str, observed: Variable | Array | None) -> None:
    """Warn once: of all the data, or of one series in a table, which may have its own law."""
    values = numbers_in(observed)
    if values is None or warn_of_ties(name, values[np.isfinite(values)]):
        return
    if values.ndim > 1 and max(values.shape) >= _SHORTEST_SERIES:
        table = np.moveaxis(values, np.argmax(values.shape), -1)
        for index in np.ndindex(table.shape[:-1]):
            series = table[index][np.isfinite(table[index])]
            if warn_of_ties(f"Series {', '.join(map(str, index))} of {name}", series):
                return


def check_for_stale_values(name: str, observed: Variable | Array | None, width: object) -> None:
    """The same for rounded data, if their width is known."""
    values, widths = numbers_in(observed), numbers_in(read_observed(name, width))
    if values is not None and widths is not None:
        values, widths = np.broadcast_arrays(values, widths)
        warn_of_stale_values(name, values[np.isfinite(values)], widths[np.isfinite(values)])
