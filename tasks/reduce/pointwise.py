"""Runs the TDX paper's Wilcoxon test on a density's pointwise absolute errors."""

from typing import Any

import numpy as np

from tasks.reduce.results import Results
from tasks.reduce.tune import Tuning
from wpfmodels.arrays import Floats


def pointwise_errors(
    results: Results, tuning: Tuning, name: str, row: int, origin: int, h: int
) -> Floats:
    """Return the errors of a method's tuned forecast, as (point,).

    `origin` is a place in `tuning.origins`, and `h` is the horizon's place.
    """
    problem: Any = results.sweep.problem
    scoring, method, item = results.sweep.scoring, results.sweep.method(name), results.item(row)
    label = tuning.origins[origin : origin + 1]
    column = np.searchsorted(results.layout(method).coords["origin"], label)
    setting = int(tuning.choice(name, row)[origin, h])
    forecast = results.read_setting(method, scoring.decision, row, setting, column)[0, h]
    known = int(np.searchsorted(item.labels, label[0])) + 1
    return problem.pointwise_errors(item.series, known, h, forecast)


def wilcoxon_pvalue(errors: Floats, others: Floats) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test on paired errors.

    Neighbouring points are not independent, so the test overstates the evidence.
    """
    from scipy.stats import wilcoxon

    return 1.0 if (errors == others).all() else float(wilcoxon(errors, others).pvalue)
