"""The tables of the studies of Anderson and Keehan.

Their paper is "Nonstationary Distribution Estimation via Wasserstein Probability Flows"
(arXiv:2507.05893). The published figures are those of its first version.
"""

from itertools import zip_longest
from typing import Any

import numpy as np

from tasks.output import Printout
from tasks.reduce.printouts import describe_setting
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from tasks.reduce.verdict import comparisons, verdict

# Each method's score, and the standard error of its mean cost's difference from SAA's.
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
UNPUBLISHED: Any = None, None  # the figures of a method that the paper does not have
MEAN_LOSS = "Mean loss ±"
MEAN_LOSS_NOTE = (
    f"{MEAN_LOSS} is the authors' own ±: the standard error of the difference in mean loss, which "
    "leaves out the CVaR. The difference shown, its ± s.e. and the tests are all of mean-CVaR."
)
NO_FIGURES = "The revised paper's figures are not at hand, so none stands beside ours."


def decimals(value: float | None, places: int = 4) -> str | None:
    """Format a number with `places` decimals. None stays None."""
    return None if value is None else f"{value:.{places}f}"


def mean_loss_error(tuning: Tuning, method: str, baseline: str) -> float | None:
    """Return the standard error of the difference in mean cost, or None for the baseline itself."""
    differences = tuning.methods[method].cost[0] - tuning.methods[baseline].cost[0]
    differences = differences[np.isfinite(differences)]
    if method == baseline or len(differences) < 2:
        return None
    return float(differences.std(ddof=1) / np.sqrt(len(differences)))


def _beside_published(
    summary: Summary, published: list[tuple[float, float | None]], title: str
) -> Printout:
    """Return a table of our scores beside the published ones, which are in the methods' order."""
    rows = [
        [
            record["method"],
            *map(decimals, (record["score"], score)),
            None if score is None else decimals(record["score"]) == decimals(score),
            *map(decimals, (record["difference"], record["standard_error"])),
            *(decimals(record[key], 3) for key in ("dm_pvalue", "mcs_pvalue")),
            decimals(error),
        ]
        for record, (score, error) in zip_longest(summary.records, published, fillvalue=UNPUBLISHED)
    ]
    header = [
        "Method",
        "Ours",
        "Published",
        "Agrees",
        "Less SAA",
        "± s.e.",
        "DM p",
        "MCS p",
        "Published ±",
    ]
    return Printout(header, rows, title, [verdict(summary), *summary.notes])


def dairy(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our scores on dairy prices, beside the paper's Table 2."""
    return [_beside_published(summary, TABLE_2, "Table 2: mean squared error of log prices")]


def portfolio(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our scores on the portfolio of ten stocks, beside the paper's Table 4."""
    table = _beside_published(summary, TABLE_4, "Table 4: mean-CVaR of realised losses")
    table.header.insert(-1, MEAN_LOSS)
    for row in table.rows:
        row.insert(-1, decimals(mean_loss_error(tuning, row[0], summary.baseline)))
    table.notes.insert(1, MEAN_LOSS_NOTE)
    return [table]


def percent_change(
    tuning: Tuning, rows: list[int], method: str, baseline: str
) -> tuple[float, float]:
    """Return a method's mean cost as a percent change from a baseline's, and its standard error."""
    costs, baseline_costs = (
        tuning.methods[name].cost[tuning.at(rows)].ravel() for name in (method, baseline)
    )
    change = 100 * (costs - baseline_costs) / baseline_costs.mean()
    return float(change.mean()), float(change.std(ddof=1) / np.sqrt(len(change)))


def _percent_change(tuning: Tuning, rows: list[int], method: str, baseline: str) -> str:
    return "{:+.1f} ± {:.1f}".format(*percent_change(tuning, rows, method, baseline))


def newsvendor(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return each method's expected cost at its best setting, as in the revised Table 2."""
    (series,) = results.groups.values()
    rows = []
    for record in summary.records:
        name = record["method"]
        error = tuning.methods[name].cost[tuning.at(series)].std(ddof=1) / np.sqrt(len(series))
        changes = [
            None if name == baseline else _percent_change(tuning, series, name, baseline)
            for baseline in ("saa", "smoothing")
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
    """Return the expected costs for each number of goods and modes, as in the revised Table 3."""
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
