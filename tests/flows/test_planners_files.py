"""Planners' exports give the right recommendation, and `init` stops where it cannot tell."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import layouts
from flows import starter_sweep
from journeys import cube_of, recommended, starter
from storage import InputError
from support import CASES, by_name
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep

WEEKS = pd.date_range("2022-01-03", periods=60, freq="W-MON")
# For each file: its coming period, and the range of each series' forecast.
RIGHT = {
    "holiday-0-a-b.csv": ("2024-10-03", [(28, 45)]),
    "planned-price.csv": ("2024-07-01", [(255, 305)]),
    "same-file-name/*/sales.csv": ("2025-02-24", [(20, 27), (200, 225)]),
    "fiscal-13-periods.csv": ("2024-P01", [(195, 235)]),
    "fiscal-445.csv": ("2025-06-29", [(1200, 1300)]),
    "month-dot-year.csv": ("2024-01-01", [(465, 535)]),
    "yearweek-number.csv": ("2023-01-02", [(85, 135)]),
    "yearweek-dash.csv": ("2023-01-02", [(85, 135)]),
    "klines-no-header.csv": ("2025-03-01", [(56.5, 57.7)]),
    "klines-ms-then-us.csv": ("2025-03-01", [(56.5, 57.7)]),
    "bars-polish.csv": ("2024-07-29", [(200, 203)]),
    "eurostat-sdmx.csv": ("2025-01-01", [(570, 630), (790, 870), (330, 380)]),
    "eurostat-flags.tsv": ("2025-01-01", [(570, 630), (790, 870), (330, 380)]),
    "shop-orders.csv": ("2024-10-16", [(5, 11), (5, 11)]),
    "lines.jsonl": ("2025-02-10", [(38, 50)]),
}


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.slow
@pytest.mark.parametrize("name", RIGHT)
def test_an_export_gives_the_right_recommendation(tmp_path, name):
    source, (period, ranges) = str(CASES / name), RIGHT[name]
    rows = recommended(cube_of(starter(source), tmp_path / "cube", source))
    assert {str(label)[:10] for label in rows["period"]} == {period}
    for forecast, (low, high) in zip(rows["forecast"], ranges, strict=True):
        assert low < forecast < high


def test_partitioned_parquet_is_read_like_the_folders_of_csv(tmp_path):
    files = {path.parent.name[6:]: pd.read_csv(path) for path in CASES.glob("same-file-name/*/*")}
    panel = pd.concat(files, names=["store"]).reset_index("store")
    panel.to_parquet(tmp_path / "sales", partition_cols=["store"], index=False)
    (tmp_path / "sales/_SUCCESS").touch()
    expected = layouts.recommendation(str(CASES / "same-file-name"), {})
    assert [row[0] for row in expected] == ["north", "south"]
    assert layouts.recommendation(str(tmp_path / "sales"), {}) == expected


@pytest.mark.drill
def test_any_mix_of_forms_gives_the_plain_recommendation():
    for seed in range(40):
        layouts.try_mix(seed)


def understood(source, **options):
    """Return init's [data], and each series that it prepares."""
    sweep = starter_sweep(source, **options)
    return sweep["data"], by_name(load_dataset(load_sweep(sweep), source))


# Keys


def test_a_stated_file_key_keeps_namesakes_apart_unless_they_follow_each_other(tmp_path, random):
    frame = pd.DataFrame({"week": WEEKS, "units": random.poisson(20, 60)})
    for name, rows in {"a/x": frame, "b/x": frame, "a/y": frame[:30], "b/y": frame[30:]}.items():
        layouts.write_table(rows, tmp_path / name, "csv")
    series = understood(str(tmp_path / "*/*.csv"), series="file")[1]
    assert {name: len(rows) for name, rows in series.items()} == {"a/x": 60, "b/x": 60, "y": 60}


@pytest.mark.parametrize(("pieces", "keys"), [("shop", ["file", "item"]), ("month", "item")])
def test_order_lines_are_summed_within_a_file_only_if_files_share_their_days(
    tmp_path, random, pieces, keys
):
    days = random.choice(pd.date_range("2024", periods=90), 2000)
    lines = pd.DataFrame({"date": days, "item": random.choice(["a", "b"], 2000), "qty": 1})
    by = random.choice(["north", "south"], 2000) if pieces == "shop" else lines.date.dt.month_name()
    for name, rows in lines.groupby(by):
        layouts.write_table(rows, tmp_path / name, "csv")
    data, series = understood(str(tmp_path))
    assert data["series"] == keys
    assert sum(rows[0].sum() for rows in series.values()) == 2000


def test_a_sparse_panel_finds_its_key_by_the_values(random):
    rows = [(day, 7000 + item) for item in range(60) for day in random.choice(WEEKS, 9, False)]
    frame = pd.DataFrame(rows, columns=["nap", "cikk"]).assign(darab=random.poisson(9, 540))
    assert understood(frame)[0]["series"] == "cikk"


def test_a_date_gives_way_to_one_under_which_no_time_repeats(random):
    frame = pd.DataFrame({"date": WEEKS.to_period("M").start_time, "wk": WEEKS})
    data, series = understood(frame.assign(y=random.poisson(20, 60)))
    assert (data["time"], series["y"].index.tolist()) == ("wk", WEEKS.tolist())


def test_a_file_for_each_day_gives_the_time_and_folders_give_series(tmp_path, random):
    for day in WEEKS:
        rows = pd.DataFrame({"sku": ["a", "b"], "qty": random.poisson(9, 2)})
        layouts.write_table(rows, tmp_path / f"days/export_{day:%Y%m%d}", "csv")
    for shop, weeks in (("north", WEEKS[:30]), ("south", WEEKS[30:])):
        rows = pd.DataFrame({"week": weeks, "qty": random.poisson(9, 30)})
        layouts.write_table(rows, tmp_path / f"shops/{shop}/sales", "csv")
    assert understood(str(tmp_path / "days"))[1]["b"].index.tolist() == WEEKS.tolist()
    assert list(understood(str(tmp_path / "shops"))[1]) == ["north", "south"]


def test_weeks_may_be_counted_within_fiscal_periods(random):
    index = pd.MultiIndex.from_product([[2022, 2023], range(1, 14), range(1, 5)])
    frame = index.to_frame(False, ["FY", "Period", "Week"]).assign(y=random.poisson(9, 104))
    expected = [100 * year + week for year in (2022, 2023) for week in range(1, 53)]
    assert understood(frame[6:])[1]["y"].index.tolist() == expected[6:]


def test_a_number_that_only_describes_a_series_is_no_target(random):
    frame = pd.DataFrame({"t": [*WEEKS] * 2, "geo": [*"a" * 60, *"b" * 60]})
    frame = frame.assign(UNIT_MULT=np.repeat([3, 6], 60), OBS_VALUE=random.normal(90, 9, 120))
    assert understood(frame)[0]["columns"] == ["OBS_VALUE"]


def test_times_alone_are_refused():
    with pytest.raises(InputError, match="has no column of numbers"):
        starter_sweep(pd.DataFrame({"month": [f"{k}.2023" for k in range(1, 13)]}))


def doubtful_files():
    """Return files that `init` must not guess at, with the periods under each flag it offers."""
    random = np.random.default_rng(0)
    days = random.choice(pd.date_range("2024", periods=60), 900)
    years = np.repeat(np.arange(2010, 2020), 4)
    months = [f"{name} {year}" for year in (2023, 2022, 2021) for name in "lkjihgfedcba"]
    return {
        "summed": (
            {"nap": days, "bolt": random.choice(["a", "b"], 900), "db": random.integers(1, 4, 900)},
            {"--series bolt": [60, 60], "--set duplicates=sum": [60]},
        ),
        "averaged": (
            {"t": [*WEEKS, WEEKS[0]], "run": [*"a" * 60, "b"], "x": random.normal(size=61)},
            {"--set duplicates=mean": [60]},
        ),
        "quarters or regions": (
            {"a": years, "b": [1, 2, 3, 4] * 10, "c": random.poisson(90, 40)},
            {"--time a --time b": [40], "--series b": [10] * 4},
        ),
        "an unread label": (
            {"kk": months, "x": random.poisson(90, 36)},
            {"--set time=false": [36]},
        ),
        "codes or months": (
            {
                "item": np.tile(np.arange(200101, 200113), 40),
                "wk": np.repeat(np.arange(1, 41), 12),
                "y": random.poisson(9, 480),
            },
            {"--time item": [12] * 40},
        ),
        "a falling count": (
            {"x": random.poisson(90, 40), "n": np.arange(200, 0, -5)},
            {"--time n": [40]},
        ),
    }


@pytest.mark.parametrize("case", doubtful_files())
def test_init_stops_where_it_cannot_tell_and_its_flags_work(cli, case):
    columns, remedies = doubtful_files()[case]
    pd.DataFrame(columns).to_csv("data.csv", index=False)
    message = cli("init", "data.csv", code=2).err
    for flags, periods in remedies.items():
        assert flags in message
        Path("sweep.toml").unlink(missing_ok=True)
        cli("init", "data.csv", *shlex.split(flags))
        assert [len(m.labels) for m in load_dataset(load_sweep("sweep.toml")).panel] == periods


# Covariates


def test_what_is_filled_beyond_the_last_outcome_is_used_unless_there_is_a_reason(random, capsys):
    price = random.choice([2.99, 1.99], 60)
    sold = np.append(random.poisson(300 / price)[:-2], [np.nan] * 2)
    columns = {
        "nap": WEEKS,
        "darab": sold,
        "forint": price,
        "idojaras": random.normal(10, 5, 60),
        "revenue": np.nan_to_num(sold * price),
        "bolt": "a",
    }
    data = starter_sweep(pd.DataFrame(columns))["data"]
    assert (data["columns"], data["covariates"]) == (["darab"], ["forint", "idojaras"])
    assert re.search("0 until they are known: 'revenue'; --co", capsys.readouterr().err)


def test_a_series_that_is_published_sooner_is_no_plan(random):
    frame = pd.DataFrame(100 + random.normal(size=(60, 3)).cumsum(axis=0), WEEKS, [*"abc"])
    frame.iloc[-1, 0] = np.nan
    assert "covariates" not in starter_sweep(frame)["data"]


def test_assets_side_by_side_are_no_bars(random):
    walks = random.normal(0, 0.3, size=(60, 4)).cumsum(axis=0)
    frame = pd.DataFrame(walks + np.array([110, 100, 100, 90]), WEEKS, [*"abcd"])
    assert "columns" not in starter_sweep(frame)["data"]


# Calendars


def retail_periods(weeks, first=2015, last=2024):
    """Return the first and last days of periods whose years end on the Saturday nearest 31 Jan."""
    starts = []
    for year in range(first, last + 1):
        days = pd.date_range(f"{year}-01-28", periods=7)
        start = days[days.day_of_week == 5][0] + pd.Timedelta(days=1)
        starts += [start + pd.Timedelta(weeks=n) for n in np.append(0, np.cumsum(weeks)[:-1])]
    starts = pd.DatetimeIndex(starts)
    return starts[:-1], starts[1:] - pd.Timedelta(days=1)


@pytest.mark.parametrize(
    ("weeks", "by_end", "rule"),
    [
        ([4, 5, 4] * 4, True, "4-5-4 nearest Sat Jan"),
        ([4, 4, 5] * 4, False, "4-4-5 nearest Sat Jan starts"),
        ([4] * 13, True, "13x4 nearest Sat Jan"),
    ],
)
def test_a_53rd_week_is_foreseen_for_sales_but_not_for_a_price(
    tmp_path, random, weeks, by_end, rule
):
    starts, ends = retail_periods(weeks)
    labels, lengths = ends if by_end else starts, ((ends - starts).days + 1) // 7
    known = ends.get_loc("2024-02-03")  # the period that takes the 53rd week of 2023
    noise = random.normal(1, 0.01, (2, known))
    frame = pd.DataFrame(
        {"a": 250 * lengths[:known] * noise[0], "b": 90 * noise[1]}, labels[:known]
    )
    sweep = starter(frame, problem="forecast", horizon=2)
    assert sweep["data"]["frequency"] == rule
    sweep["methods"] = {name: sweep["methods"][name] for name in ("naive", "saa", "panel", "blend")}
    rows = recommended(cube_of(sweep, tmp_path / "cube", frame))
    assert rows["period"].tolist() == labels[known : known + 2].tolist() * 2
    np.testing.assert_allclose(rows["forecast"], [*250 * lengths[known : known + 2], 90, 90], 0.03)


def test_days_are_summed_into_a_stated_retail_calendar():
    frame = pd.DataFrame({"date": pd.date_range("2021-02-10", "2024-03-10"), "sales": 1})
    (series,) = understood(frame, frequency="4-5-4 nearest Sat Jan")[1].values()
    starts, ends = retail_periods([4, 5, 4] * 4, 2021)
    assert series[0].to_dict() == dict(zip(ends[1:37], (ends - starts).days[1:37] + 1, strict=True))


def test_a_date_off_the_stated_retail_calendar_is_refused():
    with pytest.raises(InputError, match=r"row 2 .* is no period of the calendar"):
        starter_sweep(str(CASES / "fiscal-445.csv"), frequency="4-5-4 last Sat Jan")


@pytest.mark.parametrize(
    ("names", "count", "coming"),
    [
        (("Fiscal Year", "Period"), 12, ["2024-P01", "2024-P02"]),
        (("Geschäftsjahr", "Quartal"), 4, ["2024-Q1", "2024-Q2"]),
        (("year", "week"), 52, ["2024-W01", "2024-W02"]),  # with a week 53 that ISO lacks
    ],
)
def test_fiscal_periods_keep_their_numbers(tmp_path, random, names, count, coming):
    pairs = [(year, k + 1) for year in range(2020, 2024) for k in range(count)]
    frame = pd.DataFrame(pairs + [(2023, 53)] * (count == 52), columns=names)
    frame["y"] = random.poisson(50, len(frame))
    sweep = starter(frame[::-1], horizon=2)
    assert "gaps" not in sweep["data"]
    sweep["methods"] = {"naive": {"model": "naive"}}
    rows = recommended(cube_of(sweep, tmp_path / "cube", frame[::-1]))
    assert rows["period"].tolist() == coming
    assert rows["forecast"].tolist() == [frame["y"].iloc[-1]] * 2
