"""A clean run publishes its recommendation. The delivered file is right, or is left unchanged."""

import json
import resource

import numpy as np
import openpyxl
import pandas as pd
import pytest

from flows import read_forecast, read_summary, report_figures
from processes import object_store
from storage import InputError
from storage.cubes.address import location_of
from storage.cubes.lock import exclusive
from support import DIRECT, command, run, sweep_of, write_sweep

DAYS = pd.date_range("2024-01-01", periods=90)
METHODS = {
    "naive": {"model": "naive"},
    "window": {"model": "window", "size": [5, 20]},
    "blend": {"model": "blend"},
}


def sales(days, items=("a", "b", "=c")):
    sold = np.random.default_rng(0).poisson(50, (len(DAYS), len(items))).astype(float)
    wide = pd.DataFrame(sold, DAYS.rename("day"), pd.Index(items, name="item"))[:days]
    return wide.stack().rename("sold").reset_index()


def sweep(methods=METHODS, problem=None, **output):
    return sweep_of(methods=methods, problem=problem or {}, data={"series": "item"}, output=output)


def recommended(cube, **options):
    return read_forecast(cube, recommended=True, **options)


@pytest.mark.parametrize(
    "problem", [None, {"kind": "forecast", "horizons": [1, 3], "loss": "pinball"}]
)
def test_the_record_equals_fresh_work_and_is_read_during_a_run(tmp_path, problem):
    run(sweep(problem=problem), cube := tmp_path / "cube", sales(40))
    fresh = recommended(cube, quantile=0.5)
    with exclusive(location_of(cube)):
        pd.testing.assert_frame_equal(recommended(cube), fresh)
        assert recommended(cube, series="b")["item"].unique().tolist() == ["b"]


def test_a_failed_night_changes_nothing_and_no_blend_is_mixed_from_the_rest(tmp_path, cli):
    methods = METHODS | {"touchy": {"model": "faulty:Touchy", "marker": str(tmp_path / "fail")}}
    tables, orders = sweep(methods, forecast="orders.csv"), tmp_path / "orders.csv"
    run(tables, "cube", sales(29))
    before, told = orders.read_bytes(), recommended("cube")
    (tmp_path / "fail").touch()
    assert run(tables, "cube", sales(30)).failed
    assert orders.read_bytes() == before
    pd.testing.assert_frame_equal(recommended("cube"), told)
    assert "older than the cube's data" in recommended("cube").attrs["notes"][0]
    refused = cli(
        "forecast", "cube", "--recommended", "--method", "blend", "--out", "x.csv", code=1
    )
    assert "failed or are pending" in refused.err
    assert not (tmp_path / "x.csv").exists()
    assert "blend" not in set(read_forecast("cube").method)
    (tmp_path / "fail").unlink()
    run(tables, "cube", sales(30))
    assert set(pd.read_csv(orders).period) == {"2024-01-31"}
    assert recommended("cube").attrs["notes"] == []


def test_a_newer_file_is_noticed_before_any_run(tmp_path, cli):
    path = write_sweep(tmp_path / "sweep.toml", sweep(), sales(40).set_index("day"))
    cli("run", path, "--out", "cube", *DIRECT)
    assert "older" not in cli("forecast", "cube", "--recommended").out
    sales(41).to_csv("sweep.csv", index=False)
    assert "older than the data in its files" in cli("forecast", "cube", "--recommended").out


def test_what_was_published_outlasts_revisions_and_a_fresh_start(tmp_path, cli):
    tables, told = sweep(), {}
    tables["backtest"]["train"] = 0.7
    for days in (40, 40, 41, 44):
        run(tables, "cube", sales(days))
        told[days] = recommended("cube")
    run(tables, "cube", sales(45).assign(sold=lambda rows: rows.sold * 2), start_over=True)
    for date, days in (("2024-02-09", 40), (DAYS[40], 41), ("2024-02-12", 41), ("2024-02-13", 44)):
        pd.testing.assert_frame_equal(read_forecast("cube", as_of=date), told[days])
    assert "the one before" in cli("forecast", "cube", "--as-of", "2024-02-12").out
    assert "2024-02-09" in cli("forecast", "cube", "--as-of", "2024-02-08", code=2).err
    listed = json.loads(cli("status", "cube", "--format", "json").out)["publications"]
    assert [each["last_period"][-2:] for each in listed] == ["09", "10", "13", "14"]
    run(sweep(keep_publications=2), "cube", sales(46), start_over=True)
    assert "no publication 3" in cli("forecast", "cube", "--publication", 3, code=2).err
    assert "2024-02-15" in cli("forecast", "cube", "--publication", 4).out
    assert len(list((tmp_path / "cube/_run/published").iterdir())) == 2 * 3 + 1


def test_a_damaged_record_is_refused_and_the_next_run_replaces_it(tmp_path, cli):
    run(sweep(), "cube", sales(40))
    told = recommended("cube")
    (tmp_path / "cube/_run/published/000001.parquet").write_bytes(b"PAR1")
    assert "publication 1" in cli("forecast", "cube", "--recommended", code=1).err
    run(sweep(), "cube", sales(40))
    pd.testing.assert_frame_equal(recommended("cube"), told)


def test_each_format_is_delivered_and_text_stays_text(tmp_path):
    for ending, read in (("parquet", pd.read_parquet), ("xlsx", pd.read_excel)):
        run(sweep(forecast=str(tmp_path / f"orders.{ending}")), tmp_path / "cube", sales(40))
        rows, told = read(tmp_path / f"orders.{ending}"), recommended(tmp_path / "cube")
        pd.testing.assert_frame_equal(rows, told, check_dtype=False)
    cells = openpyxl.load_workbook(tmp_path / "orders.xlsx").active["A"]
    assert {cell.value: cell.data_type for cell in cells}["=c"] == "s"


def test_delivery_to_s3(tmp_path):
    with object_store(tmp_path) as store:
        run(sweep(forecast="s3://cubes/out/orders.csv"), tmp_path / "cube", sales(40))
        assert store.cat("cubes/out/orders.csv").count(b"2024-02-10") == 3


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("orders.txt", "format"),
        ("missing/orders.csv", "folder is missing"),
        ("cube/orders.csv", "inside the cube"),
        ("sales.csv", "reads as its data"),
    ],
)
def test_a_delivery_that_cannot_be_made_is_refused_before_the_work(tmp_path, cli, path, cause):
    sales(40).to_csv("sales.csv", index=False)
    with pytest.raises(InputError, match=cause):
        run(sweep(forecast=path), "cube", "sales.csv")
    assert not (tmp_path / "cube").exists()


def test_a_decision_for_a_past_period_is_not_delivered(tmp_path, cli):
    tables = sweep(forecast="orders.csv")
    tables["backtest"] = {"train": 25, "tuning": "ex_post", "origins": [25, 30]}
    with pytest.raises(InputError, match="was not written"):
        run(tables, "cube", sales(40))
    assert not (tmp_path / "orders.csv").exists()


def test_a_write_that_fails_leaves_the_old_file_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # the limit would cut byte code short too
    run(sweep(), tmp_path / "cube", sales(40))
    (orders := tmp_path / "orders.csv").write_text("last night's")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))

    command(
        "forecast", tmp_path / "cube", "--recommended", "--out", orders, code=2, preexec_fn=limit
    )
    assert orders.read_text() == "last night's"
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.slow
def test_live_costs_are_those_of_the_published_orders_and_a_jump_is_told(tmp_path, cli, capsys):
    tables, rows, expected = sweep(), sales(69), []
    rows.loc[rows.day >= DAYS[65], "sold"] += 25
    for days in range(60, 69):
        run(tables, "cube", rows[rows.day < DAYS[days]])
        told = recommended("cube").merge(rows.rename(columns={"day": "period"}))
        expected.append(
            np.maximum(told.forecast - told.sold, 4 * (told.sold - told.forecast)).sum()
        )
        assert ("has left the backtest's range" in capsys.readouterr().err) == (days > 65)
    live = read_summary("cube", live=True)
    np.testing.assert_allclose(live.live_cost, expected[:-1])
    run(tables, "first", rows[rows.day < DAYS[60]])
    promised = read_summary("first").query(f"method == '{live.method[0]}'").score.sum()
    assert live.promised_cost[0] == pytest.approx(promised)
    assert "has left" in cli("summary", "cube", "--live").out
    assert "What the published decisions cost" in report_figures("cube")
