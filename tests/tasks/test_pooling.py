import numpy as np
import pandas as pd
import pytest

from storage import InputError
from support import group, readings, run, sweep_of
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep


def prepared(frame, **keys):
    return load_dataset(load_sweep(sweep_of("distribution", data={"period": "1D", **keys})), frame)


def hourly(start, end):
    index = pd.date_range(start, end, freq="h", tz="UTC", inclusive="left")
    return pd.DataFrame({"x": np.arange(1.0, len(index) + 1)}, index)


def test_days_have_23_and_25_hours():
    (item,) = prepared(hourly("2021-03-01", "2021-11-05"), timezone="Europe/London").panel
    counts = pd.Series(item.series.counts, item.labels)
    assert counts[counts != 24].to_dict() == {
        pd.Timestamp("2021-03-28"): 23,
        pd.Timestamp("2021-10-31"): 25,
    }


@pytest.mark.parametrize(
    ("period", "starts"),
    [
        ("1W", ["2021-01-04", "2021-01-11"]),  # the first week lacks four days
        ("1M", ["2021-01-01", "2021-02-01"]),
        ("Q", ["2021-01-01", "2021-04-01"]),
        ("6h", ["2021-01-01", "2021-01-01 06:00"]),
    ],
)
def test_period_lengths(period, starts):
    (item,) = prepared(hourly("2021-01-01", "2021-05-01"), period=period).panel
    assert item.labels[:2].tolist() == [pd.Timestamp(start) for start in starts]


def test_returns_stay_within_a_period():
    (item,) = prepared(hourly("2021-01-01", "2021-01-04") ** 2, transform="diff").panel
    assert item.series.values[1].tolist() == [2 * k + 1 for k in range(25, 48)]


def test_short_periods_are_dropped_and_named():
    frame = hourly("2021-01-01", "2021-01-12")
    dataset = prepared(frame.drop(frame.loc["2021-01-07"].index[5:]), min_share=0.8)
    assert len(dataset.panel[0].labels) == 10
    assert dataset.ledger.counts["readings in those periods"] == 5
    assert "2021-01-07" in dataset.ledger.notes[0]


def test_the_baseline_follows_the_calendar_past_a_missing_day():
    frame = hourly("2021-01-01", "2021-02-10")
    frame["x"] = 100.0 * frame.index.day_of_week + frame.index.hour + (frame.index >= "2021-01-20")
    (item,) = prepared(frame.drop(frame.loc["2021-01-25"].index), baseline_days=14).panel
    assert (item.series.values == (item.labels >= np.datetime64("2021-01-20"))[:, None]).all()


def test_no_origin_may_precede_what_the_preparation_learnt_from(tmp_path):
    with pytest.raises(InputError, match=r"data\.baseline_days needs 20"):
        run(
            sweep_of("distribution", data={"period": "1D", "baseline_days": 20}),
            tmp_path / "cube",
            readings(),
        )


def test_a_missing_period_key_is_explained():
    with pytest.raises(InputError, match=r"set data\.period"):
        prepared(readings(), period=None)


def test_many_series_in_one_long_file_are_counted(cli, tmp_path):
    long = pd.concat({f"home {k}": readings(50 + 5 * k, seed=k) for k in range(3)}, names=["home"])
    methods = {"wes": {"model": "wes"}, "mean": {"model": "barycenter"}}
    records = run(
        sweep_of("distribution", methods, data={"period": "1D", "series": "home"}), "cube", long
    ).summary
    means = [record for record in records if record["method"] == "mean"]
    assert [record["periods"] for record in means] == [28, 33, 38]
    kept = sum(r["in_mcs"] for r in means)
    worse = sum(r["dm_pvalue"] < 0.05 < r["dm_statistic"] for r in means)
    counts = next(
        line for line in cli("summary", "cube").out.splitlines() if line.startswith("mean ")
    )
    assert counts.split()[2:] == [f"{kept}/3", "0/3", f"{worse}/3"]
    assert np.sqrt(group("cube", "summary").cost[0, 1]).mean() == pytest.approx(means[0]["score"])


def test_counted_periods_keep_their_covariates_when_the_first_rows_are_empty():
    frame = pd.DataFrame({"x": np.arange(20.0), "z": np.arange(20)})
    frame.loc[:2, "x"] = np.nan
    (item,) = prepared(frame, period=4, covariates=["z"]).panel
    assert item.series.covariates.values.ravel().tolist() == [3, 7, 11, 15, 19]
