"""The rewrites are optional, and touch only this package's laws."""

import json
import warnings

import numpy as np
import pymc as pm
import pytest
from pymc.logprob.rewriting import construct_ir_fgraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.basic import NormalRV

from pymc_stable import Stable, stats
from pymc_stable.distributions.rewrites.censoring import _ClippedStable
from tests.processes import run

# PyMC keeps its own references, so these names vanish only for those who import them later.
AFTER_A_MOVE = """
import json, warnings, numpy as np, pymc as pm, pytensor.link.numba.dispatch
{}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", UserWarning)
    from pymc_stable import MvStable, RoundedStable, Stable
    with pm.Model() as model:
        Stable("y", 1.5, observed=pm.Data("data", np.arange(100.0)))
        pm.set_data({{"data": np.zeros(100)}})
    model.logp()
found = {{"warnings": [str(w.message) for w in caught if w.category is UserWarning]}}
for name, law in ("plain", Stable.dist(1.5)), ("rounded", RoundedStable.dist(1.5, width=1)):
    try:
        found[name] = pm.logp(pm.Censored.dist(law, None, 3), 3.0).eval(mode="FAST_COMPILE").item()
    except NotImplementedError:
        found[name] = None
print(json.dumps(found))
"""
CENSORING = "del pm.logprob.rewriting.measurable_ir_rewrites_db"
THE_OTHERS = "del pm.logprob.abstract.ValuedRV\npm.distributions.truncated._truncated = None"


@pytest.mark.long
@pytest.mark.parametrize("move", [CENSORING, THE_OTHERS], ids=["censoring", "the others"])
def test_a_moved_name_costs_one_warning_and_changes_no_number(move):
    done = run(AFTER_A_MOVE.format(move))
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    lost, *others = found["warnings"]
    assert found["plain"] == pytest.approx(stats.logsf(3, 1.5))
    if move == CENSORING:
        assert ("pm.Censored" in lost, "pm.Truncated" in lost) == (True, False)
        assert found["rounded"] is None
        assert ["has ties" in message for message in others] == [True]
    else:
        assert all(part in lost for part in ("ties", "Truncated fails"))
        assert found["rounded"] == pytest.approx(stats.logsf(2.5, 1.5))
        assert others == []


@pytest.mark.filterwarnings("error:.*has ties")
def test_another_law_is_left_alone_whatever_its_name():
    def is_marked(law):
        graph = construct_ir_fgraph({(clipped := pm.math.clip(law, -1, 1)): clipped.type()})
        ops = [v.owner.op for v in ancestors(graph.outputs) if v.owner]
        return any(isinstance(op, _ClippedStable) for op in ops)

    namesake = type("StableRV", (NormalRV,), {"name": "stable"})()
    assert (is_marked(Stable.dist(1.5)), is_marked(namesake(0.0, 1.0))) == (True, False)
    with pm.Model() as model:
        model.register_rv(namesake(0.0, 1.0, size=100), "y", observed=np.zeros(100))
    assert model.logp().eval(mode="FAST_COMPILE") == pytest.approx(-50 * np.log(2 * np.pi))


def test_a_fault_in_the_late_check_stops_no_model(monkeypatch):
    monkeypatch.setattr("pymc_stable.distributions.rewrites.late_data.read_law", None)
    with pm.Model() as model:
        pm.Normal("y", observed=0.0)
    with pytest.warns(UserWarning, match="could not check this model's data"):
        logp = model.logp()
    assert logp.eval(mode="FAST_COMPILE") == pytest.approx(-np.log(2 * np.pi) / 2)


def test_the_late_warning_obeys_an_error_filter():
    with pm.Model() as model:
        pm.Truncated("y", Stable.dist(1.5), lower=-1, observed=np.zeros(100))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*has ties")
        for _ in range(2):  # a refusal does not count as having warned
            with pytest.raises(UserWarning, match="y has ties"):
                model.logp()
