"""`init --pretrained` beside Chronos-2 itself, and what weighing Chronos-2's errors does."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import flows
from benchmarks import arena, chronos
from benchmarks.harness import Row, data_file
from benchmarks.public import part_scores
from benchmarks.stock import HOLDING, LEAD, SHORTAGE
from storage import open_cube

MINUTES = {True: 3.0, False: 0.5}  # the budget for a panel, and for one series with many windows
MEMBERS = {name: [name] for name in ("chronos", "panel", "panel_wpf", "smoothing")}
VN2_SERIES, VN2_ORIGINS, VN2_TESTED = 100, 72, 36


def tasks() -> Iterator[Row]:
    """WPFSWEEP_TASKS names some of them, between commas."""
    every, ratios = pd.read_csv(data_file("arena/tasks.csv")).task, {}
    for name in os.environ.get("WPFSWEEP_TASKS", ",".join(every)).split(","):
        task, rows = arena.load_task(data_file("arena"), name)
        points = pd.concat([arena.seasonal_naive(task, rows, w) for w in arena.windows(task, rows)])
        alone = arena.scores(task, points.join(chronos.forecasts(task, rows, False)))
        figures = {"cross-learning": alone}
        with tempfile.TemporaryDirectory() as cube:
            figures["ours"] = arena.play(task, rows, Path(cube), 1, {}, MINUTES[task.series > 1])
            if task.series > 1:
                together = chronos.forecasts(task, rows, True)
                figures["cross-learning"] = arena.scores(task, points.join(together))
                figures |= part_scores(task, rows, Path(cube), MEMBERS)
        ratios[name] = {
            (who, s): own[s] / alone[s]
            for who, own in figures.items()
            for s in ("mase", "quantile")
        }
        for score in ("mase", "quantile"):
            yield Row(
                f"{name}: {score} over Chronos-2's", ratios[name]["ours", score], 1.15, "", True
            )
    logs = np.log(pd.DataFrame(ratios).T)
    for score in ("mase", "quantile"):
        ours = logs["ours", score]
        yield Row(f"Geometric mean of {score}", np.exp(ours.mean()), 0.95, "", True)
        for who in ("cross-learning", *MEMBERS):
            ratio = np.exp((ours - logs.get((who, score), np.nan)).mean())
            yield Row(f"The same, over that of {who}", ratio, 1, "", True)


def weighing() -> Iterator[Row]:
    """On an even sample of VN2's series. The service level is tuned on the panel."""
    rows = pd.read_csv(data_file("vn2-history.csv.gz"), parse_dates=["week"])
    series = rows.groupby(["store", "product"]).ngroup()
    rows = rows[series.isin(np.linspace(0, series.max(), VN2_SERIES).astype(int))]
    weeks = np.sort(rows.week.unique())
    first = {"first_origin": str(weeks[-VN2_ORIGINS])[:10]}
    keys = {
        "series": ["store", "product"],
        "columns": ["sales"],
        "available": "in_stock",
        "floor": 0,
    }
    sweep = {
        "data": keys | {"time": "week"},
        "problem": {
            "kind": "inventory",
            "lead_time": LEAD,
            "holding": HOLDING,
            "shortage": SHORTAGE,
        },
        "backtest": {
            "train": str(weeks[-VN2_TESTED - LEAD])[:10],
            "lead_in": 20,
            "tuning_window": 15,
            "short_series": "skip",
        },
        "output": {"weights": False, "report": False},
        "methods": {
            "as given": {"model": "chronos", **first},
            "saa": {"model": "saa", "base": "chronos", **first},
            "wpf": {"model": "wpf", "penalty": 30.0, "base": "chronos", **first},
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        flows.run_sweep(sweep, folder, data=rows, direct=True, workers=1)
        board, cube = (
            flows.read_summary(folder, overall=True).set_index("method"),
            open_cube(folder),
        )
        data, tested = cube["data"], weeks[-VN2_TESTED - LEAD : -LEAD]
        outcomes = (
            data["values"].where(data.present & ~data.unobserved).squeeze("column", drop=True)
        )
        outcomes = outcomes.shift(period=-1).rename(period="origin").sel(origin=tested)
        for name, node in zip(sweep["methods"], ("as~20given", "saa", "wpf"), strict=True):
            demand = cube[f"methods/{node}"].demand.sel(origin=tested, ahead=1).squeeze("column")
            demand = demand.sel(level=arena.LEVELS, method="nearest")
            errors = outcomes - demand
            loss = float((errors * (demand.level - (errors < 0))).mean())
            inside = ((errors[..., 0] >= 0) & (errors[..., -1] <= 0)).where(
                errors[..., 0].notnull()
            )
            own = board.loc[name]
            detail = f"DM p {own.dm_pvalue:.2g}; pinball loss {loss:.4f}, "
            detail += f"the 80% interval covers {float(inside.mean()):.1%}"
            yield Row(f"VN2, Chronos-2 {name}: cost of the orders", own.total, None, detail)


CASES = [tasks, weighing]
