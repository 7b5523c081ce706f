import numpy as np
import pandas as pd
import pytest

from storage import InputError
from support import by_name, drifting, group, prepared, run, sweep_of
from tasks.prepare.cadence import infer_calendar
from wpfmodels.calendars import Calendar

SIX = pd.offsets.CustomBusinessDay(weekmask="0111111")
SHOP = pd.offsets.CustomBusinessHour(start="09:00", end="17:00")
CALENDARS = [
    *((f, {"frequency": f"1{f}"}) for f in ("D", "B", "h", "W-SUN", "ME", "QE")),
    ("15min", {"frequency": "15min"}),
    ("W-MON", {"frequency": "1W"}),
    ("4W-MON", {"frequency": "4W"}),
    ("MS", {"frequency": "1M"}),
    ("YS", {"frequency": "1Y"}),
    (SIX, {"frequency": "1D", "open_days": ["Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]}),
    (
        SHOP,
        {
            "frequency": "1h",
            "open_days": ["Mon", "Tue", "Wed", "Thu", "Fri"],
            "open_hours": "09:00-17:00",
        },
    ),
]


@pytest.mark.parametrize(("step", "keys"), CALENDARS, ids=str)
def test_a_calendar_agrees_with_pandas(step, keys):
    times = pd.date_range("2020-01-07 00:00", periods=200, freq=step, unit="us").values
    calendar = infer_calendar(times)
    assert calendar.keys() == keys
    assert Calendar.of(**keys) == calendar
    assert calendar.ticks(times).tolist() == list(range(200))
    assert (calendar.after(times[:1].repeat(200), np.arange(200)) == times).all()
    kept = np.flatnonzero(np.random.default_rng(0).random(200) < 0.3)
    assert calendar.skipped(times[kept], holidays=False).tolist() == (np.diff(kept) - 1).tolist()


def test_later_rows_do_not_change_an_inferred_calendar():
    early = pd.bdate_range("2020-01-01", periods=40)
    for later in ("D", "W", "h"):
        times = early.append(pd.date_range("2020-03-01", periods=400, freq=later))
        assert infer_calendar(times.as_unit("us").values).keys() == {"frequency": "1B"}


def orders(**items):
    rows = [
        (name, pd.Timestamp("2021-03-01") + pd.Timedelta(days=d), 2)
        for name, days_of_item in items.items()
        for d in days_of_item
    ]
    return pd.DataFrame(rows, columns=["item", "date", "qty"])


@pytest.mark.parametrize("keys", [{}, {"frequency": "1D"}])
def test_zeros_from_the_first_sale_to_the_last_date(keys):
    frame = orders(slow=[5, 19, 19, 40], late=[70, 99], steady=range(0, 100, 3))
    dataset = prepared(frame, series="item", duplicates="sum", gaps="zero", **keys)
    series = by_name(dataset)
    assert {name: len(values) for name, values in series.items()} == {
        "late": 30,
        "slow": 95,
        "steady": 100,
    }
    assert np.flatnonzero(series["slow"][0]).tolist() == [0, 14, 35]
    assert series["slow"][0].iloc[14] == 4
    assert dataset.ledger.counts["periods after a series' last row set to zero"] == 59


@pytest.mark.parametrize("frequency", ["W-SUN", "ME", "MS", "D"])
def test_receipts_are_summed_by_local_time(frequency):
    seconds = np.random.default_rng(0).integers(0, 200 * 86400, 300)
    stamps = pd.Timestamp("2021-01-01", tz="America/Denver") + pd.to_timedelta(seconds, "s")
    frame = pd.DataFrame({"x": 1.0}, stamps)
    whole = {"first_period": "complete", "last_period": "complete"}
    summed = prepared(frame, frequency=frequency, duplicates="sum", gaps="zero", **whole)
    (sums,) = by_name(summed).values()
    assert sums[0].to_dict() == frame.x.tz_localize(None).resample(frequency).sum().to_dict()
    with pytest.raises(InputError, match=r"repeats the period.*data\.duplicates"):
        prepared(frame, frequency=frequency)


def test_utc_days_are_announced():
    frame = pd.DataFrame({"x": 1.0}, pd.date_range("2021", periods=99, freq="h", tz="UTC"))
    assert "follow UTC" in prepared(frame, "distribution", period="1D").ledger.notes[0]


def test_series_with_their_own_dates_or_steps_are_not_merged():
    dates = {"p": "MS", "q": "ME", "r": "YS"}
    frames = [
        pd.DataFrame({"who": k, "t": pd.date_range("2000", periods=30, freq=f), "y": 1.5})
        for k, f in dates.items()
    ]
    with pytest.raises(InputError, match=r'set data\.series = "who"'):
        prepared(pd.concat(frames[:2]), gaps="ignore")
    assert "frequency 1M or 1Y" in prepared(pd.concat(frames), series="who").describe()


def test_an_ended_column_is_not_filled():
    frame = drifting()
    frame.iloc[25:, 1] = np.nan
    with pytest.raises(InputError, match="column 'b' is that column's last value: it has ended"):
        prepared(frame, missing="fill")
    dataset = prepared(frame, missing="fill", each_column=True)
    assert [len(values) for values in by_name(dataset).values()] == [40, 25]
    assert (
        "end before the data does, and are not filled: 'b at 2017-01-01'" in dataset.ledger.notes[0]
    )


def test_no_return_is_carried_forward():
    frame = drifting().pct_change()[1:]
    frame.iloc[9, 0] = np.nan
    assets, regimes = (
        by_name(prepared(frame.drop(frame.index[20]), kind, missing="fill", gaps="fill"))["all"]
        for kind in ("portfolio", "regimes")
    )
    assert assets.iloc[[9, 20], 0].isna().all()
    assert regimes.index.equals(frame.index.delete([9, 20]))


def test_a_listing_or_a_delisting_changes_no_earlier_decision(tmp_path):
    returns = drifting(50, 4).pct_change()[1:] + np.array([0, 0, 0, 0.02])
    ragged = returns.assign(e=returns.a[::-1].values)
    ragged.iloc[30:, 3] = ragged.iloc[:40, 4] = np.nan
    for name, frame in (("whole", returns), ("ragged", ragged)):
        assert not run(sweep_of("portfolio"), tmp_path / name, frame).failed
    whole, cut = (group(tmp_path / name, "methods/wpf") for name in ("whole", "ragged"))
    last = {"origin": slice(None, returns.index[29])}
    np.testing.assert_allclose(cut.decision.sel(last)[..., :4], whole.decision.sel(last), atol=1e-9)
    assert not cut.decision.sel(column="d", origin=slice(returns.index[30], None)).any()
    assert not cut.decision.sel(column="e", origin=slice(None, returns.index[39])).any()
    held = cut.decision.sel(origin=returns.index[29])[0, -1].values
    assert held[3] > 0.1
    cost = cut.cost.sel(origin=returns.index[29])[0, -1]
    assert cost.item() == pytest.approx(-held[:3] @ returns.iloc[30, :3])


def test_covariates_are_stored_with_the_coming_ones(tmp_path):
    frame = drifting(43, 1).assign(promo=np.arange(43) % 5 == 0, fair=list("xyz") * 14 + ["x"])
    frame.iloc[40:, 0] = np.nan
    sweep = sweep_of(data={"covariates": ["promo", "fair"]})
    first = run(sweep, tmp_path / "cube", frame.drop(frame.index[41]))
    data = group(tmp_path / "cube", "data")
    assert data.covariates[0, :, 0].values.tolist() == frame.promo[:40].tolist()
    np.testing.assert_array_equal(data.coming_covariates[0, :3, 0], [1, np.nan, 0])
    assert data.covariates[0, 1, 1] == data.attrs["categories"]["fair"]["y"]
    again = run(sweep, tmp_path / "cube", frame.assign(promo=~frame.promo))
    assert (again.computed, again.reused) == (0, first.cells)
    assert group(tmp_path / "cube", "data").covariates[0, 0, 0] == 0
