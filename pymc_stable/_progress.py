"""Show that a long wait is not a hang, where PyMC's progress bar stands still."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS = 4.0


@contextmanager
def reporting(activity: str) -> Iterator[None]:
    """Log `activity` through PyMC every few seconds, for as long as the block runs."""
    done = threading.Event()

    def report() -> None:
        waited = 0.0
        while not done.wait(_SECONDS):
            waited += _SECONDS
            logging.getLogger("pymc").info("%s (%.0f s)", activity, waited)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()  # No thread may be alive when PyMC forks the chains.
