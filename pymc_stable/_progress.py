"""Show that a long wait is not a hang, where PyMC's progress bar stands still."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS, _MOST_SECONDS = 4.0, 60.0  # between reports, which come ever less often


@contextmanager
def reporting(activity: Callable[[], str]) -> Iterator[None]:
    """Log what `activity` says through PyMC from time to time, for as long as the block runs."""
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
