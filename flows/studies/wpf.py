"""The studies of Anderson and Keehan, "Nonstationary Distribution Estimation via Wasserstein
Probability Flows" (arXiv:2507.05893). The published figures are those of its first version."""

from itertools import zip_longest
from typing import Any

import numpy as np

from tasks.output import Printout
from tasks.reduce.digest import describe_setting
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from tasks.reduce.verdict import comparisons, verdict

# Each method's score, and the standard error of its difference from SAA.
TABLE_2 = [
    (0.0261, None),
    (0.0260, 0.0006),
    (0.0266, 0.0028),
    (0.0242, 0.0015),
    (0.0280, 0.0012),
    (0.0251, 0.0022),
]
TABLE_4 = [
    (0.0707, None),
    (0.0829, 0.0066),
    (0.0908, 0.0035),
    (0.0630, 0.0041),
    (0.0772, 0.0037),
    (0.0644, 0.0040),
]
NOT_THEIRS: Any = None, None
NO_FIGURES = "The revised paper's figures are not at hand, so none stands beside ours."


def decimals(value: float | None, places: int = 4) -> str | None:
    return None if value is None else f"{value:.{places}f}"


def _beside(
    summary: Summary, published: list[tuple[float, float | None]], title: str
) -> list[Printout]:
    rows = [
        [
            record["method"],
            *map(decimals, (record["score"], score)),
            score and decimals(record["score"]) == decimals(score),
            *map(decimals, (record["difference"], record["standard_error"], error)),
            *(decimals(record[key], 3) for key in ("dm_pvalue", "mcs_pvalue")),
        ]
        for record, (score, error) in zip_longest(summary.records, published, fillvalue=NOT_THEIRS)
    ]
    header = [
        "Method",
        "Ours",
        "Published",
        "Agrees",
        "Less SAA",
        "± s.e.",
        "Published ±",
        "DM p",
        "MCS p",
    ]
    return [Printout(header, rows, title, [verdict(summary), *summary.notes])]


def dairy(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    return _beside(summary, TABLE_2, "Table 2: mean squared error of log prices")


def portfolio(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    return _beside(summary, TABLE_4, "Table 4: mean-CVaR of realised losses")


def _percent_change(tuning: Tuning, rows: list[int], method: str, base: str) -> str:
    own, other = (tuning.methods[name].cost[tuning.at(rows)].ravel() for name in (method, base))
    change = 100 * (own - other) / other.mean()
    return f"{change.mean():+.1f} ± {change.std(ddof=1) / np.sqrt(len(change)):.1f}"


def newsvendor(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    (series,) = results.groups.values()
    rows = []
    for record in summary.records:
        name = record["method"]
        error = tuning.methods[name].cost[tuning.at(series)].std(ddof=1) / np.sqrt(len(series))
        changes = [
            None if name == b else _percent_change(tuning, series, name, b)
            for b in ("saa", "smoothing")
        ]
        rows.append(
            [
                name,
                f"{record['score']:.1f} ± {error:.1f}",
                *changes,
                describe_setting(record["parameters"]),
            ]
        )
    header = ["Method", "Expected cost", "% from SAA", "% from smoothing", "Best setting"]
    title = f"Ex-post best expected cost over {len(series):,} replications"
    return [Printout(header, rows, title, [verdict(summary), NO_FIGURES])]


def newsvendor_grid(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    rows = [
        [
            group,
            *(decimals(record["score"], 1) for record in records),
            _percent_change(tuning, results.groups[group], "wpf_l1", "smoothing"),
        ]
        for (group, _), records in comparisons(summary).items()
    ]
    header = ["Setting", *tuning.methods, "wpf_l1, % from smoothing"]
    return [Printout(header, rows, "Ex-post best expected cost", [NO_FIGURES])]
