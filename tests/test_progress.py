"""A long wait is reported, and a short one is not."""

import logging
import threading

from pymc_stable import _progress as progress


def test_a_wait_is_reported_until_it_ends(monkeypatch, caplog):
    threads, reported = threading.active_count(), threading.Semaphore(0)
    with caplog.at_level(logging.INFO, logger="pymc"):
        with progress.reporting(lambda: "blinking"):
            pass
        assert not caplog.messages

        monkeypatch.setattr(progress, "_SECONDS", 0.001)
        monkeypatch.setattr(caplog.handler, "flush", reported.release)
        with progress.reporting(lambda: "searching"):
            assert reported.acquire(timeout=60) and reported.acquire(timeout=60)
    assert all(message.startswith("searching (") for message in caplog.messages)
    assert threading.active_count() == threads
