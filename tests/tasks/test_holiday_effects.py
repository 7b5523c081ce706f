"""Holidays that move, days that are always shut, and covariates that are known only afterwards."""

import pandas as pd
import pytest

from journeys import assert_same_decisions, cube_of, recommended, scores, starter
from support import CASES, sweep_of

pytestmark = pytest.mark.slow


def answer(tmp_path, name, horizon, **options):
    path = CASES / f"{name}.csv"
    cube = cube_of(starter(path, horizon=horizon, **options), tmp_path, path)
    return recommended(cube).set_index("period")


def test_easter_is_forecast_in_the_week_in_which_it_falls(tmp_path):
    rows = answer(tmp_path, "easter-weekly", 8, keys={"holidays": "GB-ENG"})
    rows = rows.query("item == 'eggs'").forecast
    by_day = dict(zip(rows.index.strftime("%m-%d"), rows, strict=True))
    weeks = [by_day[day] for day in ("03-17", "04-07", "04-14")]
    assert weeks == pytest.approx([900, 1440, 2700], rel=0.08)


def test_the_lunar_new_year_falls_as_it_did_before(tmp_path):
    rows = answer(tmp_path, "new-year-daily", 28, keys={"holidays": "CN"}).forecast
    assert rows.nsmallest(5).between(60, 100).all()
    assert rows.median() > 350


@pytest.mark.parametrize(
    ("name", "region", "horizon"), [("shut-holidays", "DE", 4), ("trading-days", "US", 6)]
)
def test_a_day_that_is_always_shut_gets_no_row(tmp_path, name, region, horizon):
    import holidays

    days = answer(tmp_path, name, horizon, keys={"holidays": region}).index
    closed = holidays.country_holidays(region)
    assert len(days) == horizon
    assert [day for day in days if day in closed] == []
    assert any(day in closed for day in pd.date_range(days[0] - pd.Timedelta(days=4), days[-1]))


def test_the_backtest_knows_no_more_of_a_covariate_than_tonight_does(tmp_path):
    rows = answer(tmp_path, "past-only", 3, covariates="customers")
    assert rows.lower.max() < 2100
    assert rows.upper.min() > 3500
    assert scores(tmp_path).coverage["blend"].mean() > 0.8


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("new-year-daily", {"holidays": "CN", "holiday_effects": True}),
        ("past-only", {"covariates": ["customers"], "past_covariates": ["customers"]}),
    ],
)
def test_later_data_moves_no_decision(tmp_path, name, keys):
    frame = pd.read_csv(CASES / f"{name}.csv", index_col=0, parse_dates=True)
    methods = {"errors": {"model": "saa", "base": "structural", "season": 7}}
    backtest = {"warm_up": 0.6, "train": 0.7}
    sweep = sweep_of(
        "forecast", methods, data=keys, problem={"horizons": [1, 3]}, backtest=backtest
    )
    changed = frame.copy()
    changed.iloc[-20:] *= 7
    real, other = (cube_of(sweep, tmp_path / n, f) for n, f in (("a", frame), ("b", changed)))
    assert_same_decisions(real, [other], methods, frame.index[-20])
