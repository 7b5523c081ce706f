import base64
import csv
import io
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from examples import data_for, sweep_for
from support import drifting, run, sweep_of

NAMES = [
    "<script>alert(1)</script>",
    "=SUM(A1)",
    "../../escape",
    "..",
    "a/b",
    r"50%_&#{$x^2$}\~",
    "_[red]|\x1b[2J",
    "zarr.json",
]
PICTURES = {
    "regression": [
        "Outcomes and forecasts",
        "The recommendation",
        "Cost against each parameter",
        "The tuned parameter over time",
        "Cumulative cost against the baseline",
        "Weights under the data",
    ],
    "portfolio": ["Wealth", "Holdings", "Weights under the data"],
    "newsvendor": [
        "Outcomes and orders",
        "Weights under the data",
        "The weights of blend over time",
    ],
    "forecast": [
        "Outcomes and forecasts",
        "The coming periods",
        "Error by horizon",
        "The weights of blend over time",
    ],
    "distribution": ["Forecast bands", "Weights under the data"],
    "log_score": ["Error by horizon", "Density paths"],
    "in_sample": [
        "The path, coloured by regime",
        "Windows by mean and spread",
        "MMD within and between regimes",
    ],
    "walk_forward": ["The path, coloured by regime"],
}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


def visit(browser, cube):
    """The page, once it has loaded with no error, no dialog and no request."""
    page, events, address = browser.new_page(), [], (cube / "report.html").as_uri()
    page.on(
        "request",
        lambda request: request.url.startswith(("data:", address)) or events.append(request.url),
    )
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.goto(address)
    assert not events
    assert page.locator("script").count() == 0
    assert all(page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)"))
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    return page


@pytest.mark.slow
@pytest.mark.parametrize("problem", PICTURES)
def test_every_problem_has_its_pictures(browser, tmp_path, problem):
    sweep = sweep_for(problem, ["saa", "wpf", "wes"] if problem == "distribution" else None)
    run({**sweep, "output": {}}, tmp_path / "cube", data_for(problem))
    page = visit(browser, tmp_path / "cube")
    assert page.eval_on_selector("body", "body => body.firstElementChild.tagName") == "H1"
    assert set(PICTURES[problem]) <= set(page.locator("h3").all_inner_texts())
    assert "sideways" not in page.inner_text("body")
    page.set_viewport_size({"width": 360, "height": 700})
    assert "sideways" in page.inner_text("body")
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


@pytest.mark.slow
def test_the_verdict_and_the_warnings(browser, tmp_path):
    noise = pd.DataFrame({"x": np.random.default_rng(1).normal(size=40)})
    alike = {"saa": {"model": "saa"}, "all": {"model": "window", "size": 99}}
    run({**sweep_of(methods=alike), "output": {}}, tmp_path / "alike", noise)
    headings = visit(browser, tmp_path / "alike").locator("h1, h2").all_inner_texts()
    assert headings[0].startswith("Order 1 unit, for 1 of 1 items")
    assert headings[4].startswith("saa is recommended, and is itself the baseline")
    short = {"saa": {"model": "saa"}, "few": {"model": "window", "size": [1, 2, 3]}}
    run({**sweep_of("regression", short), "output": {}}, tmp_path / "short", noise)
    warnings = visit(browser, tmp_path / "short").inner_text(".warnings")
    assert all(text in warnings for text in ("short test", "degenerate", "edge of its grid"))


@pytest.mark.slow
def test_five_hundred_series_stay_readable(browser, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).poisson(20, (36, 500))).add_prefix("sku ")
    methods = {"saa": {"model": "saa"}, "window": {"model": "window", "size": [5, 10]}}
    sweep = sweep_of(methods=methods, data={"each_column": True}, backtest={"bootstrap": 100})
    run({**sweep, "output": {}}, tmp_path / "cube", frame)
    page = visit(browser, tmp_path / "cube")
    assert "for 500 of 500 items" in page.inner_text("h1")
    assert page.get_by_role("heading", name="Over 500 series").count() == 1
    assert page.evaluate("document.body.scrollHeight") < 7000
    assert page.locator("details tbody tr").count() == 1000
    assert page.locator("h3").all_inner_texts()[1:3] == [
        "Skill over the series",
        "Where window does worst",
    ]


@pytest.mark.slow
def test_names_stay_text_everywhere(browser, cli, tmp_path):
    cube = tmp_path / "deep/er/cube"
    methods = {name: {"model": "window", "size": [3 + k, 12]} for k, name in enumerate(NAMES)}
    long = pd.concat(
        {name: drifting(seed=k).set_axis(NAMES[:2], axis=1) for k, name in enumerate(NAMES[:3])},
        names=["s"],
    )
    run({**sweep_of(methods=methods, data={"series": "s"}), "output": {}}, cube, long)
    assert all(path.is_relative_to(cube) for path in tmp_path.rglob("*") if path.is_file())
    assert len([path for path in (cube / "methods").iterdir() if path.is_dir()]) == len(NAMES)
    assert all(name in visit(browser, cube).inner_text("body") for name in NAMES[:6])
    images = re.findall(r'base64,([^"]+)', (cube / "report.html").read_text())
    drawn = {
        text.strip()
        for image in images
        for text in ElementTree.fromstring(base64.b64decode(image)).itertext()
    }
    assert set(NAMES[:6]) <= drawn

    def summary(style):
        return cli("summary", cube, "--no-spa", "--format", style).out

    assert [record["method"] for record in json.loads(summary("json"))][:8] == NAMES
    assert "\x1b" not in summary("table")
    assert "<script>" not in summary("markdown")
    assert r"50\%\_\&\#\{\$x\textasciicircum{}2\$\}\textbackslash{}\textasciitilde{}" in summary(
        "latex"
    )
    for text in (
        summary("csv"),
        cli("query", cube, "--variable", "decision", "--top", 99, "--format", "csv").out,
        cli("forecast", cube, "--format", "csv").out,
    ):
        cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
        assert "'=SUM(A1)" in cells
        assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([0.0, *np.geomspace(1e-4, 0.9, 30).tolist()], ["0", "0.001", "0.01", "0.1"]),
        ([13, 17, 23, 29, 37, 47], ["20", "30", "40"]),
        ([2.0, 10.0, float("inf")], ["2", "10", "inf"]),
        (["l1", "l2"], ["l1", "l2"]),
    ],
)
def test_ticks_are_round(values, labels):
    from tasks.report.canvas import panels, value_ticks

    (axes,) = panels(1)[1]
    value_ticks(axes.xaxis, values)
    assert [label.get_text() for label in axes.get_xticklabels()] == labels
