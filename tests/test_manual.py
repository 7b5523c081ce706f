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
READING_THE_OIL_CUBE = ("summaries.md", "cube.md")  # which the querying tutorial makes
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
    "page",
    [page for page in PAGES if blocks(page) and page.name not in READING_THE_OIL_CUBE],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_run(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    if page.name not in ("README.md", "tutorial.md"):  # these must make their own files
        arch.data.crude.load().to_csv("crude.csv")
    follow(page, cli)
    if page == ROOT / "docs/querying/tutorial.md":
        for name in READING_THE_OIL_CUBE:
            follow(page.with_name(name), cli)
        exec(example("reference/python.md", "open_cube("), {"open_cube": open_cube})


def test_the_three_shapes_of_a_table_are_read_as_the_manual_says(tmp_path):
    rows = [line.split() for line in example("nightly/input.md", "007").splitlines()]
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
def test_the_reference_is_current_and_explains_every_key():
    script = runpy.run_path(str(ROOT / "docs/write_reference.py"))
    written = {page.name: page.read_text("utf-8") for page in (ROOT / "docs/reference").iterdir()}
    assert written == script["pages"]()
    for title, settings in script["TABLES"].items():
        told = " ".join(kind.__doc__ or "" for kind in settings.__mro__[:2])
        keys = [f.alias or name for name, f in settings.model_fields.items() if not f.exclude]
        assert [key for key in keys if not re.search(rf"\b{key}[:,]", told)] == [], title


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {"", *(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings)}


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    links = [
        (page, (page.parent / path).resolve() if path else page, anchor)
        for page in PAGES
        for path, anchor in re.findall(r"\]\(([^)#:\s]*)#?([^):\s]*)\)", page.read_text())
    ]
    assert [link for link in links if not link[1].exists()] == []
    assert [link for link in links if link[2] and link[2] not in anchors(link[1])] == []
    assert set(PAGES[1:]) <= {target for page, target, _ in links if page == PAGES[0]}
