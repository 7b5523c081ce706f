"""A forecast says which period it is for, on the data's clock, and which series it leaves out."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import flows
from support import CASES, DIRECT, run, sweep_of
from tasks.answer.forecast import forecasts
from tasks.reduce.results import Results

BERLIN = "Europe/Berlin"
SAA = {"saa": {"model": "saa"}}


@pytest.fixture
def cube_of(tmp_path):
    """Run a small sweep on series that are given by their stamps."""

    def call(stamps, horizons=(1,), **data):
        stamps = stamps if isinstance(stamps, dict) else {"only": stamps}
        rows = [pd.DataFrame({"item": name, "time": times}) for name, times in stamps.items()]
        frame = pd.concat(rows, ignore_index=True)
        frame["sales"] = np.random.default_rng(0).poisson(30, len(frame))
        frame.to_csv(tmp_path / "data.csv", index=False)
        data = {"path": str(tmp_path / "data.csv"), "time": "time", "series": "item", **data}
        tables = {"problem": {"horizons": list(horizons)}, "backtest": {"short_series": "skip"}}
        run(sweep_of("forecast", SAA, data=data, **tables), tmp_path / "cube")
        return tmp_path / "cube"

    return call


def until(end, freq="D", periods=40, tz=None):
    return pd.date_range(end=end, periods=periods, freq=freq, tz=tz)


def table(cli, *arguments):
    return pd.read_csv(io.StringIO(cli(*arguments, "--format", "csv").out))


def periods(cli, cube):
    return table(cli, "forecast", cube, "--recommended").period.tolist()


def recommended(cube, **options):
    frame = flows.read_forecast(cube, recommended=True, **options)
    return frame["item"].tolist(), " ".join(frame.attrs["notes"])


def test_midnight_keeps_its_clock_among_hours(cli, cube_of):
    cube = cube_of(until("2024-05-01 22:00", "h"), horizons=(1, 2))
    assert periods(cli, cube) == ["2024-05-01T23:00:00", "2024-05-02T00:00:00"]
    assert "2024-05-02T00:00:00" in cli("forecast", cube).out
    records = json.loads(cli("query", cube, "--format", "json").out)
    assert {len(record["origin"]) for record in records} == {19}


def test_a_lone_midnight_keeps_its_clock_where_periods_are_hours(cli, cube_of):
    assert periods(cli, cube_of(until("2024-05-01 23:00", "h"))) == ["2024-05-02T00:00:00"]


def test_days_stay_dates(cli, cube_of):
    assert periods(cli, cube_of(until("2024-05-01"))) == ["2024-05-02"]


def test_periods_are_in_the_datas_zone_in_every_format(cli):
    source = CASES / "hourly-offsets.csv"
    run(sweep_of("forecast", SAA, data={"timezone": BERLIN}), "cube", source)
    assert periods(cli, "cube")[0] == "2024-11-04T00:00:00+01:00"
    cli("forecast", "cube", "--out", "next.parquet")
    for frame in (pd.read_parquet("next.parquet"), flows.read_forecast("cube")):
        assert str(frame.period.dt.tz) == BERLIN
        assert frame.origin[0].isoformat() == "2024-11-03T23:00:00+01:00"
    weights = table(cli, "query", "cube", "--weights")
    assert weights.observation.tolist() == pd.read_csv(source).time.tolist()


def test_without_a_named_zone_the_last_offset_is_shown(cli, cube_of):
    cube = cube_of(until("2024-10-27 23:00", "h", tz=BERLIN))
    assert periods(cli, cube) == ["2024-10-28T00:00:00+01:00"]


@pytest.mark.parametrize(
    ("last", "freq", "zone", "coming"),
    [
        ("2024-10-27", "D", BERLIN, "2024-10-28T00:00:00+01:00"),
        ("2024-03-31", "D", BERLIN, "2024-04-01T00:00:00+02:00"),
        ("2024-03-25", "W-MON", BERLIN, "2024-04-01T00:00:00+02:00"),
        ("2024-03-01", "MS", BERLIN, "2024-04-01T00:00:00+02:00"),
        ("2024-03-30 09:00", "D", BERLIN, "2024-03-31T09:00:00+02:00"),
        ("2024-10-27 12:00", "D", "UTC", "2024-10-28T13:00:00+01:00"),
    ],
)
def test_long_periods_keep_their_time_of_day_across_a_clock_change(
    cli, cube_of, last, freq, zone, coming
):
    stamps = until(last, freq, tz=zone).tz_convert("UTC")
    assert periods(cli, cube_of(stamps, timezone=BERLIN)) == [coming]


def test_days_cut_on_the_wall_clock_are_dates(cli, cube_of):
    stamps = until("2024-10-27 23:00", "h", 40 * 24 + 1, BERLIN)
    cube = cube_of(stamps, timezone=BERLIN, frequency="1D", duplicates="sum")
    assert periods(cli, cube) == ["2024-10-28"]


@pytest.mark.parametrize(
    ("day", "coming"),
    [
        ("2024-03-31", ["01:00:00+01:00", "03:00:00+02:00"]),
        ("2024-10-27", ["01:00:00+02:00", "02:00:00+02:00", "03:00:00+01:00"]),
    ],
)
def test_wall_clock_hours_that_are_skipped_or_repeated(cli, cube_of, day, coming):
    cube = cube_of(until(day, "h"), horizons=(1, 2, 3), timezone=BERLIN)
    assert periods(cli, cube) == [f"{day}T{time}" for time in coming]


def test_an_old_cube_takes_its_zone_from_its_sweep(cube_of):
    results = Results(cube_of(until("2024-11-03 23:00", "h", tz=BERLIN), timezone=BERLIN))
    results.data.attrs.pop("zone", None)
    answer = forecasts(results, only_recommended=True)
    frame, notes = answer.frame, answer.notes
    assert frame.period[0].isoformat() == "2024-11-04T00:00:00+01:00"
    assert "taken to have offsets" in notes[0]


@pytest.mark.slow
def test_an_item_that_has_ended_gets_no_order(cli):
    cli("init", CASES / "new-and-ended-items.csv", "--problem", "newsvendor")
    cli("run", "sweep.toml", "--out", "cube", *DIRECT)
    said = cli("forecast", "cube", "--recommended", "--format", "csv")
    items = set(pd.read_csv(io.StringIO(said.out)).item_id)
    assert "steady" in items
    assert "ended" not in items
    assert "'ended' at 2024-04-29" in said.err
    assert "new3" in items or "'new3'" in said.err


def test_late_series_keep_their_rows_and_ended_or_short_ones_are_named(cube_of):
    ends = {"a": "2024-05-10", "b": "2024-05-09", "c": "2024-05-07", "d": "2024-05-06"}
    stamps = {name: until(end) for name, end in ends.items()}
    cube = cube_of({**stamps, "e": until("2024-05-10", periods=5)})
    items, notes = recommended(cube)
    assert items == ["a", "b", "c"]
    for words in ("'b' for 2024-05-10", "'c' for 2024-05-08", "'d' at 2024-05-06", "'e'"):
        assert words in notes
    assert "'a'" not in notes
    assert recommended(cube, series="a") == (["a"], notes)  # the publication's own notes


def test_a_series_that_has_ended_can_still_be_asked_for(cube_of):
    cube = cube_of({"old": until("1990-01-01", "YS"), "new": until("2020-01-01", "YS")})
    items, notes = recommended(cube)
    assert items == ["new"]
    assert "--series" in notes
    items, notes = recommended(cube, series="old")
    assert items == ["old"]
    assert "'old' at 1990-01-01" in notes
    assert set(flows.read_forecast(cube).series) == {"old", "new"}


def test_each_series_is_judged_on_its_calendar(cube_of):
    stamps = {name: until("2024-11-01", "MS", 600) for name in "ab"}
    cube = cube_of({**stamps, "year": until("2023-01-01", "YS"), "gone": until("2015-01-01", "YS")})
    items, notes = recommended(cube)
    assert sorted(items) == ["a", "b", "year"]
    assert "'year'" not in notes


@pytest.mark.parametrize("gaps", ["ignore", "fill"])
def test_a_stray_future_row_ends_no_other_series(cube_of, gaps):
    days = until("2024-05-10")
    stray = days.append(pd.DatetimeIndex(["2025-05-10"]))
    items, notes = recommended(cube_of({"a": days, "b": days, "c": stray}, gaps=gaps))
    assert items == ["a", "b", "c"]
    assert "'c' at 2025-05-10" in notes
    assert "'a'" not in notes


@pytest.mark.parametrize("only_recommended", [False, True])
def test_forecast_repeats_what_was_assumed(cube_of, monkeypatch, only_recommended):
    results = Results(cube_of(until("2024-05-10")))
    results.attrs["input"]["assumptions"] = ["The shop is taken to be open."]
    monkeypatch.setattr("tasks.answer.forecast.outdated_notes", lambda attrs: ["Run it again."])
    notes = forecasts(results, only_recommended=only_recommended).notes
    assert notes == ["Run it again.", "The shop is taken to be open."]


def test_a_range_of_origins_is_meant_in_the_datas_zone(cube_of):
    cube = cube_of(until("2024-05-01 22:00", "h", tz="Asia/Tokyo"), timezone="Asia/Tokyo")
    for text in ("2024-05-01T20:00", "2024-05-01T11:00Z"):
        origins = flows.read_query(cube, first=text).origin
        assert origins.min() == pd.Timestamp("2024-05-01 20:00", tz="Asia/Tokyo")
