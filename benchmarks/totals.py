"""Totals and sums on real hierarchies, beside hierarchicalforecast's AutoETS with MinT.

Both see the same values and no covariate. The last few windows of each file are forecast in turn.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import flows
from benchmarks import arena, nights
from benchmarks.catalogue import DAYS, write_catalogue
from benchmarks.environments import ROOT, peer
from benchmarks.harness import Row, data_file, within

WINDOWS = 3
# The file, its columns of time, keys and sales, the horizon and the season for AutoETS.
HIERARCHIES = {
    "Bakery": ("bakery.csv.gz", "date", "store", "product", "demand", 28, 7),
    "VN2": ("vn2-history.csv.gz", "week", "store", "product", "sales", 8, 1),
    "Store-item": ("store-item-sales.csv.gz", "date", "store", "item", "sales", 28, 7),
}


def _held(table: pd.DataFrame, outcomes: pd.Series) -> list[bool]:
    outcomes = outcomes.reindex(table.index)
    return outcomes.between(table.lower, table.upper).tolist()


def _hierarchy(name: str, folder: Path) -> Iterator[Row]:
    file, time, *keys, sales, horizon, season = HIERARCHIES[name]
    rows = pd.read_csv(data_file(file), parse_dates=[time])[[time, *keys, sales]]
    rows = rows.set_axis(["ds", "store", "item", "y"], axis=1)
    rows = rows.assign(store="s" + rows.store.astype(str), item="i" + rows["item"].astype(str))
    periods, sweep = np.sort(rows.ds.unique()), {}
    levels = {"all": ["all"], "store": ["store"], "item": ["item"], "series": ["store", "item"]}
    squares, held = [], {"totals": [], "sums": [], "sums of totals": []}
    for start in range(len(periods) - WINDOWS * horizon, len(periods), horizon):
        known = rows[rows.ds < periods[start]]
        later = rows[rows.ds.isin(periods[start : start + horizon])].assign(all="all")
        asked = {"totals": list(levels)[:3], "problem.sums": [horizon], "output.report": False}
        sweep = sweep or dict(flows.starter_sweep(known, horizon=horizon, keys=asked))
        flows.run_sweep(sweep, folder / "cube", data=known, direct=True, workers=1)
        known.to_csv(folder / "rows.csv", index=False)
        spec = json.dumps(["all", "all/store", "all/item", "all/store/item"])
        theirs = peer("reconciled", folder / "rows.csv", horizon, season, spec)
        for level, columns in levels.items():
            total = None if level == "series" else level
            ours = flows.read_forecast(folder / "cube", recommended=True, total=total)
            ours = ours.set_index([*columns, "period"])
            outcomes = later.groupby([*columns, "ds"]).y.sum().reindex(ours.index)
            lines = ours.index.droplevel("period").to_frame().drop_duplicates().to_numpy()
            means = np.ravel([theirs["/".join(dict.fromkeys(["all", *key]))] for key in lines])
            errors = {"ours": ours["mean"] - outcomes, "theirs": means - outcomes}
            squares.append((pd.DataFrame(errors) ** 2).reset_index(drop=True).assign(level=level))
            held["totals"] += _held(ours, outcomes) if total else []
            sums = flows.read_forecast(folder / "cube", total=total, sum=horizon).set_index(columns)
            held["sums of totals" if total else "sums"] += _held(
                sums, later.groupby(columns).y.sum()
            )
    table = pd.concat(squares)
    by_level = table.groupby("level", sort=False).mean() ** 0.5
    pooled, ratios = table[["ours", "theirs"]].mean() ** 0.5, by_level.ours / by_level.theirs
    detail = ", ".join(f"{level} {ratio:.3f}" for level, ratio in ratios.items())
    yield Row(
        f"{name}: RMSE over MinT's, all levels", pooled.ours / pooled.theirs, 1.03, detail, True
    )
    for what, outcomes in held.items():
        detail = f"85 to 95 is wanted; {len(outcomes):,} outcomes"
        yield Row(
            f"{name}: 90% intervals of {what} cover, %", 100 * np.mean(outcomes), None, detail
        )


def hierarchies() -> Iterator[Row]:
    for name in HIERARCHIES:
        with tempfile.TemporaryDirectory() as folder:
            yield from _hierarchy(name, Path(folder))


def car_parts() -> Iterator[Row]:
    task, rows = arena.load_task(data_file("arena"), "car-parts")
    (window,) = arena.windows(task, rows)
    known, later = arena.known_before(rows, window), rows[rows.ds >= window[0]].dropna()
    keys = {"problem.sums": [len(window)], "totals": ["all"], "output.report": False}
    with tempfile.TemporaryDirectory() as cube:
        sweep = flows.starter_sweep(known, horizon=len(window), keys=keys)
        flows.run_sweep(sweep, cube, direct=True, workers=1)
        sums = flows.read_forecast(cube, sum=len(window)).set_index("unique_id")
        medians = flows.read_forecast(cube, recommended=True).groupby("unique_id").forecast.sum()
    sold = later.groupby("unique_id").y.sum()
    both = sums.index.intersection(sold.index)
    last_year = (
        known[known.ds >= known.ds.unique()[-len(window) :].min()].groupby("unique_id").y.sum()
    )
    total = sold[both].sum()
    detail = f"medians {medians[both].sum() / total:.2f}, "
    detail += f"the year before {last_year[both].sum() / total:.2f}"
    yield Row(
        "Car parts: the means over the sales", sums["mean"][both].sum() / total, 1.1, detail, True
    )
    yield Row(
        "Car parts: 90% intervals of sums cover, %",
        100 * np.mean(_held(sums.loc[both], sold)),
        None,
        "",
    )


def cost() -> Iterator[Row]:
    """Processor time on a sample of M5's shape, with a total for all, each store and each item."""
    costs = []
    for flags in (
        [],
        ["--set", 'totals=["all", "store_id", "item_id"]', "--set", "problem.sums=28"],
    ):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            data = write_catalogue(folder / "sales.csv", False, nights.SAMPLE)
            nights.python_on(
                ROOT, folder, *nights.COMMAND, "init", data.name, "--horizon", "28", *flags
            )
            first = nights.run_in(ROOT, folder, None)
            write_catalogue(data, False, nights.SAMPLE, DAYS + 1)
            costs.append((first, nights.run_in(ROOT, folder, None)))
    for which, without, with_totals in zip(("first run", "night"), *costs, strict=True):
        yield within(f"M5's shape with totals, {which}", with_totals.seconds, without.seconds, 1.2)


CASES = [hierarchies, car_parts, cost]
