"""`init` finds the seasons, and the recommended forecast follows them."""

import io
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from journeys import starter
from support import CASES, DIRECT


@pytest.fixture
def recommended(cli):
    def call(path, *flags):
        cli("init", path, *flags)
        cli("run", "sweep.toml", "--out", "cube", *DIRECT)
        printed = cli("forecast", "cube", "--recommended", "--format", "csv").out
        return pd.read_csv(io.StringIO(printed)).iloc[0]["forecast"]

    return call


def weeks(count, peak, seed=0, start="2019-01-07"):
    dates = pd.date_range(start, periods=count, freq="7D")
    in_peak = dates.isocalendar().week.isin([49, 50, 51]).to_numpy()
    noise = np.random.default_rng(seed).normal(0, 10, count)
    return pd.DataFrame({"date": dates, "y": 100 + np.where(in_peak, peak, 0) + noise})


def season_of(frame):
    return starter(frame, problem="forecast")["methods"]["smoothing"].get("season", 1)


@pytest.mark.slow
def test_a_december_peak(recommended):
    assert recommended(CASES / "weekly-december-peak.csv") == pytest.approx(260, abs=25)
    assert "holidays" not in Path("sweep.toml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--problem", "forecast")])
def test_closed_sundays(recommended, flags):
    assert recommended(CASES / "closed-sundays.csv", *flags) == 0
    offered = Path("sweep.toml").read_text().replace("# holidays", "holidays")
    assert "holidays" in tomllib.loads(offered)["data"]


@pytest.mark.slow
def test_a_peak_is_forecast_in_its_third_year(recommended):
    weeks(152, 120).to_csv("data.csv", index=False)
    assert recommended("data.csv", "--problem", "forecast") == pytest.approx(220, abs=35)


@pytest.mark.parametrize(("count", "unit"), [(108, 1), (156, 1e-6), (156, 1e6)])
def test_a_peak_in_two_or_three_years(count, unit):
    frame = weeks(count, 120)
    assert season_of(frame.assign(y=unit * frame.y)) == "year"


def test_noise_and_later_peaks_make_no_year():
    assert [season_of(weeks(156, 0, seed)) for seed in range(4)] == [1] * 4
    frame = weeks(156, 0)
    frame.loc[150:153, "y"] += 500
    assert season_of(frame) == 1


@pytest.mark.parametrize(("weekend", "season"), [(0, 24), (-30, "24, 168")])
def test_a_day_and_a_week(weekend, season):
    hours = pd.date_range("2024-01-01", periods=24 * 42, freq="h")
    day = 20 * np.sin(2 * np.pi * hours.hour.to_numpy() / 24)
    noise = np.random.default_rng(0).normal(0, 3, len(hours))
    values = 100 + day + np.where(hours.day_of_week > 4, weekend, 0) + noise
    assert season_of(pd.DataFrame({"time": hours, "y": values})) == season
