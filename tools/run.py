"""Set up a virtual environment in the checkout, and run one task in it.

It needs nothing but Python: 3.11 gets PyMC 5, and 3.12 or later gets PyMC 6. Arguments after the
task are passed on to it.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# nutpie, JAX and Bambi would each need later versions than the floors.
_ON_FLOORS = "tests/stats tests/plots tests/timeseries/test_labels.py tests/test_neighbours.py"
# Each task's optional dependencies, and its commands as arguments to Python.
TASKS = {
    "demo": ("", ["-m pymc_stable"]),
    "test": ("[test]", ["-m pytest"]),
    "floors": ("[floors]", [f"-m pytest -q {_ON_FLOORS}"]),
    "lint": ("[lint]", ["-m ruff check", "-m ruff format --check", "-m mypy"]),
    "docs": ("[docs]", ["-m sphinx -W --keep-going -q docs docs/_build"]),
    "notebooks": ("[docs]", ["tools/execute_notebooks.py"]),
}
# Few workers, since each holds PyMC and JAX, and may compile the same kernels as another.
_IN_PARALLEL = ["-q", "--numprocesses=logical", "--maxprocesses=4", "--dist=worksteal"]


def floors() -> list[str]:
    """Each dependency, at the oldest version that is allowed."""
    import tomllib  # here, since an older Python must get as far as the message in `main`

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [each.partition(",")[0].replace(">=", "==") for each in project["dependencies"]]


def environment(extras: str, pins: list[str]) -> Path:
    """Return the environment's Python, with the package, `extras` and `pins` installed."""
    folder = ROOT / (".venv-floors" if pins else ".venv-{}.{}".format(*sys.version_info))
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode())
    stamp = folder / f"installed-{wanted.hexdigest()[:12]}"
    if not stamp.exists():
        print(f"Installing into {folder}. This takes a minute or two, once.", flush=True)
        if not any(folder.glob("installed-*")):
            venv.create(folder, with_pip=True, clear=True, symlinks=os.name != "nt")
        install = [python, "-m", "pip", "install", "--quiet", "--editable", "." + extras, *pins]
        if subprocess.call(install, cwd=ROOT):
            sys.exit("pip could not install the package: see its message above.")
        stamp.touch()
    return python


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    if sys.version_info < (3, 11):  # noqa: UP036 - this script may be started by any Python
        sys.exit("pymc_stable needs Python 3.11 or later.")
    extras, commands = TASKS[options.task]
    python = environment(extras, floors() if options.task == "floors" else [])
    folder = None if options.task == "demo" else ROOT
    if options.task == "test" and not options.arguments:
        options.arguments = _IN_PARALLEL
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    for command in commands:
        if status := subprocess.call([python, *command.split(), *options.arguments], cwd=folder):
            sys.exit(status)


if __name__ == "__main__":
    main()
