"""Show that a long wait is not a hang, where PyMC's progress bar stands still."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pymc_stable._pymc import has_progress_bar

_SECONDS, _MOST_SECONDS = 4.0, 60.0  # between reports, which come ever less often


class SamplingProgress:
    """True within a `pm.sample` that has its progress bar. A chain's own process cannot see that
    call, so the answer is taken when the step is pickled."""

    def __init__(self, is_shown: bool = False) -> None:
        self._is_shown = is_shown

    def __bool__(self) -> bool:
        return self._is_shown or has_progress_bar()

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        return SamplingProgress, (bool(self),)


@contextmanager
def reporting(activity: Callable[[], str], is_shown: bool | SamplingProgress) -> Iterator[None]:
    """Log what `activity` says through PyMC from time to time, for as long as the block runs."""
    if not is_shown:
        yield
        return
    done = threading.Event()

    def report() -> None:
        waited = 0.0
        while not done.wait(pause := min(_SECONDS + waited, _MOST_SECONDS)):
            waited += pause
            logging.getLogger("pymc").info("%s (%.0f s)", activity(), waited)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()  # No thread may be alive when PyMC forks the chains.
