"""Load a package's public names on first use, so that nobody waits for what they do not need."""

import importlib
import sys
import threading
from collections.abc import Callable, Mapping, Sequence

# PyMC, SciPy and numba import their own modules in cycles. Two threads that enter one of them by
# different modules can deadlock.
_ONE_AT_A_TIME = threading.RLock()


def lazy_names(
    package: str, homes: Mapping[str, Sequence[str]]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`.

    `homes` lists the names in each of its modules. A module with no names stands for itself.
    """
    home_of = {name: home for home, names in homes.items() for name in names or [home]}
    attributes = vars(sys.modules[package])

    def load(name: str) -> object:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with _ONE_AT_A_TIME:
            module = importlib.import_module(f"{package}.{home_of[name]}")
        attributes[name] = getattr(module, name) if homes[home_of[name]] else module
        return attributes[name]

    return load, lambda: sorted({*attributes, *home_of})
