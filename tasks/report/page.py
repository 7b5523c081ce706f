"""The page: the verdict, the table, the warnings, then the pictures."""

import math
from collections import Counter
from importlib import resources

import jinja2
import numpy as np

from storage.tables.sheet import Ledger
from tasks.output import cell_text, is_numeric, printable
from tasks.reduce.choose import best
from tasks.reduce.costs import all_costs
from tasks.reduce.criteria import Pooled, with_hindsight
from tasks.reduce.digest import counts_table, leaderboard_table, main_table
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning, tune
from tasks.reduce.verdict import verdict
from tasks.report import costs, estimates
from tasks.report.canvas import Picture, drawing

MOST_SERIES = 3
MOST_ROWS = 5000
OPEN_ROWS = 24


def edge_warnings(results: Results, groups: list[str]) -> list[str]:
    """Where a parameter's best value is the least or greatest of three or more, bar 0 and inf."""
    notes = []
    for method in (m for m in results.sweep.methods if max(m.shape, default=0) > 2):
        edges = Counter[tuple[str, str]]()
        for rows in (results.groups[group] for group in groups):
            used, each = (
                method.used_by(results.names[rows[0]]),
                all_costs(results, method, np.array(rows)),
            )
            scores = np.vstack([with_hindsight(results.sweep.scoring, own)[..., 0] for own in each])
            setting = int(best(scores.sum(axis=0)[:, None], used.ravel(), {}, [])[0])
            for axis, (key, value) in enumerate(method.setting(setting).items()):
                own = np.array(method.grid[key])[
                    np.moveaxis(used, axis, 0).reshape(used.shape[axis], -1).any(axis=1)
                ]
                if len(own) > 2 and own.dtype.kind in "if" and value != 0 and math.isfinite(value):
                    edges.update(
                        (key, end)
                        for end, at in (("low", own.min()), ("high", own.max()))
                        if value == at
                    )
        for (key, end), count in (pair for pair in edges.items() if 2 * pair[1] > len(groups)):
            where = f" in {count} of the {len(groups)} series drawn" * (len(results.groups) > 1)
            notes.append(
                f"The best {key} of {method.name} is on the {end} edge of its grid{where}; a "
                "wider grid may do better."
            )
    return notes


def _mean_scores(summary: Summary) -> dict[str, dict[str, float]]:
    scores: dict[str, dict[str, list[float]]] = {}
    for record in (r for r in summary.records if r["score"] is not None):
        scores.setdefault(record["series"], {}).setdefault(record["method"], []).append(
            record["score"]
        )
    return {
        group: {m: sum(own) / len(own) for m, own in methods.items()}
        for group, methods in scores.items()
    }


def _featured(scores: dict[str, dict[str, float]], baseline: str) -> dict[str, str]:
    """The series to draw, and why each: all of a few; of many, the two extremes and the middle."""
    if len(scores) <= MOST_SERIES:
        return dict.fromkeys(scores, "")

    def gain(group: str) -> float:
        own = scores[group]
        base, rivals = (
            own.get(baseline, 0),
            [score for name, score in own.items() if name != baseline],
        )
        return (min(rivals) - base) / abs(base) if base and rivals else 0

    order = sorted(scores, key=gain)
    return {
        order[0]: "where the baseline does worst",
        order[len(order) // 2]: "a typical one",
        order[-1]: "where the baseline does best",
    }


def _pictures(
    results: Results, tuning: Tuning, summary: Summary, group: str, scores: dict[str, float]
) -> list[Picture]:
    rows, ranking = (
        results.groups[group],
        [results.sweep.method(name) for name in sorted(scores, key=scores.__getitem__)],
    )
    found = [
        *costs.latency(results, summary, group),
        *costs.parameter_costs(results, tuning, rows),
        *costs.tuned_paths(results, tuning, rows[0]),
        *costs.cumulative_costs(results, tuning, rows[0]),
    ]
    for draw in (
        estimates.regimes,
        estimates.densities,
        estimates.bands,
        estimates.blend_shares,
        estimates.weights,
    ):
        found += draw(results, tuning, rows[0], ranking)
    return found


def report_page(results: Results, summary: Summary, pooled: Pooled | None = None) -> str:
    """It has no script and makes no request."""
    scores, sections = _mean_scores(summary), []
    featured = _featured(scores, summary.baseline)
    tuning = tune(results, [row for group in featured for row in results.groups[group]], pooled)
    with drawing():
        overview = list(costs.overview(results, summary))
        for group, why in featured.items():
            count = len(results.groups[group])
            about = f"{count:,} replications; paths are the first one's" if count > 1 else why
            sections.append(
                (group, about, _pictures(results, tuning, summary, group, scores[group]))
            )
    table, read = main_table(summary, MOST_ROWS), results.attrs["input"]
    panel = len(results.groups) > 1
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(cell=cell_text, numeric=is_numeric, text=printable)
    template = environment.from_string(
        resources.files("tasks.report").joinpath("page.html").read_text("utf-8")
    )
    return template.render(
        name=results.location.url.rpartition("/")[2],
        verdict=verdict(summary),
        summary=summary,
        kind=results.sweep.kind,
        table=table,
        folded=len(table.rows) > OPEN_ROWS and len(summary.records) > len(results.sweep.methods),
        hidden=len(summary.records) - len(table.rows),
        leaderboard=leaderboard_table(summary) if panel else None,
        counts=counts_table(summary),
        warnings=[*summary.notes, *edge_warnings(results, list(featured))],
        overview=overview,
        sections=sections,
        series=len(results.groups),
        inputs=Ledger(Counter(read["counts"]), read["notes"]).lines(),
        tuning=results.sweep.tuning.replace("_", " "),
        version=results.attrs["versions"]["wpfsweep"],
    )
