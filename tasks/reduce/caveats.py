"""What a reader of the summary should be told."""

import numpy as np

from storage.cubes.status import Status
from tasks.reduce.results import Results
from tasks.reduce.sample import Sample
from tasks.reduce.tune import Tuning

MIN_TESTED = 5
SHORT_TEST = 30


def sample_notes(results: Results, sample: Sample, count: int, horizon: int) -> list[str]:
    scoring, remarks = results.sweep.scoring, []
    unit = "replications" if sample.replicated else "test origins"
    if scoring.in_sample and not sample.replicated:
        pass  # there is nothing to test, as the problem's own remark says
    elif count < max(MIN_TESTED, horizon + 1):
        remarks.append(
            f"There are too few {unit} for the Diebold-Mariano test and the MCS, "
            f"which need {MIN_TESTED}, and more than the horizon."
        )
    elif count < SHORT_TEST:
        remarks.append(f"A short test: with under {SHORT_TEST} {unit} the p-values are rough.")
    if sample.left_out:
        remarks.append(f"{sample.left_out:,} origins were left out, as not every method has them.")
    absent = [m.name for m in results.sweep.methods if m.name not in sample.methods]
    if absent and sample.methods:
        remarks.append(f"Too few costs to be compared: {', '.join(absent)}.")
    return remarks + scoring.remarks(int(sample.shared.sum(axis=1).max()))


def cell_notes(tuning: Tuning) -> list[str]:
    meanings = {
        Status.FAILED: "failed, and are missing from tuning and the comparison",
        Status.PENDING: "are still pending, and are missing from tuning and the comparison",
        Status.DEGENERATE: "are degenerate: their data did not determine the fit",
        Status.FALLBACK: "fell back on the conic solver",
    }
    notes = []
    for status, meaning in meanings.items():
        counts = {name: int(t.counts[status]) for name, t in tuning.methods.items()}
        if any(counts.values()):
            parts = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
            notes.append(f"{sum(counts.values()):,} cells {meaning} ({parts}).")
    return notes


def tuning_notes(results: Results, tuning: Tuning) -> list[str]:
    swept = any(np.prod(method.shape) > 1 for method in results.sweep.methods)
    if results.sweep.tuning == "ex_post" and swept:
        return ["Settings were chosen with hindsight (ex post), which flatters large grids."]
    if results.sweep.tuning == "rolling" and tuning.short_window:
        return [
            "The cube has fewer origins before the test than the tuning window, so the first "
            "choices rest on fewer costs; a run with a lower backtest.warm_up adds them."
        ]
    return []
