"""Wild values planted in real histories, and what the screen costs on clean ones."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import flows
from benchmarks import arena
from benchmarks.harness import Row, data_file
from storage import open_cube
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep

FACTORS = {"10 times": 10, "100 times": 100, "a million times": 1e6, "-100 times": -100}
NAMING_ROUNDS = 5  # each plants one value in every series
PLANTED_SHARE = 0.5  # of the series, in a run that measures orders
LONE_RUNS = 2  # runs with one wild value in all
STOCK = {"problem.lead_time": 3, "problem.holding": 0.2, "problem.shortage": 1}
KEYS = ["store", "product"]


@dataclass
class History:
    """A clean table, with a row for each store, product and period."""

    name: str
    rows: pd.DataFrame
    time: str
    target: str

    @property
    def series(self) -> pd.Series:
        return self.rows["store"].astype(str) + "/" + self.rows["product"].astype(str)

    def sweep(self, rows: pd.DataFrame, **keys: Any) -> dict[str, Any]:
        sweep = flows.starter_sweep(rows, problem="inventory", keys=STOCK | keys)
        return dict(sweep) | {"output": sweep["output"] | {"report": False}}

    def places(self, random: np.random.Generator) -> pd.Index:
        """Return a random row of each series, among those in which it was on sale and sold."""
        sold = self.rows[(self.rows[self.target] > 0) & self.rows.get("in_stock", True)]
        return sold.sample(frac=1, random_state=random).drop_duplicates(KEYS).index

    def planted(self, places: pd.Index, factors: Any) -> pd.DataFrame:
        rows = self.rows.copy()
        rows.loc[places, self.target] *= factors
        return rows

    def answer(self, rows: pd.DataFrame, **keys: Any) -> tuple[pd.Series, np.ndarray]:
        """Run init's sweep. Return each series' level, and the blend's costs (series, origin)."""
        with tempfile.TemporaryDirectory() as folder:
            cube = Path(folder, "cube")
            flows.run_sweep(self.sweep(rows, **keys), cube, data=rows, direct=True, workers=1)
            levels = flows.read_forecast(cube, recommended=True)
            costs = open_cube(cube)["summary"].cost.sel(method_name="blend").values
        return levels.set_index(levels["store"] + "/" + levels["product"]).order_up_to, costs


def _histories() -> Iterator[History]:
    wanted = os.environ.get("WPFSWEEP_HISTORIES", "Bakery,VN2").split(",")
    for name, file, time, target, others in (
        ("Bakery", "bakery.csv.gz", "date", "demand", ["is_holiday", "promotion_currentweek"]),
        ("VN2", "vn2-history.csv.gz", "week", "sales", ["in_stock"]),
    ):
        if name in wanted:
            rows = pd.read_csv(data_file(file), dtype={target: float})
            yield History(name, rows[[time, *KEYS, target, *others]], time, target)


def _wild_in(sweep: dict[str, Any], rows: pd.DataFrame) -> pd.DataFrame:
    found = load_dataset(load_sweep(sweep), rows).ledger.wild
    return pd.DataFrame(found, columns=["series", "period", "fate"])


def naming() -> Iterator[Row]:
    """The screen judges each series alone, so one reading holds a trial for every series."""
    for history in _histories():
        sweep, random = history.sweep(history.rows), np.random.default_rng(0)
        cells = history.series + " " + history.rows[history.time]
        for kind, factor in FACTORS.items():
            named = []
            for _ in range(NAMING_ROUNDS):
                places = history.places(random)
                found = _wild_in(sweep, history.planted(places, factor))
                named += cells[places].isin(found.series + " " + found.period).tolist()
            target = None if factor == 10 else 100
            case = f"{history.name}, {kind}: named, %"
            yield Row(case, 100 * np.mean(named), target, f"of {len(named):,}")


def _moves(levels: pd.Series, clean: pd.Series) -> pd.Series:
    """Return how far each level has moved. One that is withheld has moved infinitely far."""
    return (levels.reindex(clean.index) - clean).abs().fillna(np.inf)


def orders() -> Iterator[Row]:
    """An order here is the level to order up to, which no stock count can hide."""
    for history in _histories():
        name, random = history.name, np.random.default_rng(1)
        clean, costs = history.answer(history.rows)
        unscreened = history.answer(history.rows, wild="ignore")[1]
        both = np.isfinite(costs + unscreened)
        ratio = costs[both].sum() / unscreened[both].sum()
        yield Row(f"{name}, clean: cost over that with no screen", ratio, 1.01, "", True)
        is_near: dict[str, list[bool]] = {kind: [] for kind in FACTORS}
        for _ in range(2):
            places = history.places(random)
            places = places[: int(PLANTED_SHARE * len(places))]
            kinds = np.resize(list(FACTORS), len(places))
            moves = _moves(
                history.answer(history.planted(places, [*map(FACTORS.get, kinds)]))[0], clean
            )
            near = moves <= np.maximum(0.1 * clean, 1)
            for kind, series in zip(kinds, history.series[places], strict=True):
                is_near[kind] += [near[series]] if series in near else []
        for kind, trials in is_near.items():
            case = f"{name}, {kind}: order within 10% or a unit, %"
            yield Row(
                case, 100 * np.mean(trials), None if kind == "10 times" else 95, f"of {len(trials)}"
            )
        for place in history.places(random)[:LONE_RUNS]:
            moves = _moves(history.answer(history.planted(pd.Index([place]), 1e6))[0], clean)
            moves = moves.drop(history.series[place])
            within = moves <= 0.02 * clean[moves.index]
            detail = (
                f"{within.mean():.0%} of them within 2%, "
                f"{(within | (moves <= 1)).mean():.0%} within that or a unit"
            )
            case = f"{name}, one at {history.rows[history.time][place]}: others' moves, % of sum"
            yield Row(case, 100 * moves.sum() / clean[moves.index].sum(), 2, detail, True)


def _tasks() -> Iterator[tuple[str, pd.Series, pd.DataFrame]]:
    every = pd.read_csv(data_file("arena/tasks.csv"), index_col=0)
    for name in os.environ.get("WPFSWEEP_TASKS", ",".join(every.index)).split(","):
        yield name, *arena.load_task(data_file("arena"), name)


def _alarm_rate(name: str, sweep: dict[str, Any], rows: pd.DataFrame) -> Row:
    fates = _wild_in(sweep, rows).fate
    detail = f"{len(fates)} in {len(rows):,}; {(fates == 'forerunner').sum()} were later confirmed"
    return Row(f"{name}: alarms for each 10,000 values", 1e4 * len(fates) / len(rows), None, detail)


def false_alarms() -> Iterator[Row]:
    """Every alarm on these files counts as false, though some of their values may be wrong."""
    for history in _histories():
        yield _alarm_rate(history.name, history.sweep(history.rows), history.rows)
    for name, task, rows in _tasks():
        known = arena.known_before(rows, arena.windows(task, rows)[-1])
        yield _alarm_rate(name, arena.starter_for(task, known), known)


def public_costs() -> Iterator[Row]:
    for name, task, rows in _tasks():
        losses = []
        for wild in ("set_aside", "ignore"):
            with tempfile.TemporaryDirectory() as folder:
                losses.append(arena.play(task, rows, Path(folder, "cube"), 1, {"wild": wild}))
        screened, plain = losses
        detail = f"MASE {screened['mase'] / plain['mase']:.4f}; {screened['unanswered']} unanswered"
        ratio = screened["quantile"] / plain["quantile"]
        yield Row(f"{name}: quantile loss over that with no screen", ratio, 1.01, detail, True)


CASES = [naming, false_alarms, orders, public_costs]
