import gc
import re
from functools import cache
from pathlib import Path

import matplotlib
import pytensor
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # graphs are many small objects, and collecting took a tenth of the time


def pytest_addoption(parser):
    parser.addoption(
        "--long", action="store_true", help="add the long tests, and compile all graphs"
    )
    parser.addoption(
        "--interfaces",
        action="store_true",
        help="for a second PyMC: all that touches it, long or quick, but the statistical tests",
    )


def is_long(item):
    marks = {mark.name for mark in item.iter_markers()}
    return isinstance(item, pytest.DoctestItem) or bool(marks & {"long", "statistical"})


@cache
def touches_pymc(path):
    """The top folder's tests run programs and pages that do."""
    names = re.search(r"\b(pymc|pytensor|bambi)\b", path.read_text(encoding="utf-8"))
    return bool(names) or path.parent == Path(__file__).parent


def is_selected(item):
    if item.config.getoption("--interfaces"):
        return touches_pymc(item.path) and not item.get_closest_marker("statistical")
    return item.config.getoption("--long") or not is_long(item)


def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[item for item in items if not is_selected(item)])
    items[:] = filter(is_selected, items)


@pytest.fixture(autouse=True)
def back_end(request):
    """Compiling a small graph takes far longer than running it, so the quick tests use Python."""
    is_compiled = request.config.getoption("--long") or request.node.get_closest_marker("compiled")
    flags = {} if is_compiled or is_long(request.node) else {"cxx": "", "linker": "cvm"}
    with pytensor.config.change_flags(traceback__limit=0, **flags):
        yield
