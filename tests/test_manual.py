"""The manual's examples run as printed, and its links lead somewhere."""

import doctest
import re
import shlex
from importlib import import_module
from pathlib import Path

import arch.data.crude
import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SETUP = ("make", "python3", "pip", ".")  # these make the environment that the tests run in


def blocks(page):
    """Blocks marked `text` need a cluster or hours, or are output."""
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


def follow(page, cli):
    for language, text in blocks(page):
        if language == "python":
            exec(text, {})
        elif language == "toml":
            Path("example.toml").write_text(text)
            assert "In MCS" in cli("run", "example.toml", "--out", "example.zarr", "--direct").out
        else:
            for program, *arguments in (shlex.split(line, True) for line in text.splitlines()):
                assert program in ("wpfsweep", *SETUP)
                if program == "wpfsweep":
                    assert any(vars(cli(*arguments)).values())


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p) and p.name != "cube.md"], ids=lambda page: page.name
)
def test_examples_run(page, cli):
    arch.data.crude.load().to_csv("crude.csv")
    follow(page, cli)
    if page.name == "command-line.md":  # it makes the cube that this page reads
        follow(page.with_name("cube.md"), cli)


@pytest.mark.parametrize("module", ["wpfmodels.wpf.api", "wpfmodels.wes.estimator"])
def test_docstring_examples_run(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted > 0
    assert failed == 0


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    targets = {
        page: {
            (page.parent / link).resolve()
            for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
        }
        for page in PAGES
    }
    assert [target for own in targets.values() for target in own if not target.exists()] == []
    assert set(PAGES[1:]) <= targets[PAGES[0]]
