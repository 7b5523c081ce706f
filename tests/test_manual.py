"""The manual's examples run as printed, and its links lead somewhere."""

import doctest
import io
import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import arch.data.crude
import pytest

from storage import open_cube
from support import ROOT, example, prepared

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SETUP = ("make", "python3", "pip", ".")  # these make the environment that the tests run in


def blocks(page):
    """Blocks marked `text` need a cluster or hours, or are no commands."""
    return re.findall(r"^```(sh|python|toml|output)\n(.*?)^```", page.read_text(), re.M | re.S)


def follow(page, cli):
    """Each line of an `output` block must be among what the page has printed."""
    names, printed = {}, io.StringIO()
    for language, text in blocks(page):
        if saving := re.match(r"# (Save as|Add to) (\S+)\n", text):
            with open(saving[2], "w" if saving[1] == "Save as" else "a") as file:
                file.write(f"\n{text}")
        elif language == "python":
            with redirect_stdout(printed):
                exec(text, names)
        elif language == "toml":
            Path("example.toml").write_text(text)
            flags = ("--out", "example.zarr", "--direct", "--start-over")
            assert "Score" in cli("run", "example.toml", *flags).out
        elif language == "output":
            said = " ".join(printed.getvalue().split())
            assert [line for line in text.splitlines() if " ".join(line.split()) not in said] == []
        else:
            for line in text.splitlines():
                command, _, target = line.partition(" > ")
                program, *arguments = shlex.split(command, True)
                assert program in ("wpfsweep", "python", "sed", *SETUP)
                if program == "python":
                    exec(arguments[1], {})
                elif program == "sed":
                    subprocess.run(line, shell=True, check=True)
                elif target:
                    assert Path(target).write_text(cli(*arguments).out)
                elif program == "wpfsweep":
                    code = 2 * line.endswith("# exits with 2")
                    done = cli(*arguments, code=code)
                    assert printed.write(done.err if code else done.out) or done.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p) and p.name != "cube.md"], ids=lambda page: page.name
)
def test_examples_run(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    if page.parent.name == "docs":  # these pages use the file that command-line.md makes
        arch.data.crude.load().to_csv("crude.csv")
    follow(page, cli)
    if page.name == "command-line.md":  # it makes the cube that this page reads
        follow(page.with_name("cube.md"), cli)
        exec(example("python.md", "open_cube("), {"open_cube": open_cube})


def test_the_three_shapes_of_a_table_are_read_as_the_manual_says(tmp_path):
    rows = [line.split() for line in example("input.md", "007").splitlines()]
    keys = {"series": ["store", "item"], "columns": ["sales"], "covariates": ["promo"]}
    results = []
    for lines, extra_keys in zip(zip(*rows, strict=True), (keys, {}, {}), strict=True):
        (tmp_path / "table.csv").write_text("\n".join(lines))
        (item,) = prepared(tmp_path / "table.csv", **extra_keys).panel
        results.append((item.name, item.series.values.tolist()))
    assert results == [("007/bread", [[12]]), ("bread", [[12], [9], [14]]), ("all", [[12, 30]])]


@pytest.mark.parametrize("module", ["wpfmodels.wpf.api", "wpfmodels.wes.estimator"])
def test_docstring_examples_run(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted > 0
    assert failed == 0


@pytest.mark.slow
def test_the_page_of_python_names_is_current():
    page = runpy.run_path(str(ROOT / "docs/python_page.py"))["page"]
    assert (ROOT / "docs/python.md").read_text("utf-8") == page()


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    targets = {
        page: {
            (page.parent / link).resolve()
            for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
        }
        for page in PAGES
    }
    assert [target for linked in targets.values() for target in linked if not target.exists()] == []
    assert set(PAGES[1:]) <= targets[PAGES[0]]
