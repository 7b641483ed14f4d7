"""The manual's and the README's Python examples, run page by page."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(path.read_text(encoding="utf-8")))
}


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES)
def test_examples_run_and_print_what_they_say(page, capsys):
    """A comment after a call of print gives its output."""
    names = {}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), names)
        printed = capsys.readouterr().out.splitlines()
        for promised in re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE):
            assert promised in printed
