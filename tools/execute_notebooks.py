"""Execute the notebooks, and store them with their outputs."""

import argparse
import os
import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent.parent / "notebooks"


def execute(path: Path, store: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, kernel_name="python3", record_timing=False).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "text" in output:  # a warning names the file that it came from
                output.text = re.sub(r"\S*[/\\]site-packages[/\\]", "", output.text)
                output.text = re.sub(r"\S*ipykernel_\d+[/\\]\d+\.py", "cell", output.text)
    if store:
        nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", nargs="?", default="", help="only names that begin with this")
    parser.add_argument("--check", action="store_true", help="run them, but store nothing")
    options = parser.parse_args()
    paths = sorted(FOLDER.glob(f"{options.prefix}*.ipynb"))
    if not paths:
        parser.error(f"no notebook's name begins with {options.prefix!r}")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for path in paths:
        start = time.perf_counter()
        execute(path, store=not options.check)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
