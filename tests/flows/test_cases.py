"""Invented files in the shapes of public ones go through `init`, and are read as meant."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import CASES, DIRECT, ROOT, by_name, group
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep
from tasks.sweep.sections import Backtest, FileData, GeneratedData


@pytest.fixture
def init(cli):
    def call(source, *flags):
        if isinstance(source, pd.DataFrame):
            source.to_csv("data.csv", index=False)
        path = "data.csv" if isinstance(source, pd.DataFrame) else CASES / f"{source}.csv"
        call.said = cli("init", path, *flags).err
        call.sweep = tomllib.loads(Path("sweep.toml").read_text())
        call.dataset = load_dataset(load_sweep("sweep.toml"))
        return by_name(call.dataset)

    return call


def raw(name, **options):
    return pd.read_csv(CASES / f"{name}.csv", **options)


def unlogged(init, frame):
    return np.exp(frame) if init.sweep["data"].get("transform") == "log" else frame


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("*.csv")))
def test_every_case_runs(init, cli, name):
    init(name)
    sweep = load_sweep("sweep.toml")
    assert sweep.methods[0].name in cli("run", "sweep.toml", "--out", "cube", "--dry-run").out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "skip", "first", "ids"),
    [
        ("time-across-columns", 0, pd.Timestamp("2012-01"), 1),
        ("series-per-row", 0, 2, 1),
        ("time-across-preamble", 4, 1975, 4),
    ],
)
def test_time_across(init, name, skip, first, ids):
    series, rows = init(name), raw(name, skiprows=skip, index_col=0).iloc[:, ids - 1 :]
    assert sorted(series) == sorted(rows.index.astype(str))
    for key, row in rows.iterrows():
        np.testing.assert_allclose(unlogged(init, series[str(key)])[0], row.dropna())
    assert init.dataset.periods[0] == first
    assert init.sweep["data"]["layout"] == "across"


def test_sentinels(init):
    expected = raw("sentinel-codes", index_col=0, na_values=[-99.99])
    np.testing.assert_array_equal(
        init("sentinel-codes")["all"], expected * 0.01
    )  # they are in percent
    assert "-99.99 in 'Mills', 'Docks' was read as missing" in init.said


def test_a_second_table(init):
    expected = raw("second-table-below", skiprows=3, nrows=150, index_col=0)
    np.testing.assert_array_equal(
        init("second-table-below")["all"], expected * 0.01
    )  # they are in percent
    assert "second table, below row 154" in init.said


def test_a_row_of_codes(init):
    (frame,) = init("code-row-under-header").values()
    assert frame.index.tolist() == pd.date_range("2012", periods=96, freq="MS").tolist()


@pytest.mark.slow
def test_a_delisted_stock(init, cli):
    listed = init("delisted-return-filled", "--set", "backtest.train=40")["all"].notna()
    cli("run", "sweep.toml", "--out", "cube", *DIRECT)
    held = group("cube", "methods/saa").decision[0].to_pandas()
    assert len(listed) == 150
    assert not held.values[~listed.loc[held.index].values].any()
    assert (held[["C", "D"]].max() > 0.1).all()
    rows = json.loads(cli("forecast", "cube", "--format", "json").out)
    assert {row["value"] for row in rows if row["column"] == "D"} == {0}


def test_an_ended_column(init):
    assert init("ended-column-filled")["all"].shape == (96, 2)
    assert "have ended before the others: 'retired'" in init.said


@pytest.mark.parametrize(
    ("name", "keys", "target"),
    [
        ("series-interleaved", ["unique_id"], "y"),
        ("two-keys", ["store", "item"], "sales"),
        ("all-columns-as-targets", ["Shop"], "Takings"),
    ],
)
def test_keys_and_targets(init, name, keys, target):
    series, groups = init(name), raw(name).groupby(keys)[target]
    assert len(series) == len(groups)
    for key, values in groups:
        np.testing.assert_allclose(unlogged(init, series["/".join(map(str, key))])[0], values)
    assert init.dataset.covariates == ["Feast_Flag"] * (target == "Takings")


def test_order_lines(init):
    (frame,) = init("orders-mean-and-no-zeros", "--problem", "newsvendor").values()
    lines = raw("orders-mean-and-no-zeros", parse_dates=["order_date"])
    expected = lines.groupby("order_date").quantity.sum().asfreq("B", fill_value=0)
    assert frame[0].to_dict() == expected.to_dict()
    assert (len(frame), init.sweep["data"]["frequency"]) == (199, "1B")
    assert "skipped periods set to zero: 54" in init.said


def test_receipts(init):
    expected = raw("transactions", parse_dates=["Date"]).groupby(["Outlet", "Date"]).Quantity.sum()
    for outlet, frame in init("transactions").items():
        assert frame[0].to_dict() == expected[outlet].to_dict()


def test_a_header_of_numbers(init):
    frame = init("numbered-header-as-data")["all"]
    np.testing.assert_allclose(unlogged(init, frame), raw("numbered-header-as-data"))


@pytest.mark.parametrize(
    ("name", "first", "counts"),
    [
        ("split-date-columns", "2022-05-01", [24] * 35),
        ("interval-stamps", "2023-03-01", [24] * 26),
        ("days-cut-at-utc", "2022-10-01", [24] * 29 + [25, 24]),  # the last day lacks an hour
        ("load-as-log-returns", "2023-05-01", [96] * 14),
    ],
)
def test_readings_pool_by_the_local_day(init, name, first, counts):
    (frame,) = init(name).values()
    assert (frame.index[0], frame.count(axis=1).tolist()) == (pd.Timestamp(first), counts)
    assert frame.iloc[0].dropna().tolist() == sorted(raw(name).iloc[: counts[0], -1])


def test_price_bars(init):
    (frame,) = init("ohlcv-collinear").values()
    np.testing.assert_allclose(frame[0], np.log(raw("ohlcv-collinear")["Adj Close"]).diff()[1:])


def test_bars_within_the_day(init):
    (frame,) = init("bars-levels-and-zero-columns").values()
    returns = np.log(raw("bars-levels-and-zero-columns").Close[:11]).diff()[1:]
    np.testing.assert_allclose(frame.iloc[0].dropna(), sorted(returns))


def panel(**columns):
    index = pd.MultiIndex.from_product([["007", "07", "7"], pd.date_range("2021", periods=70)])
    return index.to_frame(index=False, name=["zq", "when"]).assign(**columns)


def test_roles_are_found_without_telling_names(init):
    random, days = np.random.default_rng(0), panel().when.dt
    frame = panel(a=days.quarter, b=random.integers(0, 2, 210), c=5, d=random.normal(9, 2, 210))
    series = init(frame.assign(e=random.gamma(9, 900, 210)))
    assert (list(series), init.dataset.columns) == (["007", "07", "7"], ["e"])
    assert '# covariates = ["b"]' in Path("sweep.toml").read_text()


def test_receipts_with_clocks_are_summed_by_day(init):
    random = np.random.default_rng(0)
    days = pd.bdate_range("2021-03-01", periods=60, freq="C", weekmask="1111110")
    stamps = days[random.integers(0, 60, 900)] + pd.to_timedelta(
        random.integers(3e4, 7e4, 900), "s"
    )
    frame = pd.DataFrame(
        {"InvoiceNo": 0, "StockCode": random.choice(["0A", "1B"], 900), "t": stamps}
    )
    frame = frame.sort_values("t").assign(InvoiceNo=np.arange(900), Quantity=2, UnitPrice=1.5)
    series = init(frame)
    assert sum(one_series[0].sum() for one_series in series.values()) == 1800
    assert series["0A"].index.tolist() == days.tolist()


def test_prices_by_ticker_make_one_portfolio(init):
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.01, 210).cumsum())
    frame = panel(close=prices).rename(columns={"zq": "ticker"})[:-9]
    returns = init(frame, "--problem", "portfolio")["all"]
    expected = frame.pivot(index="when", columns="ticker", values="close").pct_change()[1:]
    np.testing.assert_allclose(returns, expected)


DAYS = pd.date_range("2020-01-01", periods=40)
SOLD = np.random.default_rng(0).integers(1001, 1999, 40)
LINES = [f"{day:%Y-%m-%d},{sold}" for day, sold in zip(DAYS, SOLD, strict=True)]
# A faulty file, the flags that it needs to be faulty, and the value of the key that is offered.
FAULTS = {
    "day_first": (["d,x", *(f"1/{k % 10 + 1}/2020,{SOLD[k]}" for k in range(10))], [], "true"),
    "decimal": (["d;x", *(re.sub(",1", ";1.", line) for line in LINES)], [], '","'),
    "time": (["month,day,t,x", *(f"1,{k},{k},{x}" for k, x in enumerate(SOLD))], [], "t"),
    "columns": (["d,x,z", *(f"{line},{k % 7 or 'oops'}" for k, line in enumerate(LINES))], [], "x"),
    "duplicates": (["d,x", *LINES, "2020-01-05,0"], ["duplicates=error"], "first"),
    "frequency": (["d,x", *LINES], ["frequency=1"], "1D"),
    "encoding": (["d,é", *LINES], ["encoding=ascii"], "utf-8"),
    "each_column": (
        ["d,x,z", *(f"{line},{k % 7 if k < 30 else ''}" for k, line in enumerate(LINES))],
        ["each_column=false"],
        "true",
    ),
    "train": (["d,x", *LINES], ["backtest.train=40"], "30"),
}


@pytest.mark.parametrize("key", FAULTS)
def test_a_remedy_gives_the_right_reading(cli, key):
    lines, given, value = FAULTS[key]
    Path("data.csv").write_text("\n".join(lines))
    flags = ["--problem", "newsvendor", *(word for pair in given for word in ("--set", pair))]
    message = cli("init", "data.csv", *flags, code=2).err
    assert "With init, write --set" in message
    (named,) = set(re.findall(rf"\w+\.{key}\b", message))
    cli("init", "data.csv", *flags, *shlex.split(f"--set {named}={shlex.quote(value)}"))
    (frame, *_) = by_name(load_dataset(load_sweep("sweep.toml"))).values()
    assert frame[0].tolist() == SOLD[: len(lines) - 1].tolist()


def test_every_key_that_a_message_names_exists():
    known = {
        "data": FileData.model_fields | GeneratedData.model_fields,
        "backtest": Backtest.model_fields,
    }
    files = [*ROOT.glob("storage/tables/*.py"), *ROOT.glob("tasks/prepare/*.py")]
    remedies = r"(?:set|or|in|correct|check|raise|lower) (data|backtest)\.([a-z_]+)"
    named = {pair for file in files for pair in re.findall(remedies, file.read_text())}
    assert len(named) > 20
    assert {(table, key) for table, key in named if key not in known[table]} == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "series", "covariates"),
    [("yaz.csv", 7, 2), ("bakery.csv.gz", 105, 5), ("store-item-sales.csv.gz", 500, 0)],
)
def test_real_sales(cli, data, file, series, covariates):
    assert "a newsvendor sweep" in cli("init", data / file).out
    dataset = load_dataset(load_sweep("sweep.toml"))
    assert (len(dataset.panel) * dataset.width, len(dataset.covariates)) == (series, covariates)
