"""The inventory problem, against plain loops and known optima."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from flows import read_forecast, read_query, read_summary, run_sweep, starter_sweep
from storage import InputError, open_cube
from tasks.prepare.stage import prepare
from tasks.sweep.file import load_sweep
from wpfmodels.problems.stock import best_order

TRAIN = 40


def sales(periods=70, items="ab", seed=0, mean=4.0):
    days = pd.date_range("2024-01-01", periods=periods, name="date")
    table = pd.MultiIndex.from_product([list(items), days], names=["item", "date"]).to_frame(False)
    return table.assign(sold=np.random.default_rng(seed).poisson(mean, len(table)).astype(float))


def sweep_of(problem=None, data=None, methods=None, **backtest):
    return {
        "data": {"series": "item", "time": "date", "columns": "sold", **(data or {})},
        "problem": {"kind": "inventory", "lead_time": 3, **(problem or {})},
        "backtest": {"train": TRAIN, "warm_up": 20, "tuning_window": 15, **backtest},
        "methods": methods
        or {"naive": {"model": "naive"}, "saa": {"model": "saa"}, "blend": {"model": "blend"}},
        "output": {"report": False},
    }


def run(sweep, cube, table):
    return run_sweep(sweep, cube, data=table, direct=True, workers=1)


def tuned_costs(cube, method, series="a"):
    costs = open_cube(cube)["summary"].cost.sel(series=series, method_name=method).values
    return costs[~np.isnan(costs)]


def plain_loop(demand, order_after, first, lead, review, holding, shortage, backorders):
    """Return each test order's mean cost, and the fill rate. Days are numbered from 1."""
    recent = [d for d in demand[:first] if d == d][-13:]
    shelf, lorries, days = round((lead - 1) * sum(recent) / len(recent)), {}, {}
    for day in range(first, len(demand) + 1):
        if day > first:
            shelf += lorries.pop(day, 0)
            if (wanted := demand[day - 1]) == wanted:
                met = min(wanted, max(shelf, 0))
                shelf -= wanted if backorders else met
                short = max(-shelf, 0) if backorders else wanted - met
                days[day] = holding * max(shelf, 0) + shortage * short, met, wanted
        lorries[day + lead] = order_after(day, shelf, dict(lorries))
    starts = range(TRAIN + lead, len(demand) - review + 2, review)
    served = [[days[d] for d in range(start, start + review) if d in days] for start in starts]
    _, met, wanted = np.sum([day for each in served for day in each], axis=0)
    return [np.mean([day[0] for day in each]) for each in served if each], met / wanted


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_replay_of_rules_equals_a_plain_loop(tmp_path, seed):
    random, table = np.random.default_rng(seed), sales(seed=seed)
    lead, review, pack = (int(random.choice(each)) for each in ([1, 2, 5], [1, 2, 4], [1, 6]))
    terms = {"lead_time": lead, "review": review, "holding": 0.3, "shortage": 2.0}
    terms["backorders"] = bool(seed % 2)
    table["ordered"] = np.where(random.random(len(table)) < 0.5, 8.0 * review, np.nan)
    table["in_stock"] = (random.random(len(table)) > 0.15) | (table.date == table.date[0])
    methods = {"naive": {"model": "naive"}, "ours": {"model": "column", "column": "ordered"}}
    sweep = sweep_of(terms | {"pack": pack}, {"available": "in_stock"}, methods)
    records = run(sweep, tmp_path / "cube", table).summary
    item = table[table.item == "a"]
    demand = item.sold.where(item.in_stock).tolist()

    def cover(day, shelf, lorries):
        if (day - 20) % review:
            return 0
        level = (lead + review) * np.mean([d for d in demand[:day] if d == d][-12:])
        return max(np.floor((level - shelf - sum(lorries.values())) / pack + 0.5 + 1e-9), 0) * pack

    rules = {"naive": cover, "ours": lambda day, *_: np.nan_to_num(item.ordered[day - 1])}
    for name, rule in rules.items():
        costs, fill_rate = plain_loop(demand, rule, 20, *terms.values())
        np.testing.assert_allclose(tuned_costs(tmp_path / "cube", name), costs)
        (record,) = (r for r in records if (r["series"], r["method"]) == ("a", name))
        assert record["fill_rate"] == pytest.approx(fill_rate)


@pytest.mark.slow
@pytest.mark.parametrize("backorders", [False, True])
def test_the_orders_of_each_night_cost_what_the_backtest_records(tmp_path, backorders):
    """A plain loop keeps the stock, and asks a run on the days so far for each order."""
    terms = {"lead_time": 3, "review": 2, "holding": 0.3, "shortage": 2.0, "backorders": backorders}
    table, stock = sales(54, "a"), tmp_path / "stock.csv"
    problem, methods = terms | {"pack": 3, "service_level": 0.7}, {"saa": {"model": "saa"}}

    def tonight(day, shelf, lorries):
        if day % 2:
            return 0
        stock.write_text(f"item,on_hand,due_1,due_2\na,{shelf},{lorries.get(day + 1, 0)},0\n")
        sweep = sweep_of(problem, {"stock": stock}, methods, train=30, warm_up=30)
        run(sweep, tmp_path / "nightly", table[:day])
        (row,) = read_forecast(tmp_path / "nightly", recommended=True).itertuples()
        assert row.period == table.date[day - 1] + pd.Timedelta(days=3)
        return row.order

    costs, _ = plain_loop(table.sold.tolist(), tonight, 38, *terms.values())
    run(sweep_of(problem, None, methods, warm_up=38), tmp_path / "whole", table)
    np.testing.assert_allclose(tuned_costs(tmp_path / "whole", "saa"), costs)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_order_has_the_least_pinball_loss(seed):
    random = np.random.default_rng(seed)
    needs, level = random.gamma(2, 6, 50), random.uniform(0.2, 0.95)
    pack, least = float(random.choice([0.5, 1, 12])), int(random.choice([1, 3, 40]))
    orders = pack * np.append(0, np.arange(least, 400))
    surplus = orders[:, None] - needs
    losses = (surplus * ((surplus > 0) - level)).sum(axis=1)
    assert best_order(needs, level, pack, least) == orders[losses.argmin()]


def test_poisson_demand_with_back_orders_comes_within_two_percent_of_the_optimum(tmp_path):
    table, terms = sales(700, "abcdef", mean=5.0), {"holding": 1, "shortage": 9, "backorders": True}
    sweep = sweep_of(terms, None, {"saa": {"model": "saa"}}, train=300, warm_up=100)
    sweep["backtest"]["tuning_window"] = 200
    ours = np.mean([record["score"] for record in run(sweep, tmp_path / "cube", table).summary])
    demands = table.pivot(index="date", columns="item", values="sold").rolling(3).sum()[302:]
    surplus = poisson.ppf(0.9, 15) - demands.to_numpy()  # under the optimal base stock
    assert ours <= 1.02 * np.maximum(surplus, -9 * surplus).mean()


@pytest.mark.slow
def test_no_later_value_moves_an_earlier_cost_and_a_grown_cube_equals_a_fresh_one(tmp_path):
    table = sales()
    run(sweep_of(), tmp_path / "grown", table[table.date < "2024-02-28"])
    early = tuned_costs(tmp_path / "grown", "blend")
    table.loc[table.date >= "2024-02-28", "sold"] *= 3
    for name in ("grown", "fresh"):
        run(sweep_of(), tmp_path / name, table)
    grown, fresh = (tuned_costs(tmp_path / name, "blend") for name in ("grown", "fresh"))
    assert grown.tolist() == fresh.tolist()
    assert early.tolist() == fresh[: len(early)].tolist()


def test_costs_packs_and_stock_change_no_cell(tmp_path):
    cube, stock = tmp_path / "cube", tmp_path / "stock.csv"
    run(sweep_of(), cube, sales())
    levels = read_forecast(cube, recommended=True)
    assert levels.order_up_to.between(12, 20).all()
    assert "No data.stock" in " ".join(levels.attrs["notes"])
    stock.write_text("Item;On hand;due_1;due_2\nA;0;;0\nb;100;0;0\nnew;0;0;0\n")
    changed = sweep_of({"pack": 6, "min_order": 7, "shortage": 30}, {"stock": stock})
    assert run(changed, cube, sales()).computed == 0
    orders = read_forecast(cube, recommended=True)
    assert orders.order.tolist() == [12, 0]
    assert "'new'" in " ".join(orders.attrs["notes"])
    assert read_forecast(cube, method="saa").order.tolist() == [12, 0]
    with pytest.raises(InputError, match="belongs to a path"):
        read_query(cube)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("item,on_hand\na,1\nbb,1", "no row for 'b'.*'bb'"),
        ("item,on_hand\na,1\nb,-1", "row 3.*negative"),
        ("item,on_hand,due_1\na,1,-2\nb,1,0", "row 2.*negative"),
        ("item,on_hand,due_1\na,,2\nb,1,0", "blank"),
        ("item,on_hand\na,1\nb,1\na,2", "rows 2 and 4"),
        ("item,on_hand\na,1\nb,many", "many"),
        ("sku,on_hand\na,1\nb,1", "no column 'item'"),
        ("item,stock\na,1\nb,1", "no column on_hand"),
    ],
)
def test_a_faulty_stock_file_is_refused_before_the_work(tmp_path, text, words):
    (tmp_path / "stock.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        run(sweep_of(data={"stock": tmp_path / "stock.csv"}), tmp_path / "cube", sales())
    assert not (tmp_path / "cube").exists()


@pytest.mark.parametrize(("mark", "count"), [(",", 1200), (".", 1.2)])
def test_the_remedy_for_a_count_that_can_be_read_in_two_ways_works(tmp_path, mark, count):
    (stock := tmp_path / "stock.csv").write_text("item;on_hand\na;1.200\nb;3\n")
    with pytest.raises(InputError, match=r"set data\.decimal"):
        prepare(load_sweep(sweep_of(data={"stock": stock})), sales())
    prepared = prepare(load_sweep(sweep_of(data={"stock": stock, "decimal": mark})), sales())
    assert prepared.stock.counts["a"] == [count]


def test_a_stock_file_may_have_another_decimal_mark_than_the_sales(tmp_path):
    (stock := tmp_path / "stock.csv").write_text("item,on_hand\na,12.5\nb,3\n")
    prepared = prepare(load_sweep(sweep_of(data={"stock": stock, "decimal": ","})), sales())
    assert prepared.stock.counts["a"] == [12.5]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        (
            "inventory",
            {"holding": (1, 3), "shortage": (9, 27), "lead_time": (1, 4), "pack": (1, 5)},
        ),
        ("newsvendor", {"underage": (2, 9), "lead_time": (1, 3), "pack": (1, 5)}),
    ],
)
def test_terms_from_columns_equal_a_sweep_for_each_item(tmp_path, kind, terms):
    table = sales()
    for key, (a, b) in terms.items():
        table[f"its {key}"] = table.item.map({"a": a, "b": b})
    methods = {"naive": {"model": "naive"}, "saa": {"model": "saa"}}
    fixed = {"kind": kind} | ({"service_level": 0.7} if kind == "inventory" else {})
    together = sweep_of(fixed | {key: f"its {key}" for key in terms}, None, methods)
    run(together, cube := tmp_path / "together", table)
    for k, item in enumerate("ab"):
        alone = sweep_of(fixed | {key: pair[k] for key, pair in terms.items()}, None, methods)
        run(alone, tmp_path / item, table[table.item == item])
        for name in methods:
            expected = tuned_costs(tmp_path / item, name, item)
            np.testing.assert_allclose(tuned_costs(cube, name, item), expected)
        rows = [read_forecast(c, method="saa", series=item) for c in (cube, tmp_path / item)]
        columns = rows[1].columns.intersection(["period", "period_end", "forecast", "order_up_to"])
        assert rows[0][columns].equals(rows[1][columns])
    table["its lead_time"] = table["its lead_time"].replace(1, 2)
    assert run(together, cube, table).computed > 0
    run(together, tmp_path / "fresh", table)
    assert read_summary(cube).equals(read_summary(tmp_path / "fresh"))
    table.loc[5, "its pack"] = 2
    assert run(together, cube, table).computed == 0
    assert "'its pack' of 'a' changed from 2 to 1" in " ".join(read_forecast(cube).attrs["notes"])


def test_the_newsvendor_takes_the_pack_that_costs_least(tmp_path):
    table = sales(mean=2.0)
    problem = {"kind": "newsvendor", "lead_time": 1, "underage": 3, "pack": 5}
    run(sweep_of(problem), tmp_path / "cube", table)
    orders = read_query(tmp_path / "cube", variable="decision")
    assert (orders.decision % 5 == 0).all()
    for known, order in enumerate(orders.query("series == 'a' and method == 'saa'").decision, 20):
        surplus = np.c_[[0, 5, 10]] - table.sold[:known].to_numpy()
        costs = np.maximum(surplus, -3 * surplus).mean(axis=1)
        assert costs[int(order // 5)] <= costs.min() + 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["inventory", "newsvendor", "forecast"])
@pytest.mark.parametrize(("column", "when_out"), [("In Stock", "no"), ("stockout", "yes")])
def test_init_notices_stock_outs_and_their_sales_teach_nothing(tmp_path, kind, column, when_out):
    table = sales(mean=20.0)
    out = (np.arange(len(table)) % 70 % 11 > 8) | (table.date > "2024-03-05")
    table[column] = np.where(out, when_out, "yes" if when_out == "no" else "no")
    answers = []
    for name, sold in (("zero", 0.0), ("blank", np.nan)):
        changed = table.assign(sold=table.sold.mask(out & (table.item == "a"), sold))
        sweep = starter_sweep(changed, problem=kind)
        assert column in (sweep["data"].get("available"), sweep["data"].get("unavailable"))
        sweep["methods"] = {name: sweep["methods"][name] for name in ("naive", "saa")}
        run(sweep | {"output": {"report": False}}, tmp_path / name, changed)
        answers.append(read_forecast(tmp_path / name, method="saa").select_dtypes("number"))
    assert answers[0].equals(answers[1])
    assert (answers[0].filter(regex="^(forecast|order_up_to)$") > 15).all(axis=None)


def test_a_week_with_a_day_out_of_stock_is_unobserved(tmp_path):
    table = sales(7 * 30, "a").assign(in_stock=lambda t: t.date != "2024-01-17")
    data = {"available": "in_stock", "frequency": "1W", "duplicates": "sum"}
    run(sweep_of(None, data, train=20, warm_up=5), tmp_path / "cube", table)
    assert np.flatnonzero(open_cube(tmp_path / "cube")["data"].unobserved).tolist() == [2]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"step": 2}, "1 apart"),
        ({"data": {"transform": "log", "keep_above": 0}}, "own units"),
        ({"problem": {"holding": "cost"}}, "no column 'cost'"),
        ({"problem": {"kind": "newsvendor"}, "data": {"stock": "s.csv"}}, "keeps no stock"),
        ({"methods": {"n": {"model": "naive"}, "b": {"model": "blend", "of": "n"}}}, "makes none"),
    ],
)
def test_a_sweep_that_cannot_be_replayed_is_refused(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        run(sweep_of(**change), tmp_path / "cube", sales())


def test_a_night_on_which_half_the_items_are_sold_out_passes_the_guard(tmp_path):
    table = sales(items="abcd")
    table["in_stock"] = (table.date < table.date.max()) | (table.item > "b")
    sweep = sweep_of(data={"available": "in_stock"}) | {"guard": {"action": "stop"}}
    run(sweep, tmp_path / "cube", table[table.date < table.date.max()])
    run(sweep, tmp_path / "cube", table)
    assert len(read_forecast(tmp_path / "cube", recommended=True)) == 4


def test_past_orders_are_never_given_as_todays(tmp_path):
    table = sales(140)
    table.loc[table.date < "2024-01-25", "sold"] = 4  # so that the opening stock is just enough
    table["ordered"] = table.groupby("item").sold.shift(-3)  # with foresight
    sweep = sweep_of()
    sweep["methods"]["ours"] = {"model": "column", "column": "ordered"}
    run(sweep, tmp_path / "cube", table)
    assert open_cube(tmp_path / "cube")["summary"].attrs["recommended"] == "ours"
    assert read_forecast(tmp_path / "cube", recommended=True).method.tolist() == ["blend"] * 2
