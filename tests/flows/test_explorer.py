"""The explorer, in a real browser."""

import shutil
import subprocess
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pandas as pd
import pytest

import flows
from flows.explorer.page import Request
from flows.explorer.server import Explorer
from storage.cubes.address import location_of
from storage.cubes.lock import exclusive
from support import WEIGHTING, WPFSWEEP, drifting, run, snapshot, sweep_of

HOSTILE = '<img src=x onerror="alert(1)">&b=#'
METHODS = WEIGHTING | {"blend": {"model": "blend"}}


def sweep_for(kind, **tables):
    data = {"transform": "return"} if kind == "portfolio" else {"each_column": True}
    problem = {"horizons": [1, 2, 3]} if kind == "forecast" else {}
    return sweep_of(kind, METHODS, data=data, problem=problem, **tables)


@contextmanager
def serving(cube):
    with subprocess.Popen(
        [WPFSWEEP, "explore", cube, "--port", "0"], stdout=subprocess.PIPE
    ) as server:
        try:
            yield server.stdout.readline().decode().strip()
        finally:
            server.terminate()


@pytest.mark.slow
def test_a_browser_goes_from_a_campaign_to_one_origins_weights(tmp_path):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on the PATH")
    cube, sweep = tmp_path / "cube", sweep_for("newsvendor", vary={"problem.underage": [1, 4]})
    run(sweep, cube, drifting().set_axis([HOSTILE, "plain"], axis=1))
    files, fetched = snapshot(cube), []
    with serving(cube) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page = browser.new_page()
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(address)
        page.select_option("select", "4")
        page.click("button")
        assert page.get_by_role("link", name="problem.underage=1").count() == 0
        page.get_by_role("link", name="problem.underage=4").click()
        page.get_by_role("link", name="wpf", exact=True).click()
        page.fill("input[type=search]", "ONERROR")
        page.click("button")
        assert page.get_by_role("link", name="plain").count() == 0
        page.get_by_role("link", name=HOSTILE).click()
        assert page.inner_text("h1") == f"{HOSTILE}, by wpf"
        assert page.locator("img[src=x]").count() == 0
        page.get_by_role("link", name="2018-01-01").click()
        page.goto(page.url)  # the address holds the whole state
        assert page.get_by_alt_text("The flow of probability").is_visible()
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        assert pd.read_csv(download.value.path()).weight.sum() == pytest.approx(1)
        page.get_by_role("link", name="The series").click()
        page.get_by_role("link", name="The reasons").click()
        assert "expected_demand" in page.inner_text("table")
        assert [url for url in fetched if not url.startswith((address, "data:"))] == []
        for verb, host, status in (("GET", "elsewhere.invalid", 400), ("POST", "localhost", 405)):
            connection = HTTPConnection("127.0.0.1", urlsplit(address).port)
            connection.request(verb, "/", headers={"Host": host})
            assert connection.getresponse().status == status
    assert snapshot(cube) == files


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["forecast", "inventory", "portfolio", "regression"])
def test_every_view_opens(tmp_path, kind):
    run(sweep_for(kind), tmp_path, drifting())
    explorer, series = Explorer(tmp_path), "all" if kind == "portfolio" else "a"
    for path in ("/", "/list", "/method", "/series", "/origin"):
        for method in ("wpf", "blend"):
            fields = {"series": series, "method": method, "origin": "2018-01-01"}
            page, status = explorer.page(Request(path, fields))
            assert (status, bool(page.blocks)) == (200, True), page.title
    page, status = explorer.page(Request("/series", {"series": "z"}))
    assert (status, "no series 'z'" in page.title) == (400, True)


def test_during_a_run_it_shows_the_last_whole_state_or_says_so(tmp_path):
    run(sweep_for("newsvendor"), tmp_path, drifting(39))
    explorer = Explorer(tmp_path)
    before = explorer.page(Request("/", {}))[0]
    with exclusive(location_of(tmp_path)):
        page, status = explorer.page(Request("/", {}))
        assert (status, page.blocks) == (200, before.blocks)
        assert "run is under way" in page.notes[0]
        assert explorer.page(Request("/list", {}))[1] == 503
    run(sweep_for("newsvendor"), tmp_path, drifting())
    after = explorer.page(Request("/", {}))[0]
    assert after.blocks[0].shown.rows != before.blocks[0].shown.rows
    assert after.notes == []


def test_each_replication_is_listed_with_its_cost(tmp_path):
    sweep = {
        "data": {"generator": "multimodal", "replications": 3},
        "problem": {"kind": "newsvendor"},
        "backtest": {"train": 100, "origins": [100], "tuning": "ex_post"},
        "methods": {"saa": {"model": "saa"}},
    }
    flows.run_sweep(sweep, tmp_path, direct=True, workers=1)
    (table,) = Explorer(tmp_path).page(Request("/list", {}))[0].blocks
    costs = flows.read_query(tmp_path, method="saa", reduce="mean").cost
    assert table.frame.saa.tolist() == pytest.approx(costs.tolist())
