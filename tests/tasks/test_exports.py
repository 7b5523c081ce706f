"""Pivot tables, tills' and marketplaces' order lines, and numbered periods of the day."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from storage.errors import InputError
from support import by_name, prepared
from tasks.starter.write import starter
from wpfmodels.registry import PROBLEMS

CASES = Path(__file__).parents[1] / "fixtures/cases/reading"
MONTHS = pd.date_range("2022-01-01", periods=24, freq="MS").strftime("%Y-%m").tolist()
ITEMS = [
    (region, item) for region in ("North", "South") for item in ("Bolts", "Total Care", "Nuts")
]
UNITS = np.random.default_rng(0).integers(20, 90, (6, 24))
NAMED_UNITS = {"/".join(key): row.tolist() for key, row in zip(ITEMS, UNITS, strict=True)}


def started(source, **keys):
    """The keys of [data] that init writes, all that it says, and the series that a run reads."""
    sweep = starter(source, None, {"problem.horizons": [1, 2], **keys})
    data = {key: value for key, value in sweep.tables["data"].items() if key != "path"}
    series = {name: frame[0] for name, frame in by_name(prepared(source, **data)).items()}
    return data, "\n".join(sweep.lines), series


def values_of(source, **keys):
    return {name: frame[0].tolist() for name, frame in by_name(prepared(source, **keys)).items()}


def across(labels, rows):
    """A frame from rows that each have their labels, and then an array of the months' values."""
    return pd.DataFrame([[*row[:-1], *row[-1]] for row in rows], columns=[*labels, *MONTHS])


def test_the_blanks_of_a_pivot_are_zeros():
    _, said, series = started(CASES / "pivot-blank-zero.csv")
    totals = {name: (len(values), values.sum()) for name, values in series.items()}
    assert totals == {"Filter": (36, 530), "Gasket": (36, 55), "Seal": (36, 90), "Valve": (36, 40)}
    assert "--set missing=unobserved" in said
    _, _, series = started(CASES / "pivot-blank-zero.csv", missing="unobserved")
    assert len(series["Gasket"]) == 30


def test_missing_zero_carries_a_series_to_the_end_of_the_data_and_no_further():
    frame = pd.DataFrame({"date": MONTHS[:6], "a": [None, 2, None, 4, None, None]})
    frame["b"] = [1, 1, 1, 1, 1, None]
    keys = {"missing": "zero", "each_column": True}
    assert values_of(frame, **keys) == {"a": [2, 0, 4, 0], "b": [1] * 5}
    assert values_of(frame, **keys, leading_blanks="zero")["a"] == [0, 2, 0, 4, 0]


def test_a_pivot_with_months_down_and_totals_on_both_sides():
    sold = np.where(UNITS[:3] > 55, UNITS[:3] * 1.37, np.nan).T
    frame = pd.DataFrame(sold, MONTHS, ["Gasket", "Seal", "Valve"])
    frame["Grand Total"] = frame.sum(axis=1)
    frame.loc["Grand Total"] = frame.sum()
    _, _, series = started(frame.rename_axis("Row Labels").reset_index())
    np.testing.assert_allclose(pd.DataFrame(series), np.nan_to_num(sold))


def test_the_blanks_of_ragged_or_measured_series_are_not_zeros():
    levels = 500.0 + UNITS[:3].cumsum(axis=1)
    levels[0, :5] = levels[1, 9] = levels[2, -3:] = np.nan
    data, said, series = started(across(["id"], zip("abc", levels, strict=True)))
    assert data["missing"] == "unobserved"
    assert [len(values) for values in series.values()] == [19, 24, 21]
    assert "--set missing=zero" in said


def test_a_pivot_with_subtotals():
    _, _, series = started(CASES / "pivot-subtotals.csv")
    assert len(series) == 9
    assert (series["South/Nuts"].sum(), series["West/Screws"].sum()) == (7210, 7308)


def outline(style):
    rows = []
    for region, units in (("North", UNITS[:3]), ("South", UNITS[3:])):
        items = [(region if style == "repeated" else "", item) for _, item in ITEMS[:3]]
        if style not in ("above", "heading"):
            items[0] = (region, "Bolts")
        lines = [(*labels, row) for labels, row in zip(items, units, strict=True)]
        total = units.sum(axis=0)
        rows += {
            "plain": lines,
            "repeated": [*lines, (f"{region} Total", "", total)],
            "foreign": [*lines, (f"{region} Yhteensä", "", total)],
            "means": [*lines, (f"{region} Total", "", total / 3)],
            "inner": [*lines, ("", "Subtotal", total)],
            "above": [(region, "", total), *lines],
            "heading": [(region, "", total * np.nan), *lines],
        }[style]
    return across(["region", "item"], [*rows, ("Grand Total", "", UNITS.sum(axis=0))])


@pytest.mark.parametrize(
    "style", ["plain", "repeated", "foreign", "means", "inner", "above", "heading"]
)
def test_each_style_of_outline_gives_the_items_alone(style):
    assert values_of(outline(style)) == NAMED_UNITS
    assert values_of(outline(style), series=["region", "item"]) == NAMED_UNITS


@pytest.mark.parametrize("place", [0, 1, 2])
def test_an_empty_column_does_not_hide_an_outline(place):
    frame = outline("foreign")
    frame.insert(place, "", "")
    assert values_of(frame) == NAMED_UNITS


def test_a_column_of_totals_never_names_the_series():
    frame = across(["item"], zip("abc", UNITS, strict=False))
    frame.insert(0, "Grand Total", UNITS[:3].sum(axis=1))
    assert list(values_of(frame)) == ["a", "b", "c"]
    assert list(values_of(frame[["Grand Total", *MONTHS, "item"]])) == ["a", "b", "c"]


def test_a_key_keeps_the_totals():
    series = values_of(outline("foreign"), keep_totals=True)
    assert series["North Yhteensä/"] == UNITS[:3].sum(axis=0).tolist()
    assert series["South/Nuts"] == NAMED_UNITS["South/Nuts"]


def test_a_compact_pivot_has_its_groups_and_items_in_one_column():
    frame = outline("above")
    frame.insert(0, "Row Labels", frame.pop("region") + frame.pop("item"))
    assert values_of(frame) == NAMED_UNITS


def test_items_that_only_sound_like_totals_stay():
    labels = [("Total Care", ""), ("Soap", "big"), ("Soap", "small"), ("Colgate Total", "")]
    frame = across(
        ["item", "size"], [(*pair, row) for pair, row in zip(labels, UNITS, strict=False)]
    )
    assert list(values_of(frame)) == ["Colgate Total/", "Soap/big", "Soap/small", "Total Care/"]


def test_a_sparse_first_column_is_not_filled_down():
    frame = pd.DataFrame({"event": ["fair", *[""] * 11] * 2, "date": MONTHS, "units": UNITS[0]})
    dataset = prepared(frame, covariates=["event"])
    assert len(np.unique(dataset.panel[0].series.covariates.values)) == 2


def test_merged_labels():
    data, _, series = started(CASES / "merged-labels.xlsx")
    expected = pd.read_excel(CASES / "merged-labels.xlsx", index_col=[0, 1, 2], engine="openpyxl")
    assert data["fill_down"] == ["region", "item"]
    assert len(series) == 4
    for name, values in series.items():
        assert values.tolist() == expected["units"].sort_index()[tuple(name.split("/"))].tolist()


@pytest.mark.parametrize("levels", [["month", "store"], ["store", "month"]])
def test_merged_dates_and_numbers(tmp_path, levels):
    index = pd.MultiIndex.from_product([[101, 102, 103], MONTHS], names=["store", "month"])
    units = pd.Series(UNITS[:3].ravel(), index, name="units")
    units.reorder_levels(levels).sort_index().to_excel(tmp_path / "book.xlsx")
    expected = dict(zip(["101", "102", "103"], UNITS[:3].tolist(), strict=True))
    assert values_of(tmp_path / "book.xlsx", series="store") == expected


def test_the_remedy_for_an_empty_label_works():
    text = "order,date,units\n1,2024-01-01,2\n1,,3\n2,2024-01-02,4\n3,2024-01-03,1\n3,,1\n"
    frame = pd.read_csv(io.StringIO(text))
    keys = {"time": "date", "columns": ["units"], "duplicates": "sum"}
    with pytest.raises(InputError, match=r"data\.fill_down"):
        prepared(frame, **keys)
    assert values_of(frame, **keys, fill_down="date") == {"units": [5, 4, 2]}


def test_a_till_export_is_counted_in_pieces():
    data, said, series = started(CASES / "till-items.csv")
    sold = pd.read_csv(CASES / "till-items.csv").groupby("Item")["Qty"].sum()
    assert data["columns"] == ["Qty"]
    assert {name: values.sum() for name, values in series.items()} == sold.to_dict()
    assert "season" not in said


@pytest.mark.parametrize(
    ("dropped", "target"), [("Qty", "Count"), (["Qty", "Count"], "Gross Sales")]
)
def test_a_till_export_with_other_columns_has_one_target(dropped, target):
    frame = pd.read_csv(CASES / "till-items.csv").drop(columns=dropped)
    assert started(frame)[0]["columns"] == [target]


@pytest.mark.slow
@pytest.mark.parametrize("state", ["ship-state", "Billing Country", "State"])
@pytest.mark.parametrize("stamp_length", [10, 25])
def test_orders_are_summed_by_sku_and_not_by_the_buyers_address(state, stamp_length):
    frame = pd.read_csv(CASES / "marketplace-orders.txt", sep="\t")
    frame["purchase-date"] = frame["purchase-date"].str[:stamp_length]
    data, _, series = started(frame.rename(columns={"ship-state": state}))
    assert data["series"] == "sku"
    sold = frame.groupby("sku")["quantity"].sum()
    assert {name: values.sum() for name, values in series.items()} == sold.to_dict()


def test_the_sellers_own_places_stay_keys():
    frame = pd.read_csv(CASES / "marketplace-orders.txt", sep="\t")
    data, _, _ = started(frame.rename(columns={"ship-state": "shipping-warehouse"}))
    assert data["series"] == ["sku", "shipping-warehouse"]
    index = pd.MultiIndex.from_product([["CA", "NY"], MONTHS], names=["ship-state", "month"])
    panel = pd.Series(UNITS[:2].ravel(), index, name="units").reset_index()
    assert started(panel)[0]["series"] == "ship-state"


def test_settlement_periods_are_one_half_hourly_series():
    data, said, series = started(CASES / "settlement-periods.csv")
    (load,) = series.values()
    assert data["frequency"] == "30min"
    assert load.tolist() == pd.read_csv(CASES / "settlement-periods.csv")["ND"].tolist()
    assert (
        load.index.tolist()
        == pd.date_range(end="2024-11-03 23:30", periods=1346, freq="30min").tolist()
    )
    assert "data.timezone" in said


def numbered(zone, start, step, first=1):
    """Ten local days whose periods are numbered, and the periods' starts in UTC."""
    end = pd.Timestamp(start) + pd.Timedelta(days=10)
    stamps = pd.date_range(start, end, freq=step, tz=zone, inclusive="left")
    frame = pd.DataFrame({"date": stamps.strftime("%Y-%m-%d"), "load": np.arange(len(stamps)) % 37})
    frame.insert(1, "interval", frame.groupby("date").cumcount() + first)
    return frame, stamps.tz_convert(None).tolist()


@pytest.mark.parametrize(
    ("zone", "start", "step", "first"),
    [
        ("Europe/London", "2024-03-26", "30min", 1),
        ("Europe/Berlin", "2024-10-22", "15min", 0),
        ("America/New_York", "2024-10-30", "1h", 1),
        ("Asia/Tokyo", "2024-10-22", "30min", 1),
    ],
)
def test_numbered_periods_follow_the_zone_and_run_on_without_one(zone, start, step, first):
    frame, instants = numbered(zone, start, step, first)
    (load,) = by_name(prepared(frame, time=["date", "interval"], timezone=zone)).values()
    assert load.index.tolist() == instants
    (load,) = started(frame)[2].values()
    assert load.tolist() == frame["load"].tolist()
    assert set(np.diff(load.index)) == {pd.Timedelta(step)}


def test_a_period_that_the_zones_day_lacks_is_refused():
    frame, _ = numbered("Europe/London", "2024-10-22", "30min")
    with pytest.raises(InputError, match=r"period 49.*data.timezone"):
        prepared(frame, time=["date", "interval"], timezone="Asia/Tokyo")


def test_48_stores_are_not_half_hours():
    frame, _ = numbered("UTC", "2024-01-01", "30min")
    assert started(frame.rename(columns={"interval": "store"}))[0]["series"] == "store"


@pytest.mark.parametrize(
    ("keys", "last_price"),
    [
        ({"frequency": "1W", "duplicates": "sum"}, 0.5),
        ({"kind": "distribution", "period": "1W"}, 0.8),
    ],
)
def test_a_week_of_days_has_the_share_of_a_flag(keys, last_price):
    days = pd.date_range("2024-01-01", periods=21)
    frame = pd.DataFrame({"date": days, "units": 1, "promo": 0, "price": 0.1, "shelf": "low"})
    frame.loc[[4, 5, 7], "promo"] = 1
    frame.loc[14:17, "price"] = 0.8
    frame = pd.concat([frame, frame.iloc[[4] * 5]])  # more lines on a day do not weigh it more
    dataset = prepared(frame, **keys, covariates=["promo", "price", "shelf"])
    promo, price, shelf = dataset.panel[0].series.covariates.values.T
    np.testing.assert_allclose(promo, [2 / 7, 1 / 7, 0])
    assert price.tolist() == [0.1, 0.1, pytest.approx(last_price)]
    assert len(set(shelf)) == 1
    assert any("mean of 'promo'" in note for note in dataset.ledger.notes)


def test_the_help_of_init_names_every_problem(cli):
    text = cli("init", "--help").out
    assert [kind for kind in PROBLEMS if kind not in text] == []
