"""A long wait is reported, and a short one is not."""

import logging
import pickle
import threading

import pymc as pm
import pytest

from pymc_stable import MarginalStep, Stable
from pymc_stable import _progress as progress


def test_a_wait_is_reported_until_it_ends(monkeypatch, caplog):
    threads, reported = threading.active_count(), threading.Semaphore(0)
    with caplog.at_level(logging.INFO, logger="pymc"):
        with progress.reporting(lambda: "blinking", True):
            pass
        assert not caplog.messages

        monkeypatch.setattr(progress, "_SECONDS", 0.001)
        monkeypatch.setattr(caplog.handler, "flush", reported.release)
        with progress.reporting(lambda: "searching", True):
            assert reported.acquire(timeout=60) and reported.acquire(timeout=60)
    assert all(message.startswith("searching (") for message in caplog.messages)
    assert threading.active_count() == threads


def test_a_report_that_is_turned_off_starts_no_thread():
    threads = threading.active_count()
    with progress.reporting(lambda: "searching", False):
        assert threading.active_count() == threads


@pytest.mark.parametrize("progressbar", [True, False])
def test_a_step_obeys_the_progress_bar_even_in_a_process_of_its_own(progressbar):
    copies = []
    with pm.Model():
        Stable("y", 1.5, mu=pm.Normal("mu"), observed=[0.1, 0.5, 3.0])
        step = MarginalStep()

        def callback(trace, draw):
            copies.append(pickle.loads(pickle.dumps(step._progress)))

        options = {"tune": 0, "chains": 1, "compute_convergence_checks": False}
        pm.sample(1, step=step, progressbar=progressbar, callback=callback, **options)
    assert [bool(copy) for copy in copies] == [progressbar] and not step._progress
