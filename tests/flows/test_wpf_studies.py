import functools
import http.server
import json
import re
import shutil
import threading

import pytest

from flows.studies.catalog import STUDIES
from support import DIRECT, group

# The paper's six figures, then the rule of thumb's.
PUBLISHED = {
    "dairy": ("dairy-prices.csv", [0.0261, 0.0260, 0.0266, 0.0242, 0.0280, 0.0251, 0.0226]),
    "portfolio": ("stock-returns.csv", [0.0707, 0.0829, 0.0908, 0.0630, 0.0772, 0.0644, 0.0610]),
}


@pytest.mark.slow
@pytest.mark.parametrize("study", PUBLISHED)
def test_the_papers_tables(cli, data, study):
    file, figures = PUBLISHED[study]
    table = cli("reproduce", study, "--data", data / file, "--out", "cube", *DIRECT).out
    assert table.count(" yes ") == 6
    records = json.loads(cli("summary", "cube", "--format", "json").out)
    assert [round(record["score"], 4) for record in records[:7]] == figures
    cells = group("cube", "methods/wpf_l1")
    assert cells.gap.max() < 1e-8 * cells.sizes["observation"]
    assert abs(cells.weights.sum("observation") - 1).max() < 1e-12
    assert (cells.cost.isnull() == (cells.status == 2)).all()
    assert ("97 cells are degenerate" in table) == (study == "dairy")


# Of SAA, windowing, smoothing and WPF L1, then others; from independent scripts.
LATER = {
    "dairy-revised": (
        "dairy-prices.csv",
        [0.026149, 0.027669, 0.026686, 0.024189],
        {"analogue": 0.02308},
    ),
    "portfolio-revised": (
        "stock-returns.csv",
        [0.070659, 0.092971, 0.089587, 0.063006],
        {"naive": 0.06098},
    ),
    "dairy-newest": (
        "dairy-prices.csv",
        [0.025134, 0.028482, 0.027197, 0.022899],
        {"analogue": 0.02168},
    ),
    "portfolio-newest": (
        "stock-returns.csv",
        [0.097263, 0.084838, 0.089473, 0.067875],
        {"robust_saa": 0.08951},
    ),
    "portfolio-379": ("sp500-379-returns.csv", [0.076370], {"naive": 0.11568}),
}


# Thinner grids for the methods whose figures are not checked here, to save time.
THINNER = {
    "dairy-newest": {"robust.ratio": [0, 0.01, 0.1], "robust.radius": [0, 0.1, 1]},
    "portfolio-newest": {"robust.ratio": [0, 0.01, 0.1], "robust.radius": [0, 1e-4, 1e-3]},
    "portfolio-379": {
        "windowing.size": [12, 60],
        "smoothing.decay": [0.01, 0.1],
        "wpf_l1.penalty": [0.3, 1, 3],
        "robust_saa.radius": [0, 1e-3],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("study", LATER)
def test_the_later_protocols(cli, monkeypatch, data, study):
    file, first, others = LATER[study]
    quick = ["--quick"] * (study in THINNER)
    for key, values in THINNER.get(study, {}).items():
        monkeypatch.setitem(STUDIES[study].quick, f"methods.{key}", values)
    table = cli("reproduce", study, "--data", data / file, "--out", "cube", *quick, *DIRECT).out
    scores = group("cube", "summary").score.squeeze(drop=True).to_series()
    assert scores.values[: len(first)] == pytest.approx(first, abs=6e-7)
    assert scores[list(others)].to_dict() == pytest.approx(others, abs=6e-6)
    assert "% from SAA" in table
    figure = re.findall(r"^ *(?:\d+|inf) +(0\.\d+) +(0\.\d+)$", table, re.M)
    assert len(figure) >= 7 * (not quick)
    assert all(float(ours) == pytest.approx(float(theirs), abs=2e-5) for ours, theirs in figure)


@pytest.mark.slow
def test_newsvendor_within_sampling_error(cli, tmp_path):
    text = cli("reproduce", "newsvendor", "--show").out.partition("[methods.wpf_l2]")[0]
    (tmp_path / "sweep.toml").write_text(text.replace("replications = 1000", "replications = 400"))
    cli("run", "sweep.toml", "--out", "cube", *DIRECT)
    costs = group("cube", "summary").cost.squeeze("origin")
    errors = costs.std("series") / 20
    assert (abs(costs.mean("series") - [427, 381, 377, 366]) < 2.5 * errors).all()
    change = 100 * (
        costs.sel(method_name="wpf_l1").mean() / costs.sel(method_name="smoothing").mean() - 1
    )
    assert change == pytest.approx(-3.0, abs=1.5)


@pytest.mark.slow
def test_newsvendor_grid_has_every_setting(cli):
    table = cli("reproduce", "newsvendor-grid", "--quick", "--out", "cube", *DIRECT).out
    assert table.count("goods=") == 16
    assert "--quick" in table


@pytest.fixture
def mirror(data, tmp_path, monkeypatch):
    folder = tmp_path / "mirror"
    folder.mkdir()
    shutil.copyfile(data / "dairy-prices.csv", folder / "dairy-prices.csv")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WPFSWEEP_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield folder
        server.shutdown()


def test_the_download_is_checked_and_cached(cli, mirror):
    dairy, file = ("reproduce", "dairy", "--out", "cube", "--dry-run"), mirror / "dairy-prices.csv"
    original = file.read_text()
    file.write_text(original.replace("5324", "5325"))
    assert "checksum" in cli(*dairy, code=2).err
    file.write_text(original)
    assert "12180" in cli(*dairy).out
    file.unlink()
    assert "12180" in cli(*dairy).out
    assert "--data" in cli("reproduce", "portfolio", "--out", "cube", code=2).err


def test_studies_are_listed_and_suggested(cli):
    assert "newsvendor-grid" in cli("reproduce").out
    assert "Did you mean 'dairy'" in cli("reproduce", "diary", "--out", "cube", code=2).err
