"""Writes the caveats that accompany a summary."""

from collections import Counter

import numpy as np

from storage.cubes.status import Status
from tasks.cube.series_index import SeriesIndex
from tasks.reduce.judge import Judge
from tasks.reduce.sample import Sample
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Ints

PRETRAINED = (
    "A pretrained model may have seen public data, and later dates, in its training. That would "
    "flatter its backtest, and its share of a blend."
)
NO_COST = "No origin of the test has a cost that the methods share, so nothing is compared."
FEWER_HORIZONS = "The average leaves out the horizons at which the methods share no cost."


def counted(remarks: Counter[str], total: int, things: str) -> list[str]:
    """Return the remarks in sorted order. A remark that does not always hold says how often."""
    return [
        remark if times == total else f"In {times:,} of {total:,} {things}: {remark}"
        for remark, times in sorted(remarks.items())
        if remark
    ]


def sample_notes(sweep: Sweep, sample: Sample, h: int | None, count: int) -> Counter[str]:
    """Return the remarks on a sample, each with the number of comparisons that it is true of.

    `h` is the horizon's place, or None for the average. `count` is the number of occasions.
    """
    if not sample.methods:
        return Counter({NO_COST: len(sample.groups)})
    remarks = sweep.scoring.remarks(int(sample.shared.sum(axis=1).max()))
    if sample.replicated or not sweep.scoring.in_sample:  # else the problem's own remark says it
        remarks.append(Judge.of(sweep, h, sample.replicated).remark(count))
    absent = [method.name for method in sweep.methods if method.name not in sample.methods]
    if absent:
        remarks.append(f"Too few costs to be compared: {', '.join(absent)}.")
    notes = Counter(dict.fromkeys(remarks, len(sample.groups)))
    lacking = (sample.counted.sum(axis=1) == 0).any(axis=1)
    notes[FEWER_HORIZONS] = min(int(lacking.sum()), len(sample.groups))
    return notes


def cell_notes(sweep: Sweep, counts: dict[str, Ints]) -> list[str]:
    """Return notes on the cells that did not end normally, from each method's counts by status."""
    meanings = {
        Status.FAILED: "failed, and are missing from tuning and the comparison",
        Status.PENDING: "are still pending, and are missing from tuning and the comparison",
        Status.UNSCORED: "lack a cost, as their outcome was not observed",
        Status.DEGENERATE: "are degenerate: their data did not determine the fit",
        Status.FALLBACK: "fell back on the conic solver",
    }
    notes = []
    for status, meaning in meanings.items():
        by_method = {name: int(cells[status]) for name, cells in counts.items() if cells[status]}
        if by_method:
            parts = ", ".join(f"{name} {count:,}" for name, count in by_method.items())
            notes.append(f"{sum(by_method.values()):,} cells {meaning} ({parts}).")
    swept = (counts[method.name] for method in sweep.methods if np.prod(method.shape) > 1)
    if any(cells[Status.FAILED] or cells[Status.PENDING] for cells in swept):
        notes.append(
            "Tuning compares settings on the origins that they share, and passes over a setting "
            "that lacks most of them."
        )
    return notes


def tuning_notes(index: SeriesIndex) -> list[str]:
    """Return notes on settings chosen with hindsight, and on a window too short or unused."""
    sweep, cohorts = index.sweep, index.cohorts(index.rows)
    swept = any(np.prod(method.shape) > 1 for method in sweep.methods)
    notes = []
    if sweep.tuning == "ex_post" and swept:
        notes.append("Settings were chosen with hindsight (ex post), which flatters large grids.")
    if (
        sweep.tuning != "rolling"
        and sweep.backtest.tuning_window != index.ran.backtest.tuning_window
    ):
        notes.append(f'--tuning-window changes nothing under tuning = "{sweep.tuning}".')
    short = (
        (cohort.known < cohort.schedule.train).sum() < cohort.schedule.window for cohort in cohorts
    )
    if sweep.tuning == "rolling" and swept and any(short):
        notes.append(
            "The cube has fewer origins before the test than the tuning window, so the first "
            "choices rest on fewer costs; a run with a lower backtest.warm_up adds them."
        )
    return notes
