"""Eleven public forecasting tasks, played as a user would, beside TiRex's published results."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import arena
from benchmarks.harness import Row, data_file
from flows.stages.run import Run
from tasks.reduce.results import Results
from tasks.sweep.method import Method

SET_ASIDE = ["m3-quarterly", "hospital", "nn5", "epf-de"]  # not looked at while designing
LOCAL = ["naive", "saa", "smoothing", "wpf", "windowing"]
PARTS = {
    "panel base, equal weights": ["panel"],
    "panel base, WPF": ["panel_wpf"],
    "local bases, blended": LOCAL,
    "blend without WPF": ["naive", "saa", "smoothing", "windowing", "panel"],
}


def part_scores(
    task: pd.Series, rows: pd.DataFrame, cube: Path, parts: dict[str, list[str]]
) -> dict[str, dict[str, float]]:
    """Score blends of some of the methods on the last window, from the cube's cells."""
    results, window = Results(cube), arena.windows(task, rows)[-1]
    names = [results.names[row] for row in results.live_rows.tolist()]
    index = pd.MultiIndex.from_product([names, window], names=["unique_id", "period"])
    points, figures = arena.seasonal_naive(task, rows, window), {}
    for part, members in parts.items():
        members = [method.name for method in results.sweep.methods if method.name in members]
        method = Method(part, "blend", {"of": members, "shared": "panel", "balanced": True}, {})
        method = results.sweep.method(members[0]) if len(members) == 1 else method
        last = [
            results.read(
                method,
                "decision",
                batch,
                np.array([-1]) % len(results.layout(method).coords["origin"]),
            )
            for batch in results.batches(method, results.live_rows)
        ]
        quantiles = np.concatenate(last).reshape(-1, len(arena.LEVELS))
        figures[part] = arena.scores(
            task, points.join(pd.DataFrame(quantiles, index, arena.QUANTILES))
        )
    return figures


def _one(name: str) -> dict[str, float]:
    task, rows = arena.load_task(data_file("arena"), name)
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "cube")
        figures = arena.play(task, rows, cube, 1)
        parts = part_scores(task, rows, cube, PARTS) if task.series > 1 else {}
        known = arena.known_before(rows, arena.windows(task, rows)[0])
        job = Run(arena.starter_for(task, known), Path(folder, "other"), known)
        job.prepare()
    assert abs(figures["naive_mase"] - task.seasonal_naive_mase) < 2e-3, "the scorer is wrong"
    figures |= {"guessed_seconds": job.estimate.seconds, "guessed_bytes": job.estimate.disk}
    for part, scores in {"": figures, **parts}.items():
        figures[f"{part} mase ratio".strip()] = scores["mase"] / task.tirex_mase
        figures[f"{part} quantile ratio".strip()] = scores["quantile"] / task.tirex_quantile
    return figures


def _mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios.dropna()).mean()))


def tasks() -> Iterator[Row]:
    """Each runs on one worker. WPFSWEEP_TASKS names some of them, between commas."""
    every, by_task = pd.read_csv(data_file("arena/tasks.csv"), index_col=0), {}
    for name in os.environ.get("WPFSWEEP_TASKS", ",".join(every.index)).split(","):
        figures = by_task[name] = _one(name)
        detail = (
            f"MASE {figures['mase']:.3f}, covers {figures['coverage']:.0%}, "
            f"{figures['unanswered']} unanswered; "
            f"{figures['seconds']:.0f} s and {figures['bytes'] / 1e6:.0f} MB, "
            "for a dry run's "
            f"{figures['guessed_seconds']:.0f} and {figures['guessed_bytes'] / 1e6:.0f}"
        )
        yield Row(f"{name}: MASE over TiRex's", figures["mase ratio"], 1.25, detail, True)
        yield Row(
            f"{name}: quantile loss over TiRex's",
            figures["quantile ratio"],
            1.25,
            f"{figures['quantile']:.4g}",
            True,
        )
    table = pd.DataFrame(by_task).T
    panels = table[every.series[table.index] > 1]
    for case, some, targets in (
        (f"The {len(panels)} panels", panels, (1.0, 1.0)),
        (f"All {len(table)} tasks", table, (0.9, 0.92)),
        ("Those set aside", table[table.index.isin(SET_ASIDE)], (None, None)),
    ):
        for score, target in zip(("mase", "quantile"), targets, strict=True):
            yield Row(
                f"{case}: {score}, geometric mean", _mean(some[f"{score} ratio"]), target, "", True
            )
    yield Row(
        "Mean coverage of the band from 0.1 to 0.9", table.coverage.mean(), None, "0.74 to 0.86"
    )
    for part in PARTS if len(panels) else ():
        mase, quantile = (_mean(panels[f"{part} {score} ratio"]) for score in ("mase", "quantile"))
        yield Row(f"The panels, {part}: MASE", mase, None, f"quantile loss {quantile:.3f}")


CASES = [tasks]
