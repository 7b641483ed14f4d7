"""The package as a whole: the demo, what importing does, and how its parts depend on each other."""

import ast
import importlib
import os
import re
import sys
import tomllib
from pathlib import Path

import pytest

import pymc_stable
from pymc_stable import __main__ as demo
from pymc_stable import bambi, dims, stats
from tests.processes import ROOT, run

PACKAGE = Path(pymc_stable.__file__).parent
# Each part may import those after it.
LAYERS = [
    *("__main__", "__init__", "precompile", "bambi", "plots", "steps", "series"),
    *("dims", "distributions"),
    *("rewrites", "ops", "graphs", "_compat", "stats", "proposals"),
    *("garch", "kalman", "poisson", "buckle"),
    *("observations", "elliptical", "tempered", "density", "vectors"),
    *("parameterizations", "_options", "_validation", "_angles", "compilation", "_lazy", "_types"),
]
IN_FOUR_THREADS = """
import importlib, os, sys, threading, pymc, pytensor.link.numba.dispatch, matplotlib.axes
import pymc_stable, pymc_stable.stats.functions
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
load, names = lambda name: {}
failed = 0
for _ in range(10):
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
        "from pymc_stable._kernels.stable.evaluate import evaluate\n"
        "print(len(recorder.buffer), len(evaluate.signatures), 'jax' in sys.modules)"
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
    tree = ast.parse(Path(package.__file__).read_text(encoding="utf-8"))
    [declared] = [node.body for node in tree.body if isinstance(node, ast.If)]
    seen = {alias.name: node.module for node in declared for alias in node.names}
    assert sorted(seen) == sorted(package.__all__)
    assert set(seen) <= set(dir(package))
    for name, module in seen.items():
        assert getattr(package, name) is getattr(importlib.import_module(module), name)
    with pytest.raises(AttributeError, match="no attribute 'Stabel'"):
        package.Stabel  # noqa: B018


@pytest.mark.parametrize("at_once", ["names", "modules"])
@pytest.mark.skipif(not hasattr(os, "fork"), reason="each try needs a cheap, fresh process")
@pytest.mark.long
def test_names_load_from_several_threads(at_once):
    """Workers that unpickle a model import its modules directly, and not by the public names."""
    load = {
        "names": "getattr(pymc_stable, name), ['RoundedStable', 'Stable', 'MvStable', 'plot_fit']",
        "modules": "importlib.import_module('pymc_stable.' + name), ['distributions.rounded', "
        "'distributions.stable', 'stats.fitting.multivariate', 'stats.fitting.result']",
    }
    done = run(IN_FOUR_THREADS.format(load[at_once]))
    assert done.stdout == "0\n", done.stderr


def test_no_package_imports_its_own_modules():
    """That is a cycle, in which two threads can each wait for the other."""
    for path in PACKAGE.rglob("__init__.py"):
        always = [n for n in ast.parse(path.read_bytes()).body if isinstance(n, ast.ImportFrom)]
        assert {node.module for node in always} <= {"typing", "pymc_stable._lazy"}, path


def imports_in(source):
    """The dotted path of everything that is imported, wherever in the source."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "the kernels' cache cannot follow a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imports_against_the_layers(part, source):
    layer, found = LAYERS.index(part), []
    for top, *rest in imports_in(source):
        if top == "pymc_stable":  # a public name, or the whole package, comes from its __init__
            is_wrong = LAYERS.index(rest[0] if rest and rest[0] in LAYERS else "__init__") < layer
        else:  # `_types` only names their types
            needs_no_pymc = LAYERS.index("stats") <= layer < LAYERS.index("_types")
            is_wrong = needs_no_pymc and top in ("pymc", "pytensor")
        found += [".".join([top, *rest])] * is_wrong
    return found


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: path.stem)
def test_imports_run_one_way(path):
    part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    assert imports_against_the_layers(part, path.read_text(encoding="utf-8")) == []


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
    assert len(imports_against_the_layers("density", line)) == 1


def packages_imported_by(folder):
    sources = (path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))
    return {top for source in sources for top, *_ in imports_in(source)}


def test_the_tests_mirror_the_package_and_need_no_benchmark():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder / "__init__.py").exists()] == []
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
