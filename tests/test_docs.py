"""The Python blocks of each page run as written, in order, in an empty folder."""

import doctest
import re
from pathlib import Path

import matplotlib
import pytest

from clcp_xr.accessor import ClcpAccessor

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- not run:[^\n]*-->\n+)?^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {"__name__": "example"}
    for block in BLOCK.finditer(text):
        code = compile("\n" * text.count("\n", 0, block.start(2)) + block[2], page, "exec")
        if not block[1]:
            exec(code, names)


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\((?!https?:)([^)#]+)", (ROOT / "README.md").read_text())
    assert links and [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.parametrize("name", [name for name in vars(ClcpAccessor) if not name.startswith("_")])
def test_each_accessor_method_has_an_example_that_calls_it(name):
    examples = doctest.DocTestParser().get_examples(getattr(ClcpAccessor, name).__doc__)
    run = [example.source for example in examples if not example.options.get(doctest.SKIP)]
    assert f".clcp.{name}(" in "".join(run)
