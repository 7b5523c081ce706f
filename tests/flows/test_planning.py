"""Answers that a planner adds up, explains and questions."""

import io

import numpy as np
import pandas as pd
import pytest

from flows import read_forecast, read_summary, starter_sweep
from storage import InputError
from support import ROOT, drifting, run, snapshot, sweep_of, write_sweep

ITEMS = {"bread": "food", "milk": "food", "=soap": "home"}
WEEK = {"base": "structural", "season": 7, "level_rate": 0.03}
METHODS = {
    "naive": {"model": "naive", "season": 7},
    "saa": {"model": "saa", **WEEK, "logs": [False, True]},
    "blend": {"model": "blend", "shared": "panel"},
}


def sales(days=400, coming=35):
    """Two stores share each day's luck. A promotion adds half, and Saturdays a third."""
    random, dates = np.random.default_rng(0), pd.date_range("2023-01-02", periods=500)
    luck, parts = np.exp(0.15 * random.normal(size=500)), []
    for store in ("north", "south"):
        for size, (item, category) in zip((60, 20, 0.4), ITEMS.items(), strict=True):
            promo = 1 * (random.random(500) < 0.1) * (np.arange(500) < 380)
            rate = size * luck * (1 + promo / 2) * (1 + (dates.day_of_week == 5) / 3)
            sold = np.where(np.arange(500) < days, random.poisson(rate), np.nan)
            columns = {"date": dates, "store": store, "item": item, "category": category}
            parts.append(pd.DataFrame(columns | {"promo": promo, "sold": sold})[: days + coming])
    return pd.concat(parts, ignore_index=True)


def planning(kind="forecast", methods=METHODS, problem=(), **data):
    keys = {"series": ["store", "item"], "columns": ["sold"], "covariates": ["promo"], "floor": 0}
    backtest = {
        "warm_up": 150,
        "train": 250,
        "tuning_window": 20,
        "step": 1 + 2 * (kind == "forecast"),
    }
    return sweep_of(kind, methods, data=keys | data, problem=dict(problem), backtest=backtest)


def added(**data):
    problem = {"horizons": list(range(1, 32)), "sums": [28, "week", "month"]}
    return planning(problem=problem, **{"totals": ["all", "store", ["store", "category"]], **data})


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("planning") / "cube"
    assert not run(added(), path, sales()).failed
    return path


def test_means_add_up_across_all_levels_and_over_periods(cube):
    items = read_forecast(cube, recommended=True).assign(all="all")
    items["category"] = items["item"].map(ITEMS)
    for level in ("all", "store", "store/category"):
        keys, totals = level.split("/"), read_forecast(cube, total=level)
        assert list(totals) == [*keys, "period", "mean", "lower", "upper"]
        np.testing.assert_allclose(totals["mean"], items.groupby([*keys, "period"])["mean"].sum())
        assert (totals.lower < totals["mean"]).all() and (totals["mean"] < totals.upper).all()
    first_28 = items.groupby(["store", "item"]).head(28)
    sums = read_forecast(cube, sum=28)
    np.testing.assert_allclose(sums["mean"], first_28.groupby(["store", "item"])["mean"].sum())
    assert read_forecast(cube, total="all", sum=28)["mean"].item() == pytest.approx(
        sums["mean"].sum()
    )
    slow = first_28[first_28["item"] == "=soap"]
    assert slow.forecast.sum() < 8 < 17 < slow["mean"].sum() < 31  # two stores sell about 24


def test_a_month_that_has_begun_includes_its_sales_so_far(cube):
    (month,) = read_forecast(cube, total="all", sum="month").itertuples()
    assert (str(month.period.date()), str(month.period_end.date())) == ("2024-02-01", "2024-02-29")
    days, past = read_forecast(cube, total="all"), sales().dropna()
    expected = past.sold[past.date >= "2024-02"].sum() + days["mean"][days.period < "2024-03"].sum()
    assert month.mean == pytest.approx(expected)
    assert set(read_forecast(cube, sum="week").period.dt.day_name()) == {"Monday"}


def test_the_intervals_allow_for_series_that_move_together(cube):
    totals = read_forecast(cube, total="all")
    usual = totals[totals.period.dt.day_of_week < 5].iloc[0]
    true_width = 2 * 1.645 * np.hypot(0.15 * usual["mean"], usual["mean"] ** 0.5)
    assert usual.upper - usual.lower == pytest.approx(true_width, rel=0.25)
    figures = read_summary(cube, total="store").set_index(["sum", "store"])
    assert figures.coverage["1"].between(0.85, 0.95).all()
    assert figures.bias.abs().max() < 0.05
    assert read_summary(cube, spa=False, by_horizon=False).bias.abs().median() < 0.05


def test_totals_of_a_grown_cube_equal_a_fresh_ones_and_an_old_sweep_keeps_its_columns(
    cube, tmp_path
):
    plain = planning(problem={"horizons": list(range(1, 32))})
    run(plain, tmp_path, sales(398))
    columns = ["store", "item", "period", "forecast", "lower", "upper", "method"]
    assert list(read_forecast(tmp_path, recommended=True)) == columns
    run(added(), tmp_path, sales(399))
    run(added(), tmp_path, sales())
    for question in ({"recommended": True}, {"total": "store"}, {"sum": "month"}):
        pd.testing.assert_frame_equal(*(read_forecast(c, **question) for c in (tmp_path, cube)))
    assert len(read_summary(tmp_path, live=True)) == 2


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"data": {"totals": ["stor"]}}, "'stor', which is no key.*store"),
        ({"data": {"totals": ["promo"]}}, "more than one promo"),
        ({"problem": {"sums": [40]}}, "every horizon from 1 to 40"),
        ({"data": {"transform": "diff", "floor": None}}, "mean of transformed values"),
        ({"data": {"like": {"cake": "braed"}}}, "'braed', which the data lacks"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, tables, message):
    sweep = {name: table | tables.get(name, {}) for name, table in added().items()}
    with pytest.raises(InputError, match=message):
        run(sweep, tmp_path / "cube", sales())
    assert not (tmp_path / "cube").exists()


def test_attributes_come_from_a_table_and_a_series_that_is_behind_is_not_dropped(cli, tmp_path):
    pd.DataFrame({"Item": list(ITEMS), "aisle": ["1", "2", "=2"]}).to_csv("items.csv", index=False)
    rows = sales(300, 0).drop(columns="promo")
    sweep = planning(problem={"horizons": [1, 2, 3], "sums": 2}, totals="aisle", covariates=[])
    sweep["data"]["attributes"] = "items.csv"
    run(write_sweep(tmp_path / "sweep.toml", sweep, rows[:-1].set_index("date")), "cube")
    done = cli("forecast", "cube", "--recommended", "--total", "aisle", "--format", "csv")
    assert pd.read_csv(io.StringIO(done.out)).groupby("aisle").size().to_dict() == {
        "1": 3,
        "2": 3,
        "'=2": 2,
    }
    assert "no row for a period" in done.err
    assert read_forecast("cube", sum=2).period.nunique() == 2
    assert "data.totals" in cli("forecast", "cube", "--total", "store", code=2).err
    assert "problem.sums" in cli("forecast", "cube", "--sum", "3", code=2).err
    assert "coverage" in cli("summary", "cube", "--total", "aisle").out


@pytest.mark.slow
def test_a_supposed_promotion_is_close_to_a_run_with_it_and_is_explained(tmp_path):
    panel = {
        "model": "saa",
        "base": "panel",
        "season": 7,
        "first_fit": "2023-07-01",
        "refit_every": 200,
    }
    sweep = planning(methods=METHODS | {"panel": panel}, problem={"horizons": list(range(1, 8))})
    sweep["data"]["totals"], rows = ["all"], sales()
    run(sweep, tmp_path, rows)
    before, files = read_forecast(tmp_path, recommended=True), snapshot(tmp_path)
    supposed = read_forecast(tmp_path, what_if={"promo": "1 @ 2024-02-07..2024-02-08"})
    assert snapshot(tmp_path) == files
    np.testing.assert_allclose(supposed.mean_before, before["mean"])
    rows.loc[rows.date.between("2024-02-07", "2024-02-08"), "promo"] = 1
    run(sweep, tmp_path, rows)
    parts, bread = read_forecast(tmp_path, explain=True), before["item"] == "bread"
    np.testing.assert_allclose(parts["mean"], read_forecast(tmp_path, recommended=True)["mean"])
    np.testing.assert_allclose(
        parts[["level", "season", "holidays", "covariates"]].sum(axis=1), parts["mean"]
    )
    np.testing.assert_allclose(supposed["mean"][bread], parts["mean"][bread], rtol=0.12)
    by_day = parts[bread].groupby("period")[["level", "season", "covariates"]].mean()
    assert by_day.covariates.between(15, 40).tolist() == [0, 1, 1, 0, 0, 0, 0]
    assert by_day.season.idxmax().day_name() == "Saturday"
    assert by_day.level.between(55, 72).all()
    assert set(read_forecast(tmp_path, changes=True).cause) == {"plans"}


def stocked(tmp_path, on_hand):
    keys = sales(1, 0)[["store", "item"]]
    keys.assign(on_hand=on_hand, due_1=[10, 0, 0] * 2).to_csv(tmp_path / "stock.csv", index=False)
    problem = {"lead_time": 2, "pack": 6, "service_level": 0.9}
    return planning("inventory", problem=problem, stock=str(tmp_path / "stock.csv"))


def test_an_order_adds_up_and_can_be_questioned(tmp_path):
    cube, bread = tmp_path / "cube", "north/bread"
    run(stocked(tmp_path, [70, 30, 9] * 2), cube, sales())
    parts = read_forecast(cube, explain=True)
    sums = parts.expected_demand + parts.safety_stock - parts.on_hand - parts.due + parts.rounding
    np.testing.assert_allclose(sums, read_forecast(cube, recommended=True).order, atol=1e-9)
    first = parts.set_index(["store", "item"]).loc["north", "bread"]
    assert (first.on_hand, first.due, first.expected_demand) == (
        70,
        10,
        pytest.approx(122, rel=0.12),
    )
    assert parts.rounding.abs().max() < 6
    (safer,) = read_forecast(cube, series=bread, what_if={"service_level": 0.995}).itertuples()
    assert safer.order > safer.order_before == first.order
    assert 1 >= safer.fill_rate > safer.fill_rate_before > 0.95
    assert safer.expected_cost > safer.expected_cost_before
    assert read_forecast(cube, series=bread, what_if="promo=1").order.item() > first.order + 20
    supposed = read_forecast(cube, series=bread, what_if="on_hand=100").order.item()
    run(stocked(tmp_path, [100, 30, 9, 70, 30, 9]), cube, sales())
    (move,) = read_forecast(cube, changes=True).itertuples()
    assert (move.item, move.before, move.now, move.cause) == (
        "bread",
        first.order,
        supposed,
        "stock",
    )
    for change, message in (
        ("on_hand=5", "--series"),
        ("price=2", "promo"),
        ("promo=1@2020", "no coming"),
    ):
        with pytest.raises(InputError, match=message):
            read_forecast(cube, what_if=change)


def test_orders_get_a_live_score_and_the_report_opens_with_them(tmp_path):
    sweep, cube = stocked(tmp_path, 0), tmp_path / "cube"
    run(sweep, cube, sales(398))
    orders = read_forecast(cube, recommended=True).set_index(["store", "item"]).order
    run(sweep | {"output": {"report": True}}, cube, sales(400))
    wanted = sales(400, 0).groupby(["store", "item"]).sold.last()  # on the day that they arrived
    (live,) = read_summary(cube, live=True).itertuples()
    assert live.fill_rate == pytest.approx(np.minimum(orders, wanted).sum() / wanted.sum())
    assert live.stock == pytest.approx((orders - wanted).clip(0).sum())
    assert 0.9 < live.promised_fill_rate < 1
    page = (cube / "report.html").read_text()
    titles = "<h1>Order ", "What to do today", "What needs a look", "What changed", "The comparison"
    assert sorted(map(page.index, titles)) == list(map(page.index, titles))


def test_a_newsvendors_order_has_parts_and_another_service_level(tmp_path):
    run(planning("newsvendor"), tmp_path, sales())
    parts = read_forecast(tmp_path, explain=True)
    np.testing.assert_allclose(parts.expected_demand + parts.safety_stock, parts.order)
    assert parts.expected_demand.max() == pytest.approx(61, rel=0.12)
    safer = read_forecast(tmp_path, what_if={"service_level": 0.99})
    assert ((safer.order > parts.order) & (safer.fill_rate > safer.fill_rate_before)).all()


def test_a_new_item_borrows_an_older_ones_history(tmp_path):
    rows = sales(300, 0).assign(promo=0)
    rows.loc[(rows["item"] == "milk") & (rows.date > "2023-10-25"), "item"] = "oat milk"
    keys = {"like": {"rolls": "bread"}, "succeeds": {"oat milk": "milk"}, "covariates": []}
    run(planning(**keys), tmp_path / "new", rows)
    run(planning(covariates=[]), tmp_path / "old", sales(300, 0))
    new, old = (
        read_forecast(tmp_path / name, method="saa").set_index("series").forecast
        for name in ("new", "old")
    )
    assert "north/milk" not in new
    assert (new["south/rolls"], new["north/oat milk"]) == (old["south/bread"], old["north/milk"])


def test_init_asks_for_means_unless_it_is_told_not_to():
    sales = ROOT / "examples/sales.csv"
    assert starter_sweep(sales, horizon=2)["problem"]["mean"]
    declined = starter_sweep(sales, horizon=2, keys={"problem.mean": False})
    assert not declined["problem"]["mean"]


def test_a_transform_can_still_be_added_to_the_sweep_that_init_writes(tmp_path):
    sweep = sweep_of("forecast", data={"transform": "diff"}, problem={"mean": True})
    run(sweep, tmp_path, drifting())
    assert "mean" not in read_forecast(tmp_path, recommended=True)
