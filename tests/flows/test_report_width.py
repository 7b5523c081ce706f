"""The report's widest table can be read without scrolling on a laptop's screen."""

import shutil

import numpy as np
import pandas as pd
import pytest

from support import run, sweep_of


@pytest.mark.slow
def test_the_leaderboard_is_not_clipped(tmp_path):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on the PATH")
    sales = pd.DataFrame(np.random.default_rng(0).poisson(2000, (70, 2)), columns=["a", "b"])
    methods = {name: {"model": name} for name in ("naive", "saa", "blend")}
    methods["smoothing_seasonal"] = {"model": "smoothing", "decay": 0.1}
    sweep = sweep_of("inventory", methods, data={"each_column": True}, output={"report": True})
    run(sweep, tmp_path / "cube", sales)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page = browser.new_page()
        page.goto((tmp_path / "cube/report.html").as_uri())
        for width in (1100, 1400):
            page.set_viewport_size({"width": width, "height": 800})
            box = page.locator("table").first.bounding_box()
            assert 0 <= box["x"] < box["x"] + box["width"] <= width
            assert page.eval_on_selector(".scroll", "box => box.scrollWidth <= box.clientWidth")
            assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
