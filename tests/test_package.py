"""The package as a whole: the demo, what importing does, and how its parts depend on each other."""

import ast
import importlib
import os
import re
import sys
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import count
from pathlib import Path

import pytest

import pymc_stable
from pymc_stable import __main__ as demo
from pymc_stable import bambi, dims, stats
from tests.processes import ROOT, run
from tests.sources import MODULES, PACKAGE, imports_in

# Each layer may import those after it. Those from `stats` on need neither PyMC nor PyTensor.
LAYERS = [
    {"__main__", "__init__", "_precompile", "bambi", "default_steps", "dims", "plots"},
    {"timeseries"},
    {"steps"},
    {"distributions"},
    {"stats", "parameterizations", "_validation", "_pymc", "_progress", "_lazy", "_dates"},
    {"_kernels", "_types"},
]
LAYER_OF = {part: number for number, layer in enumerate(LAYERS) for part in layer}
IN_FOUR_THREADS = """
import importlib, os, sys, threading, pymc_stable
{}
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
load, names = lambda name: {}
failed = 0
for _ in range({}):
    if not (child := os.fork()):
        gate, pool = threading.Barrier(4), ThreadPoolExecutor(4)
        jobs = [pool.submit(lambda name: (gate.wait(), load(name)), name) for name in names]
        os._exit(any([job.exception() for job in jobs]))
    failed += os.waitpid(child, 0)[1] != 0
print(failed)
"""


@pytest.mark.compiled
def test_the_demo(tmp_path, capsys):
    demo._main(["--output", str(tmp_path)])
    lines = capsys.readouterr().out.splitlines()
    header = next(line.split() for line in lines if "r_hat" in line)
    for name, best in {"alpha": 1.6525, "beta": 0.007, "mu": 0.0967, "sigma": 1.2451}.items():
        cells = next(line.split()[1:] for line in lines if line.startswith(name + " "))
        row = dict(zip(header, map(float, cells), strict=True))
        assert abs(row["mean"] - best) < row["sd"] / 2
        assert row["r_hat"] <= 1.01
    assert "Divergences: 0" in lines
    for picture in (tmp_path / "stable_trace.png", tmp_path / "stable_fit.png"):
        assert picture.read_bytes().startswith(b"\x89PNG")
        assert any(str(picture) in line for line in lines)


@pytest.mark.long
def test_importing_compiles_nothing_and_leaves_jax_alone():
    program = (
        "import sys, pymc\n"
        "from numba.core import event\n"
        "with event.install_recorder('numba:compile') as recorder:\n"
        "    from pymc_stable import *\n"
        "from pymc_stable._kernels.stable.evaluate import EVALUATE\n"
        "print(len(recorder.buffer), len(EVALUATE.kernel.signatures), 'jax' in sys.modules)"
    )
    done = run(program)
    assert done.stdout.split() == ["0", "0", "False"], done.stderr


def test_the_numpy_functions_need_neither_pymc_nor_pytensor():
    program = (
        "import sys, pymc_stable.stats\n"
        "from pymc_stable import convert\n"
        "from pymc_stable.stats import *\n"
        "print(sorted({'pymc', 'pytensor', 'arviz'} & set(sys.modules)))"
    )
    done = run(program)
    assert done.stdout.strip() == "[]", done.stderr


@pytest.mark.parametrize("package", [pymc_stable, stats], ids=lambda package: package.__name__)
def test_lazy_names_are_those_that_a_type_checker_sees(package):
    stub = ast.parse(Path(package.__file__).with_suffix(".pyi").read_bytes())
    seen = {alias.asname: "." + (node.module or "") for node in stub.body for alias in node.names}
    assert sorted(seen) == sorted(package.__all__)
    assert set(seen) <= set(dir(package))
    for name, module in seen.items():
        assert getattr(package, name) is getattr(
            importlib.import_module(module, package.__name__), name
        )
    with pytest.raises(AttributeError, match="attribute Stabel"):
        package.Stabel  # noqa: B018


@pytest.mark.parametrize("at_once", ["names", "modules", "names before PyMC"])
@pytest.mark.skipif(not hasattr(os, "fork"), reason="each try needs a cheap, fresh process")
@pytest.mark.long
def test_names_load_from_several_threads(at_once):
    """Workers that unpickle a model import its modules directly, and not by the public names."""
    load = {
        "names": "getattr(pymc_stable, name), ['RoundedStable', 'Stable', 'MvStable', 'plot_fit']",
        "modules": "importlib.import_module('pymc_stable.' + name), ['distributions.rounded', "
        "'distributions.stable', 'stats.fitting.multivariate', 'stats.fitting.result']",
    }
    first = (
        "import pymc, pytensor.link.numba.dispatch, matplotlib.axes, pymc_stable.stats.functions"
    )
    if at_once in load:
        done = run(IN_FOUR_THREADS.format(first, load[at_once], 10))
    else:  # with no lock, this fails every time
        done = run(IN_FOUR_THREADS.format("", load["names"], 1))
    assert done.stdout == "0\n", done.stderr


def test_no_package_imports_its_own_modules():
    """That is a cycle, in which two threads can each wait for the other."""
    for path in PACKAGE.rglob("__init__.py"):
        always = [n for n in ast.parse(path.read_bytes()).body if isinstance(n, ast.ImportFrom)]
        assert {node.module for node in always} <= {"typing", "pymc_stable._lazy"}, path


def imports_against_the_layers(part, source):
    layer, found = LAYER_OF[part], []
    for top, *rest in imports_in(source):
        if top == "pymc_stable":  # a public name, or the whole package, comes from its __init__
            is_wrong = LAYER_OF.get(rest[0] if rest else "", 0) < layer
        else:
            is_wrong = layer >= LAYER_OF["stats"] and top in ("pymc", "pytensor")
        found += [".".join([top, *rest])] * is_wrong
    return found


@pytest.mark.parametrize("module", MODULES, ids=".".join)
def test_imports_run_one_way(module):
    assert imports_against_the_layers(module[0], MODULES[module]) == []


def own_imports(module):
    """The package's modules that one of them imports."""
    paths = (tuple(rest) for top, *rest in imports_in(MODULES[module]) if top == "pymc_stable")
    return {each for path in paths for each in (path, path[:-1]) if each in MODULES}


def test_no_two_files_or_folders_import_each_other():
    """So the subfolders of each layer have an order too, which nobody has to write down."""
    needs = defaultdict(set)
    for module in MODULES:
        for other in own_imports(module):
            depth = next(n for n in count(1) if module[:n] != other[:n])
            needs[module[:depth]].add(other[:depth])
    assert ("steps", "modes") in needs["steps", "proposals"]
    TopologicalSorter(needs).prepare()  # it raises, and names any cycle


def test_kernels_and_proposals_need_no_pymc():
    """They can be tested on plain arrays, and a change to a graph recompiles no kernel."""
    pending = [
        module
        for module, source in MODULES.items()
        if re.search(r"^@(kernel|inner|inline)$", source, re.M)
        or {"modes", "proposals"} & {*module}
    ]
    assert ("timeseries", "garch", "innovations") in pending
    for module in pending:  # it grows meanwhile
        pending += own_imports(module).difference(pending)
        assert not {"pymc", "pytensor"} & {top for top, *_ in imports_in(MODULES[module])}, module


@pytest.mark.parametrize(
    "line",
    [
        "from pymc_stable import Stable",
        "from pymc_stable import stats",
        "import pymc_stable",
        "import numpy, pymc",
        "def late():\n    from pymc_stable.distributions.ops.standard import StandardStable",
    ],
)
def test_every_spelling_of_a_wrong_import_is_caught(line):
    assert len(imports_against_the_layers("_kernels", line)) == 1


def packages_imported_by(folder):
    sources = (path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))
    return {top for source in sources for top, *_ in imports_in(source)}


def test_the_tests_mirror_the_package_and_need_no_benchmark():
    tested = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert tested == {path.parent.relative_to(PACKAGE) for path in PACKAGE.rglob("__init__.py")}
    assert "benchmarks" not in packages_imported_by(ROOT / "tests")


def test_all_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    always = [line for line in project["dependencies"] if ";" not in line]
    declared = {re.match(r"\w+", line)[0] for line in [*always, *extras["bambi"], *extras["jax"]]}
    assert packages_imported_by(PACKAGE) - sys.stdlib_module_names - declared == {"pymc_stable"}


@pytest.mark.parametrize(
    "module", [pymc_stable, stats, dims, bambi], ids=lambda module: module.__name__
)
def test_every_public_name_is_documented_in_full_and_is_in_the_manual(module):
    manual = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for name in set(module.__all__) - {"stats"}:
        text = getattr(importlib.import_module(module.__name__), name).__doc__
        sections = set(re.findall(r"^ *(\w+)\n *-+$", text, re.MULTILINE))
        assert {"Parameters", "Returns"} <= sections or "Attributes" in sections, name
        assert ">>>" in text, name
        assert re.search(rf"{module.__name__}\.{name}\b", manual), name
