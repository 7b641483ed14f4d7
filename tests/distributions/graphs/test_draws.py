import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.scan.op import Scan
from pytensor.scan.utils import until

from pymc_stable.distributions.graphs.draws import at_draws, stacked
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

DRAWS, STEPS = 5, 12


def scan(step, **arguments):
    return pytensor.scan(step, return_updates=False, **arguments)


def garch(y, a, b):
    return [
        scan(
            lambda push, s, a: push + a * s,
            sequences=abs(y) * b[0],
            outputs_info=a,
            non_sequences=a,
        )
    ]


def several_lags_and_results(y, a, b):
    def step(before, now, early, late, total):
        return a * early - 0.3 * late + now, total + before, now * 2, pt.stack([early, late])

    starts = [{"initial": b, "taps": [-3, -1]}, pt.constant(np.float64(0)), None, None]
    return scan(step, sequences={"input": y, "taps": [-1, 0]}, outputs_info=starts)


def one_feeding_another(y, a, b):
    [scale] = garch(y, a, b)
    mix = pt.outer(b, b)
    states = scan(
        lambda s, v: pt.tanh(mix @ v + s), sequences=scale, outputs_info=b, go_backwards=True
    )
    return [states[:, 1] / scale, states[-1]]


def by_index(y, a, b):
    return [scan(lambda t, s: s * a + y[t] + b[t % 3], sequences=pt.arange(STEPS), outputs_info=a)]


def of_data_alone(y, a, b):
    return [a * scan(lambda value: value**2, sequences=y)]


def stopping_early(y, a, b):
    return [scan(lambda s: (s + abs(a), until(s > 2)), outputs_info=a, n_steps=STEPS)[-1]]


def of_drawn_length(y, a, b):
    return [scan(lambda s: s + b[0], outputs_info=a, n_steps=(1 + 9 * a).astype("int64"))[-1]]


TOGETHER = [garch, several_lags_and_results, one_feeding_another, by_index]


@pytest.mark.parametrize("make", [*TOGETHER, of_data_alone, stopping_early, of_drawn_length])
def test_a_scan_over_all_draws_is_pytensors_at_each(make, monkeypatch):
    rng, (y, a, b) = np.random.default_rng(0), (pt.dvector(), pt.dscalar(), pt.dvector())
    data, drawn = rng.normal(size=STEPS), {a: rng.random(DRAWS), b: rng.random((DRAWS, 3))}
    graphs = make(y, a, b)
    plain = pytensor.function([y, a, b], graphs, mode=UNCOMPILED, on_unused_input="ignore")
    rows = [plain(data, *draw) for draw in zip(*drawn.values(), strict=True)]
    if make in TOGETHER:
        monkeypatch.setattr(Scan, "make_thunk", lambda *_, **__: pytest.fail("It ran by draw"))
    found = stacked(at_draws(graphs, drawn, DRAWS, {y: data}))
    for got, want in zip(found, zip(*rows, strict=True), strict=True):
        np.testing.assert_allclose(got, np.array(want), rtol=1e-13, strict=True)
