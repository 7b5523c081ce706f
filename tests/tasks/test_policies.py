import numpy as np
import pandas as pd
import pytest

from storage import InputError, open_cube
from support import drifting, run, sweep_of, write_sweep
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep


def prepared(values, times=None, **keys):
    times = pd.date_range("2020-01-31", periods=len(values), freq="ME") if times is None else times
    return load_dataset(load_sweep(sweep_of(data=keys)), pd.DataFrame(values, times))


def values_of(dataset):
    return dataset.panel[0].series.values.ravel().tolist()


@pytest.mark.parametrize(
    ("policy", "expected"), [("fill", [1, 1, 3]), ("zero", [1, 0, 3]), ("drop", [1, 3])]
)
def test_missing(policy, expected):
    dataset = prepared([np.nan, 1, np.nan, 3, np.nan], missing=policy)
    assert values_of(dataset) == expected
    assert list(dataset.ledger.counts.values()) == [1, 1, 1]


@pytest.mark.parametrize(
    ("policy", "expected"), [("first", 2), ("last", 4), ("mean", 3), ("sum", 6)]
)
def test_duplicates(policy, expected):
    times = pd.to_datetime(["2020-01", "2020-02", "2020-02", "2020-03"])
    assert values_of(prepared([1, 2, 4, 5], times, duplicates=policy)) == [1, expected, 5]
    assert values_of(prepared([5, 4, 2, 1], times[::-1], duplicates=policy)) == [1, expected, 5]
    assert values_of(prepared([1, 2, 2, 5], times)) == [1, 2, 5]
    with pytest.raises(InputError, match=r"row 3.*data\.duplicates"):
        prepared([1, 2, 4, 5], times)


@pytest.mark.parametrize("frequency", ["ME", "MS", "QS", "W", "D", "h", "YS"])
def test_skipped_periods(frequency):
    times = pd.date_range("2020-01-01", periods=30, freq=frequency)
    kept = np.delete(np.arange(30), [12, 13])
    with pytest.raises(InputError, match="a gap of 2 missing"):
        prepared(kept, times[kept])
    dataset = prepared(kept, times[kept], gaps="fill")
    assert dataset.periods.tolist() == times.tolist()
    assert values_of(dataset)[11:15] == [11, 11, 11, 14]
    assert values_of(prepared(kept, times[kept], gaps="zero"))[11:15] == [11, 0, 0, 14]


def test_nights_weekends_and_holidays_are_no_gaps():
    days = pd.bdate_range("2020-01-01", periods=60).delete([10, 30, 31])
    hours = pd.DatetimeIndex(
        [day + pd.Timedelta(hours=hour) for day in days for hour in range(9, 17)]
    )
    for times in (days, hours):
        assert not prepared(np.ones(len(times)), times).ledger.counts
    with pytest.raises(InputError, match="gap"):
        prepared(np.ones(47), days.delete(range(40, 50)))


def test_filling_a_month_of_trading_days_adds_no_weekend():
    days = pd.bdate_range("2020-01-01", periods=60)
    assert (
        prepared(np.ones(50), days.delete(range(40, 50)), gaps="fill").periods.tolist()
        == days.tolist()
    )


def test_late_starters_and_the_counts_in_the_cube(tmp_path, capsys):
    frame = drifting(columns=3)
    frame.iloc[:5, 1] = frame.iloc[:30, 2] = frame.iloc[20, 0] = np.nan
    sweep = sweep_of(data={"each_column": True, "missing": "fill"})
    with pytest.raises(InputError, match="Series 'c' is too short"):
        run(sweep, tmp_path / "cube", frame)
    sweep["backtest"]["short_series"] = "skip"
    assert {r["series"]: r["periods"] for r in run(sweep, tmp_path / "cube", frame).summary} == {
        "a": 18,
        "b": 13,
    }
    counts = open_cube(tmp_path / "cube").attrs["input"]["counts"]
    assert sorted(counts.values()) == [1, 1, 35]
    printed = capsys.readouterr().err
    assert all(f"{what}: {count}" in printed for what, count in counts.items())


def test_a_series_that_never_has_every_column(tmp_path):
    frame = pd.concat({"x": drifting(), "y": drifting().assign(b=np.nan)}, names=["shop"])
    sweep = sweep_of(data={"series": "shop"})
    with pytest.raises(InputError, match="'y' has no usable row: a column is empty"):
        run(sweep, tmp_path / "cube", frame)
    sweep["backtest"]["short_series"] = "skip"
    run(sweep, tmp_path / "cube", frame)
    counts = open_cube(tmp_path / "cube").attrs["input"]["counts"]
    assert counts["rows left out before a series has started"] == 40


@pytest.mark.parametrize("path", ["sweep.csv", "*.csv"])
def test_the_sweep_files_folder_is_no_pattern(tmp_path, path):
    for name, periods in (("sales [2]", 40), ("sales 2", 30)):
        (tmp_path / name).mkdir()
        drifting(periods).to_csv(tmp_path / name / "sweep.csv")
    file = write_sweep(tmp_path / "sales [2]/sweep.toml", sweep_of(data={"path": path}))
    assert len(load_dataset(load_sweep(file)).periods) == 40
    file.with_suffix(".csv").unlink()
    with pytest.raises(InputError, match=r"There is no file .*sales \[2\]/"):
        load_dataset(load_sweep(file))


def test_too_many_cells_are_refused_before_any_is_laid_out(tmp_path):
    methods = {"w": {"model": "window", "size": {"start": 1, "stop": 9000, "step": 1}}}
    with pytest.raises(InputError, match="cells, and the limit is 10,000,000,000"):
        run(
            sweep_of(methods=methods, data={"each_column": True}),
            tmp_path / "cube",
            pd.DataFrame(np.ones((50_000, 25))).add_prefix("x"),
        )
    assert not (tmp_path / "cube").exists()
