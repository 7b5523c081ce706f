"""A summary's figures are of the slice that was asked for, and agree with each other."""

import numpy as np
import pandas as pd
import pytest

from flows import read_forecast, read_summary
from support import drifting, run, sweep_of
from tasks.answer.summary import requested_summary
from tasks.reduce.printouts import counts_table, leaderboard_printouts, leaderboard_table
from tasks.reduce.results import Results
from tasks.reduce.verdict import interval_text
from tasks.report.contents import contents
from wpfmodels.stats.saving import Saving

pytestmark = pytest.mark.slow
WINDOWS = {"saa": {"model": "saa"}, "window": {"model": "window", "size": [1, 3, 8, 20]}}
FIGURES = ["score", "difference", "standard_error", "dm_pvalue", "parameters"]


def shops(**sales):
    table = pd.DataFrame(sales).rename_axis(index="day", columns="shop")
    table.index = pd.date_range("2024-01-01", periods=len(table), name="day")
    return table.stack().dropna().rename("sold").reset_index()


def calm_then_rising(periods=60):
    return (
        50 + np.random.default_rng(0).normal(size=periods) + 3 * (np.arange(periods) - 40).clip(0)
    )


@pytest.mark.parametrize("tune_by", ["series", "panel"])
def test_ex_post_tunes_a_span_of_origins_on_that_span(tmp_path, tune_by):
    sales = shops(a=calm_then_rising(), b=2 * calm_then_rising())

    def cube(name, origins):
        split = {"origins": origins, "warm_up": None, "train": 25}
        backtest = {**split, "tuning": "ex_post", "tune_by": tune_by}
        sweep = sweep_of(methods=WINDOWS, data={"series": "shop"}, backtest=backtest)
        run(sweep, tmp_path / name, sales)
        return tmp_path / name

    sliced = read_summary(cube("all", list(range(25, 60))), last="2024-02-07")
    alone = read_summary(cube("early", list(range(25, 39))))
    pd.testing.assert_frame_equal(sliced[FIGURES], alone[FIGURES])


def test_ex_post_tunes_some_series_on_those_series_but_forecasts_as_before(tmp_path):
    calm = 50 + np.random.default_rng(1).normal(size=60)
    backtest = {"tuning": "ex_post", "tune_by": "panel"}
    sweep = sweep_of(methods=WINDOWS, data={"series": "shop"}, backtest=backtest)
    run(sweep, both := tmp_path / "both", shops(calm=calm, falling=500.0 - 8 * np.arange(60)))
    run(sweep, tmp_path / "alone", shops(calm=calm))
    sliced, alone = read_summary(both, series="calm"), read_summary(tmp_path / "alone")
    pd.testing.assert_frame_equal(sliced[FIGURES], alone[FIGURES])
    settings = read_forecast(both, method="window").set_index("series").setting
    assert settings["calm"] != f"size={alone.parameters[1]['size']}"
    assert read_forecast(both, method="window", series="calm").setting[0] == settings["calm"]


@pytest.mark.slow
def test_a_series_that_is_left_out_is_in_no_figure(tmp_path):
    random = np.random.default_rng(0)
    old = {name: random.poisson(20, 90).astype(float) for name in "abcd"}
    new = np.append(np.full(84, np.nan), [5, 5, 5, 900, 2000, 4000])
    methods = {
        "naive": {"model": "naive", "season": 7},
        "saa": {"model": "saa"},
        "window": {"model": "window", "size": 20},
    }
    backtest = {"train": "2024-02-20", "warm_up": None, "short_series": "forecast"}
    sweep = sweep_of("inventory", methods, data={"series": "shop"}, backtest=backtest)
    shown = []
    for name, sales in {"with": shops(**old, new=new), "without": shops(**old)}.items():
        run(sweep, tmp_path / name, sales)
        results = Results(tmp_path / name)
        summary = requested_summary(results, spa=False)
        report = contents(results, summary)
        tables = leaderboard_table(summary), counts_table(summary), report.worst
        shown.append([*(table.rows for table in tables), [s.name for s in report.sections]])
        assert any("left out" in note for note in summary.overall_notes) == (name == "with")
    assert shown[0] == shown[1]


@pytest.fixture(scope="module")
def walks(tmp_path_factory):
    """Wandering series, on which the methods keep their order, and there are many to pick from."""
    cube = tmp_path_factory.mktemp("walks") / "cube"
    methods = {"naive": {"model": "naive"}, "saa": {"model": "saa"}}
    methods |= {f"last_{size}": {"model": "window", "size": size} for size in (2, 3, 4, 6, 9, 14)}
    sweep = sweep_of(
        "forecast", methods, data={"each_column": True}, backtest={"baseline": "naive"}
    )
    run(sweep, cube, drifting(120, 3) + 0.1 * np.arange(120)[:, None])
    return cube


def test_every_interval_has_width(walks):
    board = read_summary(walks, overall=True)
    assert (board.win_rate_low < board.win_rate_high).all()
    assert not (board.skill_low == board.skill_high).any()


def test_an_interval_is_written_with_ends_that_differ():
    assert interval_text(Saving(0.562, 0.5618, 0.5622)) == "56.18% to 56.22%"
    assert interval_text(Saving(12.34, 12.31, 12.34, False)) == "12.31 to 12.34"
    assert interval_text(Saving(0.0, 0.0, 0.0)) == "exactly 0.0%"


@pytest.mark.parametrize(
    ("options", "reason"),
    [({}, "widened"), ({"baseline": "last_4"}, "against the baseline, last_4")],
)
def test_a_pvalue_that_disagrees_with_its_interval_is_explained(walks, options, reason):
    board = read_summary(walks, overall=True, by_horizon=False, **options)
    holds_zero = (board.saving_low <= 0) & (board.saving_high >= 0)
    assert (holds_zero & (board.dm_pvalue < 0.1)).any()
    (table,) = leaderboard_printouts(requested_summary(Results(walks, **options), overall=True))
    for notes in board.attrs["notes"], table.notes:
        assert any("DM p" in note and reason in note for note in notes)


def test_a_classical_error_is_of_the_tested_score(tmp_path):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.05, (90, 3)), columns=[*"abc"])
    methods = {"saa": {"model": "saa"}, "naive": {"model": "naive"}}
    run(sweep_of("portfolio", methods, backtest={"dm_lag": 0}), tmp_path / "cube", returns)
    row = read_summary(tmp_path / "cube", spa=False).iloc[1]
    assert row.difference / row.standard_error == pytest.approx(row.dm_statistic, rel=0.01)
