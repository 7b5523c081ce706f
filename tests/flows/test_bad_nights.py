"""A good night is run, and then one whose exports have a fault."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.api import execute
from flows.stages.run import Run
from journeys import recommended
from storage import InputError
from support import write_sweep

MEANS = {"a": 8, "b": 15, "c": 25, "d": 40, "e": 70, "f": 110}
BAR_CODE = 4006381333931
SWEEP = {
    "data": {
        "path": "sales.csv",
        "series": "item",
        "columns": ["sold"],
        "covariates": ["promo"],
        "available": "open",
        "gaps": "zero",
        "stock": "stock.csv",
        "wild": "set_aside",
        "shut_ahead": True,
    },
    "problem": {"kind": "inventory", "lead_time": 3, "pack": "pack", "service_level": 0.9},
    "backtest": {"train": "2024-03-01", "short_series": "forecast", "lead_in": 10},
    "methods": {"saa": {"model": "saa", "base": "holt_winters"}},
    "output": {"report": False, "forecast": "orders.csv", "audit": "withhold"},
    "guard": {"action": "stop"},
}


def sales(days=121):
    """Day 121 is Tuesday 30 April. More days extend the same history."""
    sold = np.random.default_rng(0).poisson(list(MEANS.values()), (days, 6)).astype(float)
    dates = pd.date_range("2024-01-01", periods=days, name="date")
    rows = pd.DataFrame(sold, dates, pd.Index(MEANS, name="item")).stack().rename("sold")
    return rows.reset_index().assign(promo=lambda t: 1 * (t.date.dt.day == 9), open=1, pack=1)


def stock(factor=2, items=MEANS, more=""):
    lines = (f"{item},{factor * mean},0,10{more and ',' + more}\n" for item, mean in items.items())
    return f"item,on_hand,due_1,due_2{more and ',date'}\n{''.join(lines)}"


def night(folder, rows, counts=None, sweep=SWEEP):
    """Run a night, and return its delivered orders and the warnings of its notice."""
    rows.to_csv(folder / "sales.csv", index=False)
    (folder / "stock.csv").write_text(counts or stock())
    job = Run(
        write_sweep(folder / "sweep.toml", sweep), folder / "cube", in_process=True, workers=1
    )
    execute(job)
    return pd.read_csv(folder / "orders.csv", index_col="item"), " ".join(job.warnings)


@pytest.fixture(scope="module")
def good_night(tmp_path_factory):
    """The folder after a good night, and the orders of a good night after that."""
    folder, later = tmp_path_factory.mktemp("good"), tmp_path_factory.mktemp("later")
    night(folder, sales(120), stock(3))
    (folder / ".orders.csv.wpfsweep").unlink()  # so that each copy may deliver
    shutil.copytree(folder, later, dirs_exist_ok=True)
    orders, warnings = night(later, sales())
    assert not warnings
    return folder, orders


@pytest.fixture
def shop(tmp_path, good_night):
    return Path(shutil.copytree(good_night[0], tmp_path / "shop"))


@pytest.fixture
def usual(good_night):
    return good_night[1]


def with_last(rows, item, **cells):
    rows.loc[rows.index[rows.item == item][-1], list(cells)] = list(cells.values())
    return rows


def changed(table, **keys):
    return SWEEP | {table: SWEEP[table] | keys}


@pytest.mark.parametrize("wild", [BAR_CODE, 1616, -500])
def test_a_wild_cell_gives_ordinary_orders_and_one_warning(shop, usual, wild):
    rows = with_last(sales(), "b", sold=wild)
    orders, warnings = night(shop, rows)
    assert orders.drop("b").equals(usual.drop("b"))
    assert orders.equals(night(shop, with_last(sales(), "b", open=0))[0])  # as if it were unknown
    night(shop, rows)
    assert f"{wild} in 'b' at 2024-04-30" in warnings
    assert not night(shop, pd.concat([rows, sales(122)[-6:]]), stock(1))[1]


def test_the_audit_withholds_what_the_screen_lets_by_and_the_rest_go_out(shop, usual):
    rows = with_last(sales(), "b", sold=BAR_CODE)
    orders, warnings = night(shop, rows, sweep=changed("data", wild="warn"))
    assert orders.equals(usual.drop("b"))
    assert "Withheld: 'b'" in warnings
    assert "Withheld: 'b'" in recommended(shop / "cube").attrs["notes"][0]
    unguarded = changed("data", wild="warn") | {"output": SWEEP["output"] | {"audit": "warn"}}
    orders, warnings = night(shop, rows, sweep=unguarded)
    assert orders.order["b"] > 1e9
    assert "Check the answer for 'b'" in warnings


@pytest.mark.parametrize(("first_sale", "is_wild"), [(12, False), (BAR_CODE, True)])
def test_a_new_item_changes_no_column_and_its_bar_code_is_no_order(
    shop, usual, first_sale, is_wild
):
    new = sales().query("item == 'a'")[-6:].assign(item="new", sold=[first_sale, 9, 11, 8, 7, 9])
    orders, warnings = night(shop, pd.concat([sales(), new]), stock(items=MEANS | {"new": 0}))
    assert list(orders) == list(usual)
    assert ("in 'new' at 2024-04-25" in warnings) == is_wild
    assert ("new" in orders.index) != is_wild
    assert orders.loc[usual.index].equals(usual)


@pytest.mark.parametrize(
    ("rows", "counts", "words"),
    [
        (sales().query("date < '2024-04-08' or date > '2024-04-29'"), None, "missing or 0"),
        (pd.concat([sales(120), sales(135)[-6:]]), None, "no row in 14 periods"),
        (sales().assign(promo=0), None, "blank or constant: 'promo'"),
        (sales().assign(promo=np.nan), None, "blank or constant: 'promo'"),
        (sales(), stock()[:-2], "stock file stops"),
        (sales(), stock()[:-6] + "\n", "stock file stops"),
        (sales(), stock(0), "Every count"),
        (sales(), stock(more="2023-04-30"), "dated 2023-04-30"),
    ],
    ids=["hole", "new hole", "constant", "blank", "cut", "short row", "zeros", "a year old"],
)
def test_the_guard_stops_a_broken_export(shop, rows, counts, words):
    before = (shop / "orders.csv").read_bytes()
    with pytest.raises(InputError, match=f"guard stopped.*{words}"):
        night(shop, rows, counts)
    assert (shop / "orders.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (stock(3), "have not changed"),
        (stock(more="2024-04-28"), "dated 2024-04-28"),
        (stock(more="2024-04-30"), ""),
        (stock(more="2024-05-01 02:00"), ""),
    ],
    ids=["stale", "old", "that evening", "that night"],
)
def test_a_stock_file_of_another_day_gets_a_warning(shop, counts, words):
    warnings = night(shop, sales(), counts)[1]
    assert words in warnings if words else not warnings


def test_the_order_of_an_item_that_is_behind_is_withheld(tmp_path):
    rows = sales().query("item != 'f' or date < '2024-04-29'")
    orders, warnings = night(tmp_path, rows, sweep=changed("data", gaps="unobserved"))
    assert orders.index.tolist() == list("abcde")
    assert "Withheld: 'f', as its sales stop" in warnings


def test_a_count_late_in_an_unfinished_week_gives_no_order(tmp_path):
    weekly = changed("data", frequency="1W", duplicates="sum")
    assert len(night(tmp_path, sales(119), sweep=weekly)[0]) == 6  # on Sunday
    with pytest.raises(InputError, match=r"not written.*71% into the unfinished period 2024-04-29"):
        night(tmp_path, sales(124), stock(1), weekly)
    assert recommended(tmp_path / "cube").empty


def test_nothing_is_ordered_for_days_that_are_shut(shop, usual):
    coming = sales(125)[-24:].assign(sold=np.nan, open=lambda t: 1 * (t.item > "c"))
    orders, _ = night(shop, pd.concat([sales(), coming]))
    assert orders.order.tolist() == [0, 0, 0, *usual.order[3:]]


def test_the_latest_pack_is_used(shop, usual):
    orders, _ = night(shop, with_last(sales(), "f", pack=24))
    assert orders.order["f"] % 24 == 0
    assert abs(orders.order["f"] - usual.order["f"]) < 24
    orders, warnings = night(shop, with_last(sales(), "f", pack=BAR_CODE))
    assert orders.equals(usual)
    assert "doubt" in warnings


def test_one_cell_does_not_stop_a_shop_of_one_item(tmp_path):
    night(tmp_path, sales(120).query("item == 'b'"), stock(3))
    orders, warnings = night(tmp_path, with_last(sales(), "b", sold=BAR_CODE).query("item == 'b'"))
    assert 5 < orders.order["b"] < 25
    assert "new wild values" in warnings


def test_a_typo_as_a_first_sale_is_withheld(shop, usual):
    unsold = sales().query("item == 'a'").assign(item="new", sold=0.0)
    rows = with_last(pd.concat([sales(), unsold], ignore_index=True), "new", sold=1616)
    orders, warnings = night(shop, rows, stock(items=MEANS | {"new": 0}))
    assert orders.equals(usual)
    assert "Withheld: 'new'" in warnings
