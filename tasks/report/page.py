"""The report's pictures, tables and warnings, set in HTML."""

import math
from collections import Counter

import numpy as np

from storage.errors import InputError
from storage.tables.sheet import Ledger
from tasks.answer.forecast import forecasts
from tasks.answer.frames import as_records
from tasks.output import Printout
from tasks.publish.live import LiveCosts
from tasks.reduce.agreement import saving_notes
from tasks.reduce.choose import best
from tasks.reduce.costs import all_costs
from tasks.reduce.criteria import with_hindsight
from tasks.reduce.printouts import counts_table, leaderboard_table, main_table, reading_notes
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.verdict import verdict
from tasks.report.contents import contents
from tasks.report.opening import opening
from tasks.report.templates import filled

MOST_ROWS = 5000
OPEN_ROWS = 24


def edge_warnings(results: Results, groups: list[str]) -> list[str]:
    """Warn of each parameter whose best value is on the edge of its grid in most of `groups`.

    Only a numeric parameter with three or more values counts, and 0 and infinity are not edges.
    """
    notes = []
    for method in (m for m in results.sweep.methods if max(m.shape, default=0) > 2):
        edges = Counter[tuple[str, str]]()
        for rows in (results.groups[group] for group in groups):
            used = method.used_by(results.names[rows[0]])
            by_cohort = all_costs(results, method, np.array(rows))
            scores = np.vstack([with_hindsight(results, costs)[..., 0] for costs in by_cohort])
            setting = int(best(scores.sum(axis=0)[:, None], used.ravel(), {}, [])[0])
            for axis, (key, value) in enumerate(method.setting(setting).items()):
                is_used = np.moveaxis(used, axis, 0).reshape(used.shape[axis], -1).any(axis=1)
                values = np.array(method.grid[key])[is_used]
                if (
                    len(values) > 2
                    and values.dtype.kind in "if"
                    and value != 0
                    and math.isfinite(value)
                ):
                    edges.update(
                        (key, end)
                        for end, at in (("low", values.min()), ("high", values.max()))
                        if value == at
                    )
        for (key, end), count in (pair for pair in edges.items() if 2 * pair[1] > len(groups)):
            where = ""
            if len(results.groups) > 1:
                where = f" in {count} of the {len(groups)} series drawn"
            notes.append(
                f"The best {key} of {method.name} is on the {end} edge of its grid{where}; a "
                "wider grid may do better."
            )
    return notes


def _next_periods(results: Results) -> Printout | None:
    """Return the table that `forecast --recommended` gives, if there is a single series."""
    if len(results.rows) > 1 or results.sweep.scoring.in_sample:
        return None
    try:
        coming = forecasts(results, only_recommended=True)
    except InputError:  # the run has not got that far
        return None
    frame, notes = coming.frame, coming.notes
    if results.sweep.problem.data_needs.assets:
        frame = frame[frame["forecast"] > 0].sort_values("forecast", ascending=False)
    rows = [list(record.values()) for record in as_records(frame.head(OPEN_ROWS))]
    more = [f"The first {OPEN_ROWS} of {len(frame):,} rows."] if len(frame) > OPEN_ROWS else []
    return Printout(list(frame), rows, "The recommendation", [*notes, *more])


def _leaderboard_caveats(summary: Summary) -> list[str]:
    """Return the leaderboard's notes that the notes on the series do not have already."""
    own = [note for note in summary.overall_notes if note not in summary.notes]
    return [*saving_notes(summary, summary.overall), *own]


def report_page(results: Results, summary: Summary, live: LiveCosts | None = None) -> str:
    """Return the report as HTML. The page has no script and makes no request.

    `live` has what the publications have cost, if that is worked out already.
    """
    summary = summary.headline
    shown = contents(results, summary, live)
    table = main_table(summary, MOST_ROWS)
    input_record = results.attrs["input"]
    first = opening(results, live)
    is_panel = len(results.groups) > 1
    return filled(
        "page.html",
        name=results.location.url.rpartition("/")[2],
        verdict=verdict(summary),
        summary=summary,
        kind=results.sweep.kind,
        table=table,
        folded=len(table.rows) > OPEN_ROWS and len(summary.records) > len(results.sweep.methods),
        hidden=len(summary.records) - len(table.rows),
        leaderboard=leaderboard_table(summary) if is_panel else None,
        counts=counts_table(summary),
        warnings=[
            *reading_notes(summary),
            *summary.notes,
            *(_leaderboard_caveats(summary) if is_panel else []),
            *edge_warnings(results, [section.name for section in shown.sections]),
        ],
        shown=shown,
        opening=first,
        coming=None if first else _next_periods(results),
        series=len(results.groups),
        inputs=Ledger(Counter(input_record["counts"]), input_record["notes"]).lines(),
        tuning=results.sweep.tuning.replace("_", " "),
        version=results.attrs["versions"]["wpfsweep"],
    )
