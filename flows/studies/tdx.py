"""The tables of the artificial-data study of Krempl, Lang and Hofer.

Their paper is "Temporal density extrapolation".
"""

import numpy as np

from tasks.output import Printout
from tasks.reduce.costs import all_costs
from tasks.reduce.pointwise import pointwise_errors, wilcoxon_pvalue
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from wpfmodels.arrays import Floats

LATENCIES = (1, 6, 12, 24)
SIGNIFICANT = 0.01
# What the paper's text says of TDX against the static model, and against EDD.
PUBLISHED = {
    "meandrift": ("lower but for the first; significant but for three", "lower, significant"),
    "weightdrift": ("lower, significant", "lower, significant"),
    "sigmachange": ("lower, not significant", "lower, significant"),
    "staticskewnormals": ("higher, significant", "lower, significant"),
}
ONE_DRAW = (
    "Each stream is a single draw, and settings are chosen on six periods of it. On sigmachange "
    "that choice is often luck, which decides the finding; see docs/research/reproductions.md."
)


def errors_by_latency(results: Results, tuning: Tuning) -> dict[str, dict[str, Floats]]:
    """Return the MAE as (latency,), by stream and then by method."""
    return {
        name.removeprefix("stream=").removesuffix("/0"): {
            method: tuned.cost[tuning.at(row), -1] for method, tuned in tuning.methods.items()
        }
        for name, (row,) in results.groups.items()
    }


def best_windows(costs: dict[str, Floats]) -> list[str]:
    """Return the methods with the least error: one of TDX, of the static model and of EDD."""
    return [
        min((m for m in costs if m.startswith(model)), key=lambda m: costs[m].sum())
        for model in ("tdx", "static", "edd")
    ]


def drift(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return each method's error by latency, and tests of TDX against its two rivals.

    Each model is tested at the window length that gives it the least error.
    """
    errors, tests = [], []
    by_stream = errors_by_latency(results, tuning).items()
    for (stream, costs), (row,) in zip(by_stream, results.groups.values(), strict=True):
        for method, by_latency in costs.items():
            shown = [*by_latency[np.subtract(LATENCIES, 1)], by_latency.mean()]
            errors.append([stream, method, *(f"{value:.4f}" for value in shown)])
        ours, *rivals = best_windows(costs)
        for rival, published in zip(rivals, PUBLISHED[stream], strict=True):
            lower = costs[ours] < costs[rival]
            pvalues = [
                wilcoxon_pvalue(
                    *(pointwise_errors(results, tuning, m, row, 0, h) for m in (ours, rival))
                )
                for h in range(len(lower))
            ]
            significant = np.array(pvalues) < SIGNIFICANT
            counts = [
                int(mask.sum()) for mask in (lower, lower & significant, ~lower & significant)
            ]
            tests.append([stream, f"{ours} against {rival}", *counts, published])
    header = [
        "Stream",
        "Best windows",
        "Lower",
        "Significantly",
        "Significantly higher",
        "Published",
    ]
    note = "The paper gives neither the streams' parameters nor its errors as numbers."
    return [
        Printout(
            ["Stream", "Method", *map(str, LATENCIES), "Mean"], errors, "MAE by latency, in periods"
        ),
        Printout(header, tests, "TDX's MAE over the 24 latencies; Wilcoxon tests at 1%", [note]),
    ]


def port(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return the tables that `drift` makes, for the streams of TDX's Python version.

    A static model is not tuned here. It takes the basis that the TDX method with the same window
    length chose. This changes `tuning` in place.
    """
    for static in (m for m in results.sweep.methods if m.model == "static_basis"):
        tdx = results.sweep.method(static.name.replace("static", "tdx"))
        tuned = tuning.methods[static.name]
        for costs in all_costs(results, static, tuning.rows):
            for row, by_setting in zip(costs.cohort.rows.tolist(), costs.values, strict=True):
                chosen = tdx.setting(int(tuning.choice(tdx.name, row)[-1, 0]))
                k = list(static.settings()).index({key: chosen[key] for key in static.grid})
                tuned.choice[tuning.at(row)] = k
                tuned.cost[tuning.at(row)] = by_setting[k, costs.tested]
    printouts = drift(results, tuning, summary)
    printouts[-1].notes.append(ONE_DRAW)
    return printouts
