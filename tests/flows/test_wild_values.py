"""Files with wild values go through `init` and a run, and get the right answer."""

import numpy as np
import pandas as pd
import pytest

from journeys import cube_of, recommended, starter
from storage import InputError, open_cube
from support import CASES, assert_same_cube, run

WILD = CASES / "wild"
TERMS = {"problem.lead_time": 3, "problem.holding": 0.05, "problem.shortage": 1}


def answer(folder, name, **options):
    sweep = starter(WILD / f"{name}.csv", **options)
    frame = recommended(cube_of(sweep, folder / name, None))
    return frame, " ".join(frame.attrs["notes"])


@pytest.mark.slow
def test_one_outlier_is_named_everywhere_and_kept(cli):
    cli("init", WILD / "one-outlier.csv", "--horizon", 7)
    printed = cli("run", "sweep.toml", "--out", "cube", "--direct", "--workers", 1).err
    soap = recommended("cube").query("item == 'soap'").forecast
    assert soap.tolist() == pytest.approx([20, 20, 20, 30, 30, 20, 20], abs=2.5)
    with open("cube/report.html", encoding="utf-8") as page:
        for text in (printed, cli("summary", "cube").out, page.read().replace("&#39;", "'")):
            assert "48000 in 'soap' at 2025-04-18" in text
    assert open_cube("cube")["data"].given.to_series().dropna().tolist() == [48000]


@pytest.mark.slow
def test_one_closure(tmp_path):
    frame, notes = answer(tmp_path, "one-closure", horizon=4)
    assert frame.forecast[1:3].tolist() == pytest.approx([1000, 1125], rel=0.03)
    assert "2020-04-01" in notes and "2020-05-01" in notes


@pytest.mark.slow
def test_a_few_returns_leave_the_floor_and_a_share_has_a_ceiling(tmp_path):
    assert answer(tmp_path, "no-zero-rows", horizon=2)[0].lower.min() == 0
    assert answer(tmp_path, "occupancy-percent", horizon=7)[0].upper.max() == 1


@pytest.mark.slow
def test_a_launch_gets_an_interval_from_its_sales_and_a_grown_cube_agrees(tmp_path):
    frame, _ = answer(tmp_path, "launch-end", horizon=4)
    launched = frame[frame.sku == "launched"].iloc[0]
    assert (launched.lower, launched.upper) == pytest.approx((102, 140), abs=6)
    sweep, rows = starter(WILD / "launch-end.csv", horizon=4), pd.read_csv(WILD / "launch-end.csv")
    for last in ("2024-09-16", "2024-11-11"):
        run(sweep, tmp_path / "grown", rows[rows.week <= last])
    assert_same_cube(tmp_path / "grown", tmp_path / "launch-end")


@pytest.mark.slow
def test_a_split_is_named(tmp_path):
    notes = answer(tmp_path, "split-unadjusted", problem="portfolio")[1]
    assert "'CALM' goes from 490.15 to 122.56 at 2024-08-12, like a split of 4 for 1" in notes


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sales-negative", "item-ledger"])
def test_a_ledgers_sales_are_demand(tmp_path, name):
    keys = {"problem.lead_time": 3}
    frame, _ = answer(tmp_path, name, problem="inventory", keys=keys)
    assert frame.order_up_to.tolist() == pytest.approx([3.5 * 10, 3.5 * 4], rel=0.15)
    with pytest.raises(InputError, match=r"data\.sign"):
        starter(WILD / f"{name}.csv", problem="inventory", keys=keys | {"sign": "as_given"})


def test_a_ledgers_kinds_of_entry_name_no_series():
    rows = pd.read_csv(WILD / "item-ledger.csv")
    rows = rows.groupby(["Posting Date", "Entry Type", "Item No."], as_index=False).Quantity.sum()
    keys = starter(rows, problem="inventory")["data"]
    assert (keys["series"], keys["only"]) == ("Item No.", {"Entry Type": ["Sale"]})


def test_a_ledger_with_no_column_of_kinds_counts_its_outflows():
    rows = pd.read_csv(WILD / "item-ledger.csv").drop(columns="Entry Type")
    assert starter(rows, problem="inventory")["data"]["sign"] == "outflows"


@pytest.mark.slow
def test_each_stock_file_gives_its_orders(tmp_path):
    def orders(sales, stock):
        keys = TERMS | {"stock": str(WILD / f"st-{stock}.csv")}
        return answer(tmp_path, sales, problem="inventory", keys=keys)[0].order.tolist()

    assert orders("stock-sales", "plain") == orders("stock-outlier", "plain") == [30, 10, 15]
    for stock in ("lots", "names", "neg"):
        assert orders("stock-sales", stock) == [30, 10, 15]
    assert orders("stock-sales", "onorder") == [30, 0, 15]


def test_init_excludes_a_wild_first_value():
    rows = pd.read_csv(WILD / "stock-sales.csv", dtype={"sku": str, "units": float})
    rows.loc[0, "units"] = 4006381333931
    assert starter(rows, horizon=2)["data"]["exclude"] == ["000417 @ 2024-09-02"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_no_cell_moves_another_items_level_by_more_than_a_tenth(tmp_path, clean_shop, seed):
    """The bound is 10%, or one unit. Half of the cells have no past for the screen to go by."""
    sweep, rows, clean = clean_shop
    random = np.random.default_rng(seed)
    item = random.choice(clean.index)
    own = rows.index[rows.item == item]
    rows = rows.copy()
    wild = [0, np.nan, -1e6, 4006381333931, 1e90, 25 * rows.sold[own].mean()]
    rows.loc[own[random.integers(len(own)) if seed % 2 else 0], "sold"] = random.choice(wild)
    levels = recommended(cube_of(sweep, tmp_path / "cube", rows)).set_index("item").order_up_to
    others = clean.drop(item)
    assert ((levels[others.index] - others).abs() <= np.maximum(0.1 * others, 1)).all()


@pytest.fixture(scope="module")
def clean_shop(tmp_path_factory):
    """Init's sweep for six items, their rows, and their levels."""
    days = pd.date_range("2024-01-01", periods=90, name="date")
    sold = np.random.default_rng(0).poisson([8, 15, 25, 40, 70, 110], (90, 6)).astype(float)
    wide = pd.DataFrame(sold, days, pd.Index(list("abcdef"), name="item"))
    rows = wide.stack().rename("sold").reset_index()
    sweep = starter(rows, problem="inventory", keys=TERMS | {"missing": "unobserved"})
    cube = cube_of(sweep, tmp_path_factory.mktemp("shop") / "cube", rows)
    return sweep, rows, recommended(cube).set_index("item").order_up_to
