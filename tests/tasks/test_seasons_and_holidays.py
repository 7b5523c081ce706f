"""Several seasons, a year by the date, and public holidays."""

import numpy as np
import pandas as pd
import pytest

from journeys import cube_of, starter
from storage import InputError
from support import assert_same_cube, group
from tasks.prepare.stage import prepare
from tasks.sweep.file import load_sweep
from wpfmodels.bases.holt_winters import HoltWinters
from wpfmodels.bases.last import Last
from wpfmodels.bases.regressor import Regressor
from wpfmodels.bases.structural import Structural
from wpfmodels.calendars import TIME, Calendar
from wpfmodels.seasons import lengths
from wpfmodels.series import Series
from wpfmodels.timeline import Timeline

STEPS = np.array([1, 5])


def noisy(times):
    return pd.DataFrame({"y": np.random.default_rng(0).normal(100, 1, len(times))}, times)


def forecasts(base, times, frequency, values):
    timeline = Timeline(times.to_numpy().astype(TIME), Calendar.of(frequency))
    return base.forecasts(Series.on(timeline, values[:, None]), values, STEPS)


def sweep(method, horizons=(1,), **data):
    problem = {"kind": "forecast", "horizons": list(horizons)}
    methods = {"errors": {"model": "saa", **method}}
    return {"data": data, "problem": problem, "backtest": {"train": 30}, "methods": methods}


def holidays(frame, horizons=(1,), **data):
    series = prepare(load_sweep(sweep({}, horizons, **data)), frame).dataset.panel[0].series
    known = series.covariates
    return pd.DataFrame(known.values, series.periods.labels, known.names)


def test_weeks_keep_their_iso_number_through_long_years():
    mondays = pd.date_range("2000-01-03", periods=1600, freq="7D")
    expected = np.minimum(mondays.isocalendar().week.to_numpy(int), 52) - 1
    for times, frequency in ((mondays, "1W"), (mondays.shift(6, "D"), "1W-SUN")):
        timeline = Timeline(times[:9].to_numpy().astype(TIME), Calendar.of(frequency))
        np.testing.assert_array_equal(timeline.places("year", 1600), expected)
    assert lengths("year, 7", Calendar.of("1D")) == (7, 365)


@pytest.mark.parametrize("base", [HoltWinters, Structural, Last, Regressor])
@pytest.mark.parametrize("season", ["24, 168", "year"])
def test_seasons_help_and_do_not_look_ahead(base, season):
    if season == "year":
        frequency, fewer, times = "1W", 52, pd.date_range("2001-01-01", periods=900, freq="7D")
        pattern = np.where(times.isocalendar().week == 50, 80, 0)
    else:
        frequency, fewer, times = "1h", 24, pd.date_range("2024-01-01", periods=1500, freq="h")
        pattern = np.sin(times.hour.to_numpy() / 7.5) * np.where(times.day_of_week > 4, 5, 40)
    values = noisy(times).y.to_numpy() + pattern
    both, one = (forecasts(base(season=s), times, frequency, values) for s in (season, fewer))
    errors = [np.abs(each[-505:-5, 1] - values[-500:]).mean() for each in (both, one)]
    assert errors[0] < 0.9 * errors[1]
    early = forecasts(base(season=season), times[:400], frequency, values[:400])
    np.testing.assert_allclose(early, both[:401], rtol=1e-9)


def test_a_year_of_days_is_the_yearly_waves():
    days = pd.date_range("2020-01-01", periods=200)
    bases = Structural(season="7, year"), Structural(season=7, yearly=6)
    np.testing.assert_array_equal(*(forecasts(b, days, "1D", noisy(days).y.values) for b in bases))


def test_a_swept_season_mixes_numbers_and_text(tmp_path):
    frame = noisy(pd.date_range("2024-01-01", periods=60))
    method = {"base": "holt_winters", "unlike_season": 0.5, "season": [7, "year,7", "7, 14"]}
    cube = cube_of(sweep(method), tmp_path / "cube", frame)
    assert group(cube, "methods/errors").season.values.tolist() == ["7", "7, year", "7, 14"]
    with pytest.raises(InputError, match="give the method a new name"):
        cube_of(sweep(method | {"season": [7, 14]}), cube, frame)


@pytest.mark.parametrize(
    ("method", "data", "message"),
    [
        ({"base": "last", "season": "year"}, {}, "needs dates"),
        ({"model": "naive", "season": "year"}, {}, "needs dates"),
        ({"base": "last", "season": "7; 14"}, {}, "between commas"),
        ({}, {"holidays": "DE"}, "needs dates"),
        ({}, {"holidays": "Atlantis"}, "ISO code"),
        ({}, {"holidays": "DE-XX"}, "choose from BB, BE, BW"),
    ],
)
def test_refusals(method, data, message):
    with pytest.raises(InputError, match=message):
        prepare(load_sweep(sweep(method, **data)), noisy(range(50)))


def test_holidays_reach_the_furthest_horizon():
    frame = noisy(pd.date_range(end="2024-12-22", periods=50))
    table = holidays(frame, (1, 16), holidays="de-bw")
    days = {name: table.index[flags == 1].day.tolist() for name, flags in table.items()}
    assert days == {
        "public_holiday": [25, 26, 1, 6],
        "before_holiday": [24, 31, 5],
        "after_holiday": [27, 2, 7],
    }


def test_hours_go_by_the_local_day():
    frame = noisy(pd.date_range("2024-10-01", periods=120, freq="h", tz="UTC"))
    flags = holidays(frame, holidays="DE", timezone="Europe/Berlin").public_holiday
    assert list(flags.index[flags == 1]) == list(
        pd.date_range("2024-10-02 22:00", periods=24, freq="h")
    )


@pytest.mark.parametrize(
    ("frequency", "label", "count"),
    [("W-MON", "2024-12-23", 2), ("W-SUN", "2024-12-29", 2), ("ME", "2024-05-31", 3)],
)
def test_longer_periods_count_their_holidays(frequency, label, count):
    frame = noisy(pd.date_range(end="2025-02-01", periods=50, freq=frequency))
    assert holidays(frame, holidays="DE").loc[label].tolist() == [count]


def test_a_holiday_is_forecast_and_a_grown_cube_equals_a_fresh_one(tmp_path):
    frame = noisy(pd.date_range("2024-01-01", "2024-10-02"))
    frame.loc[["2024-01-01", "2024-03-29", "2024-04-01", "2024-05-01", "2024-05-09"], "y"] = 20
    frame.loc["2024-05-20", "y"] = 20
    tables = sweep({"base": "structural", "unlike_covariate": 0.1}, (1, 2), holidays="DE")
    cube_of(tables, tmp_path / "grown", frame[:-3])
    grown, fresh = (cube_of(tables, tmp_path / name, frame) for name in ("grown", "fresh"))
    assert_same_cube(grown, fresh)
    coming = group(fresh, "methods/errors").decision.isel(origin=-1).values.ravel()
    np.testing.assert_allclose(coming, [20, 100], atol=6)
    methods = starter(frame, keys={"data.holidays": "DE"}, problem="forecast")["methods"]
    assert "unlike_covariate" in methods["smoothing"]
