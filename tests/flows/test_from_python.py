"""Answers in the user's terms."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import flows
from storage import InputError
from support import drifting, readings, run, sweep_of

NAIVE = {"naive": {"model": "naive"}}


def forecast_of(tmp_path, frame, problem, methods=NAIVE, backtest=(), **data):
    run(
        sweep_of(methods=methods, problem=problem, data=data, backtest=dict(backtest)),
        tmp_path / "cube",
        frame,
    )
    return flows.read_forecast(tmp_path / "cube")


@pytest.mark.parametrize("transform", ["none", "log", "boxcox", "diff", "return", "log_return"])
def test_no_change_is_forecast_in_the_datas_units(tmp_path, transform):
    frame, horizons = drifting(), {"kind": "forecast", "horizons": [1, 2]}
    answer = forecast_of(tmp_path, frame, horizons, transform=transform, scale=0.01)
    np.testing.assert_allclose(answer.forecast, np.tile(frame.values[-1], 2))
    assert answer.period.astype(str).tolist() == ["2018-05-01"] * 2 + ["2018-06-01"] * 2
    changes = transform in ("diff", "return", "log_return")
    assert (answer.forecast_lower < answer.forecast_upper).tolist() == [True] * 2 + [
        not changes
    ] * 2
    assert any("empty" in note for note in answer.attrs["notes"]) == changes


def test_doubled_prices_reuse_their_returns_and_double_the_forecast(tmp_path):
    first, second = (
        forecast_of(tmp_path, k * drifting(), {"kind": "regression"}, transform="return")
        for k in (1, 2)
    )
    np.testing.assert_allclose(second.forecast, 2 * first.forecast)


def test_a_weekly_baseline_comes_back_and_a_weekend_is_skipped(tmp_path):
    days = pd.bdate_range("2024-01-01", periods=60)
    frame = pd.DataFrame({"x": 10.0 * days.day_of_week + 1 + np.arange(60) // 30}, days)
    split = {"warm_up": 20, "train": 30}
    (row,) = forecast_of(
        tmp_path, frame, {"kind": "forecast"}, NAIVE, split, baseline_days=10
    ).itertuples()
    assert (row.period, row.forecast) == (pd.Timestamp("2024-03-25"), 2)


def test_a_distribution_is_recommended_in_one_row(tmp_path):
    answer = forecast_of(
        tmp_path, readings(), {"kind": "distribution"}, period="1D", transform="log"
    )
    np.testing.assert_allclose(answer.forecast, np.exp(answer.value))
    (row,) = flows.read_forecast(tmp_path / "cube", recommended=True, quantile=0.95).to_dict(
        "records"
    )
    median, high = answer.forecast[[2, 4]]
    assert row == {
        "period": pd.Timestamp("2021-04-10"),
        "forecast": median,
        "q0.5": median,
        "q0.95": high,
        "method": "naive",
    }


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    keys = [(store, item) for store in ("007", "<b>/$x$") for item in ("=bread", "milk", "tea")]
    parts = {key: drifting(columns=1, seed=k).round() for k, key in enumerate(keys)}
    frame = pl.from_pandas(pd.concat(parts, names=["store", "item"]).reset_index())
    frame = frame.with_columns(pl.col("month").cast(pl.Date))
    sweep = flows.starter_sweep(frame.lazy(), problem="newsvendor", keys={"problem.lead_time": 2})
    sweep["output"]["report"] = False
    return flows.run_sweep(
        sweep, tmp_path_factory.mktemp("shop") / "cube", direct=True, workers=1
    ), keys


def test_the_orders_have_the_users_keys(cli, shop):
    result, keys = shop
    orders = flows.read_forecast(result.cube, recommended=True)
    assert list(orders) == ["store", "item", "period", "period_end", "forecast", "method"]
    assert list(zip(orders.store, orders.item, strict=True)) == keys
    assert (
        orders.forecast.tolist()
        == flows.read_forecast(result.cube, method=orders.method[0]).value.tolist()
    )
    line = cli("forecast", result.cube, "--recommended", "--format", "csv").out.splitlines()[1]
    assert line.startswith("007,'=bread,2018-05-01,2018-06-01,")


def test_a_blend_that_the_tests_rule_out_is_not_recommended(tmp_path):
    methods = {**NAIVE, "saa": {"model": "saa"}}
    for mixed, chosen in (("saa", "naive"), ("naive", "blend")):
        methods["blend"] = {"model": "blend", "of": mixed}
        forecast_of(tmp_path, drifting(90, 1).cumsum(), {"kind": "forecast"}, methods)
        assert flows.read_forecast(tmp_path / "cube", recommended=True).method.item() == chosen


def test_frames_say_what_the_commands_say(cli, shop):
    cube = shop[0].cube
    for frame, arguments in (
        (
            flows.read_summary(cube, by="store", baseline="saa"),
            ("summary", "--by", "store", "--baseline", "saa"),
        ),
        (
            flows.read_query(
                cube, where={"penalty": [10]}, first=pd.Timestamp("2018-01-01"), top=1
            ),
            ("query", "--where", "penalty=10", "--from", "2018", "--top", 1),
        ),
    ):
        printed = pd.DataFrame(json.loads(cli(*arguments, cube, "--format", "json").out))
        pd.testing.assert_frame_equal(
            frame.reset_index(drop=True), printed.fillna(np.nan), check_dtype=False
        )
    assert "Over 6 series" in flows.read_summary(cube).attrs["verdict"]
    with pytest.raises(InputError, match="Did you mean 'mean'"):
        flows.read_query(cube, reduce="meen")


@pytest.mark.slow
def test_a_notebook_shows_tables_and_figures(tmp_path, shop):
    assert "<td>blend</td>" in shop[0]._repr_html_()
    named = run(sweep_of(methods={"<img>$": {"model": "saa"}}), tmp_path / "cube", drifting())
    assert "<td>&lt;img&gt;<span>$</span></td>" in named._repr_html_()
    figures = flows.report_figures(shop[0].cube)
    assert list(figures)[:3] == ["Skill over the series", "Skill by store", "Skill by item"]
    assert "<svg" in figures["Skill by item"]._repr_svg_()


def test_the_drawn_orders_and_outcomes_are_the_real_ones(tmp_path):
    frame = drifting(columns=1)
    answer = forecast_of(tmp_path, frame, {"kind": "regression"}, transform="log_return")
    outcome, forecast, coming = (
        flows.report_figures(tmp_path / "cube")["Outcomes and forecasts"].axes[0].lines
    )
    np.testing.assert_allclose(outcome.get_ydata(), frame.a[outcome.get_xdata()])
    np.testing.assert_allclose(forecast.get_ydata(), frame.a[-len(forecast.get_ydata()) :])
    assert (coming.get_xdata()[0], coming.get_ydata()[0]) == (
        answer.period[0],
        pytest.approx(answer.forecast[0]),
    )
