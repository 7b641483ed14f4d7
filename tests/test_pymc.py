"""What the package assumes of PyMC and PyTensor that they do not promise.

The tests of `graphs/draws.py` cover `read_scan`, and those of the steps' blocks `has_foreign_step`.
"""

import ast
import re

import numpy as np
import pymc as pm
import pytest

from pymc_stable import ARMA, MarginalStep, RoundedStable, Stable, _pymc
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.sources import MODULES, imports_in
from tests.timeseries.results import result

OTHERS = {module: source for module, source in MODULES.items() if module != ("_pymc",)}
QUIETLY = {"progressbar": False, "compile_kwargs": {"mode": UNCOMPILED}}


@pytest.mark.parametrize("name", _pymc.HOMES)
def test_each_part_is_where_it_was_and_is_needed(name):
    if name == "DimCensoredRV" and not _pymc.is_pymc_6():
        with pytest.raises(ImportError, match=r"needs pymc\.dims.*DimCensoredRV\. Upgrade"):
            getattr(_pymc, name)
    else:
        assert getattr(_pymc, name) is not None
    assert len(re.findall(rf"\b{name}\b", "".join(MODULES.values()))) > 1


def private_uses(source):
    """PyMC's public names are those of `pm`. PyTensor's have no underscore, and are not listed."""
    found = [
        path
        for path in imports_in(source)
        if (path[0] == "pymc" and len(path) > 2)
        or (path[0] == "pytensor" and (path[-1] in _pymc.HOMES or "._" in ".".join(path)))
    ]
    hooks = {"_print_name", "_state_class", "_competence", "STEP_METHODS", "mit_sot_in_slices"}
    frames = {"currentframe", "_getframe", "f_back", "f_locals", "f_globals", "extract_stack"}
    for node in ast.walk(ast.parse(source)):
        name = getattr(node, "attr", getattr(node, "id", None))
        found += [name] * (name in hooks | frames)
    return found


def test_no_other_module_uses_a_private_part_or_reads_a_frame():
    assert {
        module: uses for module, source in OTHERS.items() if (uses := private_uses(source))
    } == {}


@pytest.mark.parametrize(
    "line",
    [
        "from pymc.logprob.abstract import ValuedRV",
        "from pytensor.graph.replace import _vectorize_node",
        "_print_name = ()",
        "sys._getframe()",
    ],
)
def test_each_kind_of_private_use_is_caught(line):
    assert len(private_uses(line)) == 1


def test_pymc_prints_a_law_by_our_name_and_we_print_its_laws_by_theirs():
    with pm.Model():
        y = RoundedStable("y", 1.5, width=1, parameterization="S1")
    assert y.str_repr().startswith("y ~ RoundedStableS1(")
    assert _pymc.title_of(pm.StudentT.dist(3).owner.op) == "StudentT"


def test_pymc_saves_a_steps_own_state():
    with pm.Model():
        Stable("y", pm.Uniform("alpha", 1, 2), observed=[0.1, 2.0])
        step = MarginalStep(compile_kwargs={"mode": UNCOMPILED})
    assert vars(step.sampling_state)["_started"] is None


def test_a_warning_points_at_the_users_line():
    with pm.Model(), pytest.warns(UserWarning, match="has ties") as caught:
        Stable("y", 1.5, observed=np.zeros(100))
    assert [warning.filename for warning in caught] == [__file__]


def assigned_step():
    with pm.Model() as model:
        Stable("y", pm.Uniform("alpha", 1, 2), observed=[0.1, 2.0])
    options = {"draws": 1, "tune": 1, "chains": 1, "compute_convergence_checks": False}
    return pm.sample(step=MarginalStep, model=model, **options, **QUIETLY).sample_stats


def predict_at_other_times():
    with pm.Model(coords={"day": [0, 1, 2]}) as model:
        ARMA("y", pm.Normal.dist(0, pm.HalfNormal("sigma")), observed=[0.1, 2.0, 1.0], dims="day")
    sampled = result(sigma=1.0).posterior.assign_coords(day=[5, 6, 7])
    pm.sample_posterior_predictive(sampled, model, **QUIETLY)


@pytest.mark.filterwarnings("error:This PyMC has changed")
def test_both_frames_are_read():
    assert "stable_acceptance" in assigned_step()
    with pytest.warns(UserWarning, match="have changed since sampling"):
        predict_at_other_times()


@pytest.mark.parametrize("replacement", [None, lambda other_names: None], ids=["gone", "changed"])
def test_a_frame_that_cannot_be_read_is_warned_of(replacement, monkeypatch):
    for name in ("assign_step_methods", "sample_posterior_predictive"):
        monkeypatch.setitem(_pymc.HOMES, name, "pytest")  # PyMC itself must go on working
        if replacement:
            monkeypatch.setattr(pytest, name, replacement, raising=False)
    with (
        pytest.warns(UserWarning, match="This PyMC has changed.* only inside `with model:`"),
        pytest.raises(TypeError, match="needs a model"),
    ):
        assigned_step()
    with pytest.warns(UserWarning, match="This PyMC has changed.* no forecast"):
        predict_at_other_times()
