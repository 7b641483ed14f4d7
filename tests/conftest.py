import gc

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


def is_long(item):
    return isinstance(item, pytest.DoctestItem) or item.get_closest_marker("long")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=list(filter(is_long, items)))
        items[:] = [item for item in items if not is_long(item)]


@pytest.fixture(autouse=True)
def back_end(request):
    """Compiling a small graph takes far longer than running it, so the quick tests use Python."""
    is_compiled = request.config.getoption("--long") or request.node.get_closest_marker("compiled")
    flags = {} if is_compiled else {"cxx": "", "linker": "cvm"}
    with pytensor.config.change_flags(traceback__limit=0, **flags):
        yield
