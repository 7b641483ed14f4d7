"""Each way to observe a Stable is found, with its bounds."""

import numpy as np
import pymc as pm
import pytest
from pytensor.compile.mode import Mode

from pymc_stable import Stable
from pymc_stable.distributions.observed import observed_stables

Y = np.array([-1.0, 0.5, 2.0])
GAPPED = np.array([-1.0, np.nan, 2.0])
MU = np.array([0.1, 0.2, 0.3])

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def values(graphs):
    return [graph.eval(mode=Mode("py", "fast_compile")).squeeze().tolist() for graph in graphs]


@pytest.mark.parametrize("data", [Y, GAPPED])
@pytest.mark.parametrize("kind", ["plain", "censored", "truncated"])
def test_each_kind_is_found(kind, data):
    with pm.Model() as model:
        if kind == "plain":
            Stable("y", 1.5, 0.25, MU, 2.0, parameterization="S1", observed=data)
        else:
            law = Stable.dist(1.5, 0.25, MU, 2.0, parameterization="S1")
            getattr(pm, kind.title())("y", law, lower=None, upper=2.0, observed=data)
    (found,) = observed_stables(model)
    present = ~np.isnan(data)
    assert (found.kind, found.parameterization) == (kind, "S1")
    assert values([found.observed]) == [data[present].tolist()]
    assert values(found.parameters) == [1.5, 0.25, MU[present].tolist(), 2.0]
    assert values(found.bounds) == [-np.inf, np.inf if kind == "plain" else 2.0]
    assert found.imputed is (None if present.all() else model["y_unobserved"])


def test_other_laws_are_passed_over():
    with pm.Model() as model:
        pm.Censored("a", pm.Normal.dist(), -1, 2, observed=Y)
        pm.Truncated("b", pm.Cauchy.dist(0, 1), -1, 2, observed=Y)
        pm.Censored("c", pm.Truncated.dist(Stable.dist(1.5), -3, 3), -1, 2, observed=Y)
        pm.Normal("d", observed=GAPPED)
    assert observed_stables(model) == []
