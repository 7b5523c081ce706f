"""SQL, winners over time, the flows behind a cell, and how two cubes differ."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from flows import read_diff, read_flows, read_forecast, read_query, read_sql, read_summary
from storage import InputError
from storage.cubes.cells import Cells
from support import WEIGHTING, drifting, group, run, snapshot, sweep_of
from wpfmodels import stats

NAMES = ["=1+1", "b'; --", "c"]


def panel_sweep(**tables):
    methods = WEIGHTING | {"my blend": {"model": "blend"}}
    return sweep_of(methods=methods, data={"each_column": True}, **tables)


def panel(periods=60):
    return drifting(periods, 3).set_axis(NAMES, axis=1)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("querying") / "cube"
    run(panel_sweep(), path, panel())
    return path


def test_each_table_holds_what_the_other_readers_give(cube, cli):
    query = "select size, avg(cost) from methods.window group by 1 order by 1"
    means = pd.read_csv(io.StringIO(cli("sql", cube, query, "--format", "csv").out))
    np.testing.assert_allclose(
        means.iloc[:, 1], group(cube, "methods/window").cost.mean(["series", "origin"])
    )
    blended = read_sql(cube, 'select cost from methods."my blend" order by series, origin')
    np.testing.assert_allclose(blended.cost, read_query(cube, method="my blend").cost)
    data = read_sql(cube, "select period, value from data where series = 'c' order by 1")
    np.testing.assert_array_equal(data.value, panel().c)
    scores = read_sql(cube, "select series, method, score from summary order by 1, 2")
    np.testing.assert_allclose(
        scores.score, read_summary(cube).sort_values(["series", "method"]).score
    )
    tuned = read_sql(
        cube, "select avg(cost) as score from tuned group by series, method order by series, method"
    )
    np.testing.assert_allclose(tuned.score, scores.score)
    sums = read_sql(
        cube, "select sum(weight) as total from weights.wpf group by series, penalty, origin"
    )
    np.testing.assert_allclose(sums.total, 1)
    published = read_sql(
        cube, "select forecast from published join publications on publication = number"
    )
    assert sorted(published.forecast) == sorted(read_forecast(cube, recommended=True).forecast)
    for table in read_sql(cube)["table"]:
        assert len(read_sql(cube, f"select * from {table} limit 2")) > 0, table


def test_a_filter_reads_only_its_cells_and_gives_what_pandas_does(cube, monkeypatch):
    whole, asked, read = read_sql(cube, "from methods.wpf"), [], Cells.read
    monkeypatch.setattr(
        Cells, "read", lambda self, name, at=(): asked.append((name, at)) or read(self, name, at)
    )
    part = read_sql(
        cube, "from methods.wpf where series = 'c' and origin > '2019-09-15' and cost > 0"
    )
    assert [[len(index) for index in at] for name, at in asked if name == "cost"] == [[1, 3, 3]]
    assert (
        len(part) == len(whole.query("series == 'c' and origin > '2019-09-15' and cost > 0")) == 6
    )
    for condition, count in {
        "series in ('c', '=1+1') and penalty < 5": 2 * 47,
        "cost is null or series = 'x'": 9,
        "penalty = 'inf' and status <> 'done' and metric = 'l1'": 3,
        "metric = 'l2'": 0,
    }.items():
        assert (
            read_sql(cube, f"select count(*) as n from methods.wpf where {condition}").n.item()
            == count
        )


def test_it_writes_each_format_and_text_stays_text(cube, cli):
    query = "select series, origin, cost from methods.saa order by 1, 2"
    expected = read_sql(cube, query)
    cli("sql", cube, query, "--out", "rows.parquet")
    np.testing.assert_array_equal(pd.read_parquet("rows.parquet").cost, expected.cost)
    rows = json.loads(cli("sql", cube, query, "--format", "json").out)
    assert (len(rows), rows[-1]) == (
        len(expected),
        {"series": "c", "origin": "2019-12-01", "cost": None},
    )
    assert "\n'=1+1,2016-02-01," in cli("sql", cube, query, "--format", "csv").out
    assert cli("sql", cube, "select 1 as a where false", "--format", "csv").out == "a\n"
    assert "methods.window" in cli("sql", cube).out
    assert "2019-12-01" in cli("sql", cube, query).out


def test_a_query_changes_nothing_and_reads_no_other_file(cube, tmp_path):
    files, other = snapshot(cube), tmp_path / "other.csv"
    other.write_text("a\n1\n")
    for query, message in {
        f"copy (select 1) to '{cube}/zarr.json'": "one SELECT",
        "select 1; drop view data": "one SELECT",
        f"from read_csv('{other}')": "disabled",
        "from methods.windoe": "lists the tables",
        "selec": "syntax error",
    }.items():
        with pytest.raises(InputError, match=message):
            read_sql(cube, query)
    assert snapshot(cube) == files


def test_a_grown_cube_gives_the_fresh_ones_rows_and_a_campaign_its_keys(tmp_path):
    sweep = panel_sweep(backtest={"step": 4})
    wider = sweep | {
        "methods": sweep["methods"] | {"window": {"model": "window", "size": [3, 5, 10]}}
    }
    run(wider, tmp_path / "grown", panel(59).assign(d=1.0))
    for name in ("grown", "fresh"):
        run(sweep, tmp_path / name, panel())
    query = "from methods.window order by all"
    fresh = read_sql(tmp_path / "fresh", query)
    pd.testing.assert_frame_equal(read_sql(tmp_path / "grown", query), fresh)
    assert read_diff(tmp_path / "grown", tmp_path / "fresh").empty
    run(sweep | {"vary": {"problem.underage": [1, 4]}}, tmp_path / "campaign", panel())
    point = read_sql(
        tmp_path / "campaign", 'from methods.window where "problem.underage" = 4 order by all'
    )
    pd.testing.assert_frame_equal(point.drop(columns="problem.underage"), fresh)


def test_diff_names_each_kind_of_difference(cube, tmp_path, cli):
    frame = panel()
    frame.loc["2019-12-01", "c"] = 30.0
    run(panel_sweep(problem={"underage": 9}), tmp_path / "other", frame)
    rows = read_diff(cube, tmp_path / "other").set_index("what")
    assert rows.loc["problem.underage"].tolist() == ["sweep", "4", "9"]
    assert rows.loc["1 values in 1 series; most of all c at 2019-12-01", "b"] == "30"
    assert list(rows.part.unique()) == ["sweep", "data", "scores", "answers"]
    assert (
        "No difference in the sweep, data, versions, scores, answers" in cli("diff", cube, cube).out
    )


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("newsvendor", {}),
        ("regression", {"relative": True}),
        ("forecast", {"base": "last", "max_history": 9}),
    ],
)
def test_the_flows_end_in_the_cells_weights(tmp_path, kind, keys):
    frame, cube = drifting(), tmp_path / "cube"
    frame.iloc[28] = np.nan
    methods = {"wpf": {"model": "wpf", "penalty": [2, 10], **keys}}
    run(sweep_of(kind, methods, data={"missing": "unobserved"}), cube, frame)
    flows = read_flows(
        cube, origin="2017-09", where={"penalty": 10}, picture=tmp_path / "flows.png"
    )
    weights = read_query(cube, last="2017-09", where={"penalty": 10}, weights=True)
    ends = flows[flows.target.isna()]
    assert ends.source.tolist() == weights.observation.tolist()
    np.testing.assert_allclose(ends.flow, weights.weight, atol=1e-8)
    np.testing.assert_allclose(
        flows.groupby("source").flow.sum(), flows.groupby("target").flow.sum()
    )
    assert (tmp_path / "flows.png").read_bytes().startswith(b"\x89PNG")


def test_a_planted_change_of_winner_is_found_with_its_date(cli, tmp_path):
    random, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=400, name="day")
    noise, flag = random.normal(size=(4, 400)), random.random(400) < 0.3
    frame = pd.DataFrame({"y": 10.0 + random.normal(size=400), "promo": 1 * flag}, days)
    sizes = {
        "base": 1,
        "turns": np.where(days < "2020-08-01", 0.4, 2),
        "steady": 0.5,
        "fickle": 0.5 + 2 * flag,
    }
    for (name, size), own in zip(sizes.items(), noise, strict=True):
        frame[name] = frame.y + size * own
    methods = {name: {"model": "column", "column": name} for name in sizes}
    run(
        sweep_of("forecast", methods, data={"columns": ["y"], "covariates": ["promo"]}),
        "cube",
        frame,
    )
    for overall in (False, True):
        rows = read_summary("cube", over_time=True, given="promo", overall=overall).set_index(
            "method"
        )
        assert rows.stability_pvalue["turns"] < 0.01 < rows.stability_pvalue["steady"]
        assert abs(pd.Timestamp(rows.lead_changes["turns"]) - pd.Timestamp("2020-08-01")).days < 10
        assert rows.conditional_pvalue["fickle"] < 0.01 < rows.conditional_pvalue["steady"]
    assert "Stability p" in cli("summary", "cube", "--over-time", "--picture", "leads.svg").out
    assert "turns, p" in (tmp_path / "leads.svg").read_text()
    assert "Conditional p" in cli("summary", "cube", "--given", "regime", "--overall").out
    assert "promo" in cli("summary", "cube", "--given", "prom", code=2).err


def test_the_tests_over_time_hold_their_level_when_one_method_is_always_better():
    random = np.random.default_rng(1)
    losses = 1 + lfilter([1], [1, -0.4], random.normal(size=(1000, 120)))
    stable = [stats.fluctuation_test(own, 0 * own).pvalue < 0.05 for own in losses]
    given = [stats.conditional_test(own, 0 * own, random.normal(size=120)) < 0.05 for own in losses]
    assert 0.02 < np.mean(stable) < 0.07  # it is a little conservative under autocorrelation
    assert 0.03 < np.mean(given) < 0.07


def test_the_public_calibrated_tests_are_the_summarys(cube):
    losses = group(cube, "summary").cost.sel(series="c").to_pandas().T.dropna()
    rows = read_summary(cube, series="c").set_index("method")
    test = stats.calibrated_diebold_mariano(losses.wpf, losses.saa)
    assert (test.statistic, test.pvalue) == pytest.approx(
        tuple(rows.loc["wpf", ["dm_statistic", "dm_pvalue"]])
    )
    np.testing.assert_allclose(stats.calibrated_confidence_set(losses).pvalues, rows.mcs_pvalue)
    with pytest.raises(ValueError, match="needs 8 periods"):
        stats.calibrated_confidence_set(losses[:5])
