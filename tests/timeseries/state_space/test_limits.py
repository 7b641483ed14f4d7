"""Models too large for the filter, and points too far out, are refused at once."""

import tracemalloc

import numpy as np
import pymc as pm
import pytensor
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from pymc_stable import Stable, StateSpace, Structural, one_step
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.timeseries.results import result
from tests.timeseries.state_space.test_structural import Y, gaussian, logp

pytestmark = pytest.mark.filterwarnings("ignore:A season of period")
UNIT = gaussian(1)


def zeros(*shape):
    """They take no memory."""
    return np.broadcast_to(0.0, shape)


def general(y=Y, **matrices):
    return StateSpace("y", UNIT, UNIT, UNIT, **matrices, observed=y)


TOO_LARGE = {
    "8,759 states.* sines": lambda: Structural("y", seasons={8760: UNIT}, observed=Y),
    "999,999,999 states": lambda: Structural("y", seasons={10**9: UNIT}, observed=Y),
    "1,298 states": lambda: Structural("y", seasons={600: UNIT, 700: UNIT}, observed=Y),
    "5,000 states": lambda: Structural("y", ar=(np.zeros(5000), UNIT), observed=Y),
    "20,000 states": lambda: general(transition=zeros(20_000, 20_000)),
    "9,000 shocks": lambda: general(selection=zeros(1, 9000)),
    "50,000 points and 364 states need 10.* GB": lambda: Structural(
        "y", seasons={365: UNIT}, observed=zeros(50_000)
    ),
    "100,000 points and 100 states": lambda: general(
        zeros(100_000), transition=np.eye(100), design=np.ones(100)
    ),
}


@pytest.mark.parametrize("cause", TOO_LARGE)
def test_too_large_a_model_is_refused_before_it_takes_memory(cause):
    tracemalloc.start()
    try:
        with pm.Model(), pytest.raises(ValueError, match=cause):
            TOO_LARGE[cause]()
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mode", [UNCOMPILED, pytest.param("NUMBA", marks=pytest.mark.long)])
def test_so_is_one_that_grows_by_set_data(mode):
    with pm.Model() as model:
        seasons = {100: gaussian(pm.Flat("sd"))}
        Structural("y", seasons=seasons, init_dist=UNIT, observed=pm.Data("data", np.ones(5)))
        function = pytensor.function(model.value_vars, model.logp(), mode=mode)
        pm.set_data({"data": np.ones(200_000)})
    with pytest.raises(ValueError, match="too long for its number of states"):
        function(1.0)


@pytest.mark.long
@pytest.mark.parametrize("period", [365, 366])
def test_a_year_of_days_is_within_the_limits(period):
    parts = {"level": UNIT, "seasons": {period: UNIT}, "noise": UNIT, "init_dist": UNIT}
    with pm.Model():
        Structural("y", **parts, observed=zeros(10 * period))
    with pm.Model() as model:
        Structural("y", **parts, observed=Y)
    reference = UnobservedComponents(Y, "llevel", seasonal=period, loglikelihood_burn=0)
    reference.ssm.initialize_known(np.zeros(period), np.eye(period))
    assert logp(model) == pytest.approx(reference.loglike([1, 1, 1]), abs=1e-8)


@pytest.mark.parametrize(
    ("point", "noise", "cause"),
    [(1e300, 1.7, "overflows"), (-1e100, 1.7, "usual steps"), (1e20, 2, "usual steps")],
)
def test_a_point_past_the_filters_precision_is_named(point, noise, cause):
    parts = {"level": Stable.dist(1.5), "noise": Stable.dist(noise)}
    longer, words = np.r_[Y, point, 0], f"at position 30.* {cause}.* write NaN"
    with pm.Model(), pytest.raises(ValueError, match=words):
        Structural("y", **parts, observed=longer)
    with pm.Model():
        Structural("y", **parts, observed=Y)
        with pytest.raises(ValueError, match=words):
            one_step(result(), "y", observed=longer)


def test_rounding_is_not_taken_for_the_usual_step():
    y = np.r_[np.tile([0.3, 0.1 + 0.2], 20), 0.8, 0.8, 0.3]
    with pm.Model() as rough:
        Structural("y", level=UNIT, observed=y)
    with pm.Model() as clean:
        Structural("y", level=UNIT, observed=y.round(1))
    assert logp(rough) == pytest.approx(logp(clean))
