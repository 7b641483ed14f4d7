"""Load a package's public names on first use, so that nobody waits for what they do not need."""

import threading
from collections.abc import Callable
from contextlib import nullcontext

import lazy_loader

# PyMC, SciPy and numba import their own modules in cycles. Threads that enter one by different
# modules deadlock, or see it half made, and `lazy_loader` has no lock of its own.
_ONE_AT_A_TIME = threading.RLock()


def attach_stub(package: str, file: str) -> tuple[Callable, Callable, list[str]]:
    """Return `__getattr__`, `__dir__` and `__all__`, for the names in the package's `.pyi` file."""
    load, listing, names = lazy_loader.attach_stub(package, file)

    def load_alone(name: str) -> object:
        # Python asks for a submodule's name too, perhaps while it holds a lock of its own.
        with _ONE_AT_A_TIME if name in names else nullcontext():
            return load(name)

    return load_alone, listing, names
