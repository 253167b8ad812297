"""Runs the code of every page, and checks that its links lead somewhere."""

import pydoc
import re
import warnings

import matplotlib
import pyomo.environ as pyo
import pytest

from pyomo_drmsp.solver.options import CONFIG
from tests.paths import ROOT

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
FIRST_STEPS = ("README.md", "tutorial.md", "recipes.md")


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    if page.name in FIRST_STEPS:  # a newcomer meets no warning
        warnings.simplefilter("error", UserWarning)
    namespace = {"__name__": "__main__"}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    unlisted = [page.name for page in MANUAL if f"docs/{page.name}" not in readme]
    assert unlisted == ["index.md"]  # the site's front page, whose part the README plays


def test_every_option_is_documented():
    text = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    assert [name for name in CONFIG if f"`{name}`" not in text] == []


def test_help_lists_every_option_with_its_default_and_meaning():
    text = " ".join(pydoc.plain(pydoc.render_doc(pyo.SolverFactory("drsddp").solve)).split())
    assert [name for name in CONFIG if f" {name}: " not in text] == []
    assert "forward_paths: a whole number of at least 1, default=1 Paths sampled in each iteration." in text
