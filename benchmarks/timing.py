"""Timing shared by the benchmarks: contestants take turns, and each keeps its best round."""

import time
from collections.abc import Callable, Sequence


def best_times(calls: Sequence[Callable[[], object]], budget: float = 0.6) -> list[float]:
    """CPU seconds for one call of each, from rounds of about 5 ms that alternate."""
    repeats = []
    for call in calls:
        call()  # compile
        repeats.append(max(1, int(0.005 / _mean_time(call, 2))))
    best, rounds, stop = [float("inf")] * len(calls), 0, time.process_time() + budget
    while rounds < 3 or time.process_time() < stop:
        best = [min(b, _mean_time(c, n)) for b, c, n in zip(best, calls, repeats, strict=True)]
        rounds += 1
    return best


def _mean_time(call: Callable[[], object], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        call()
    return max(time.process_time() - start, 1e-9) / repeats
