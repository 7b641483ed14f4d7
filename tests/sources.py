"""The package's source, for the tests of how its parts depend on each other."""

import ast
from pathlib import Path

import pymc_stable

PACKAGE = Path(pymc_stable.__file__).parent
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: path.read_text(encoding="utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imports_in(source):
    """The dotted path of everything that is imported, wherever in the source, but for types."""
    pending = [ast.parse(source)]
    for node in pending:  # it grows meanwhile
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "the kernels' cache cannot follow a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            pending += ast.iter_child_nodes(node)
