"""The tables of Anderson and Keehan's later protocols.

They are those of the revised paper, and of the authors' repository.
"""

import numpy as np

from flows.studies.wpf import MEAN_LOSS, MEAN_LOSS_NOTE, decimals, mean_loss_error
from tasks.output import Printout
from tasks.reduce.costs import all_costs
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from tasks.reduce.verdict import verdict
from wpfmodels.problems.portfolio import Portfolio

# The score at each penalty, as read off the vector figures in their repository.
FIGURE_5 = {
    10: 0.02836,
    20: 0.03009,
    30: 0.02054,
    50: 0.01647,
    70: 0.01599,
    100: 0.01669,
    400: 0.01858,
    np.inf: 0.01797,
}
FIGURE_8 = {
    1: 0.20548,
    4: 0.14042,
    6: 0.07389,
    20: 0.12531,
    50: 0.08913,
    200: 0.05458,
    np.inf: 0.08024,
}
MONTHS = 24


def _to_percent(record: Record) -> float:
    """Return the factor that turns an amount into a percentage of the baseline's score."""
    return float(100 / abs(record["score"] - record["difference"]))


def _percent(record: Record) -> str | None:
    """Format a record's difference from the baseline in percent, ± its standard error."""
    if record["standard_error"] is None:
        return None
    scale = _to_percent(record)
    return f"{scale * record['difference']:+.1f} ± {scale * record['standard_error']:.1f}"


def from_saa(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return each method's score and its percent change from SAA, with any portfolio figures."""
    figure_names = [
        key for key in (*Portfolio.path_figure_names, "turnover") if key in summary.records[0]
    ]
    header = [
        "Method",
        "Score",
        "% from SAA ± s.e.",
        *(k.replace("_", " ").capitalize() for k in figure_names),
    ]
    rows = [
        [
            r["method"],
            decimals(r["score"], 6),
            _percent(r),
            *(decimals(r[k], 3) for k in figure_names),
        ]
        for r in summary.records
    ]
    notes = [verdict(summary), *summary.notes]
    if results.sweep.scoring.risk_aversion:
        header.insert(3, MEAN_LOSS)
        for row, record in zip(rows, summary.records, strict=True):
            error = mean_loss_error(tuning, record["method"], summary.baseline)
            if error is None or record["difference"] is None:
                row.insert(3, None)
            else:
                row.insert(3, decimals(error * _to_percent(record), 1))
        notes.insert(1, MEAN_LOSS_NOTE)
    return [Printout(header, rows, f"Score: {summary.score_name}", notes)]


def scores_by_penalty(results: Results, skipped: int) -> dict[float, float]:
    """Return WPF L1's score at each penalty.

    The score is over the last 24 months that have a cost, once the `skipped` latest are dropped.
    """
    method = results.sweep.method("wpf_l1")
    costs = next(all_costs(results, method, results.rows[:1])).values[0, :, : -1 - skipped, 0]
    scores = results.sweep.scoring.losses(costs[:, -MONTHS:]).mean(axis=1)
    return dict(zip(method.grid["penalty"], scores.tolist(), strict=True))


def _by_penalty(
    results: Results, published: dict[float, float], skipped: int, title: str
) -> Printout:
    """Return a table of WPF L1's score at each penalty, beside the published one."""
    rows = [
        [penalty, decimals(score, 5), decimals(published[penalty], 5)]
        for penalty, score in scores_by_penalty(results, skipped).items()
        if penalty in published
    ]
    return Printout(["Penalty", "Ours", "Their figure"], rows, title)


def dairy_revised(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our version of the revised paper's Figure 5, and the scores on dairy prices."""
    figure = _by_penalty(results, FIGURE_5, 0, "Figure 5: WPF L1 over the last 24 months")
    return [figure, *from_saa(results, tuning, summary)]


def portfolio_revised(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our version of the revised paper's Figure 8, and the scores on ten stocks."""
    figure = _by_penalty(
        results, FIGURE_8, 1, "Figure 8: WPF L1 over the 24 months before the last"
    )
    return [figure, *from_saa(results, tuning, summary)]
