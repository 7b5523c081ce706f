"""Presents the studies of the paper on Wasserstein exponential smoothing."""

from collections.abc import Mapping

import numpy as np

from tasks.output import Printout
from tasks.reduce.printouts import summary_printouts
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from tasks.reduce.verdict import comparisons

# Of the paper's 10 series: on how many a method is in the 90% MCS, and on how many the DM test
# rejects it against WES. None stands where the paper's text gives no count.
EQUITY = {
    "war": (None, 10),
    "atm": (None, 7),
    "odam": (None, 10),
    "dodrm": (None, 10),
    "wes": (10, None),
}
ELECTRICITY = {"war": (4, 5), "atm": (1, 8), "odam": (1, 9), "dodrm": (0, 9), "wes": (10, None)}


def consistency(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return the mean and the standard deviation of the estimates of θ, by process and length."""
    method = results.sweep.method("wes")
    rows = []
    for group, series in results.groups.items():
        estimates = results.read(method, "fitted_smoothing", np.array(series))[:, 0]
        for periods, at_origin in zip(
            results.layout(method).coords["origin"], estimates.T, strict=True
        ):
            rows.append(
                [
                    group,
                    int(periods),
                    *(round(float(x), 4) for x in (at_origin.mean(), at_origin.std(ddof=1))),
                ]
            )
    note = "The paper gives box plots only: centred on the true θ, and narrower as T grows."
    return [
        Printout(
            ["Process", "T", "Mean estimate", "Standard deviation"], rows, "Estimates of θ", [note]
        )
    ]


def _beside_published(
    summary: Summary, published: Mapping[str, tuple[int | None, int | None]]
) -> list[Printout]:
    """Return the summary, and our counts of MCS places and DM rejections beside the paper's."""
    count = len(comparisons(summary))
    rows = []
    for name, (kept, rejected) in published.items():
        records = [record for record in summary.records if record["method"] == name]
        rejections = sum(r["dm_pvalue"] is not None and r["dm_pvalue"] < 0.05 for r in records)
        rows.append(
            [
                name,
                f"{sum(bool(record['in_mcs']) for record in records)}/{count}",
                None if kept is None else f"{kept}/10",
                None if rejected is None else f"{rejections}/{count}",
                None if rejected is None else f"{rejected}/10",
            ]
        )
    header = ["Method", "In MCS", "Published", "DM rejects against WES", "Published"]
    return [
        *summary_printouts(summary),
        Printout(header, rows, "Counts beside the paper's, on its ten series"),
    ]


def equity(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our results on intraday returns, beside the counts of the paper's Table 1."""
    return _beside_published(summary, EQUITY)


def electricity(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our results on smart-meter readings, beside the counts of the paper's Table 2."""
    return _beside_published(summary, ELECTRICITY)
