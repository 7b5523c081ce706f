"""Decides which pictures a report shows, and in which order."""

from dataclasses import dataclass

from tasks.output import Printout
from tasks.publish.live import LiveCosts
from tasks.reduce.criteria import shared_criteria
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning, tune
from tasks.report import (
    costs,
    distributions,
    fan,
    horizons,
    live,
    outcomes,
    panel,
    portfolio,
    regimes,
    stock,
    weights,
)
from tasks.report.canvas import Picture, drawing
from tasks.report.tuned import Subject

MOST_SERIES = 3
# These draw a section's first pictures. Each yields nothing unless the cube has what it needs.
FIRST = (
    outcomes.outcomes,
    stock.stock_over_time,
    fan.coming_periods,
    portfolio.wealth_paths,
    portfolio.holdings,
    distributions.quantile_fans,
    distributions.densities,
    regimes.coloured_path,
    regimes.clusters,
    weights.blend_shares,
    weights.past_periods,
)


@dataclass(frozen=True)
class Section:
    """The pictures of one series.

    Attributes:
        about: Why the series was picked, or how many replications it has.
        first: The pictures of what to act on.
        rest: The pictures of how the methods fared.
    """

    name: str
    about: str
    first: list[Picture]
    rest: list[Picture]


@dataclass(frozen=True)
class Contents:
    """The pictures of all series, the table of the worst, and the sections."""

    overview: list[Picture]
    worst: Printout | None
    sections: list[Section]


def _featured(scores: panel.Scores) -> dict[str, str]:
    """Return the series to draw, each with the reason for picking it.

    Of a few series, all are drawn. Of many, the two extremes and the median are.
    """
    order, name = scores.worst_first(), scores.methods[scores.chosen]
    if len(order) <= MOST_SERIES:
        left_out = [k for k in scores.left_out if scores.ranking(scores.groups[k])]
        featured = dict.fromkeys(sorted(order), "")
        featured |= dict.fromkeys(left_out[: MOST_SERIES - len(order)], "left out of the totals")
        return {scores.groups[k]: why for k, why in featured.items()}
    reasons = f"where {name} does worst", "a typical one", f"where {name} does best"
    if scores.chosen == scores.baseline:
        reasons = "", "", ""
    return {
        scores.groups[order[k]]: why
        for k, why in zip((0, len(order) // 2, -1), reasons, strict=True)
    }


def _section(
    results: Results, acted_on: Tuning, tuning: Tuning, group: str, why: str, ranking: list[str]
) -> Section:
    """Draw one series: its decisions as `acted_on` tunes them, and its costs as `tuning` does."""
    rows = results.groups[group]
    names = dict.fromkeys([results.recommended(ranking), *ranking])
    subject = Subject(results, acted_on, rows[0], [results.sweep.method(name) for name in names])
    rest = [
        *horizons.of_series(results, tuning, rows),
        *costs.cumulative_costs(results, tuning, rows[0]),
        *costs.parameter_costs(results, tuning, rows),
        *costs.tuned_paths(results, tuning, rows[0]),
    ]
    about = f"{len(rows):,} replications; paths are the first one's" if len(rows) > 1 else why
    return Section(group, about, [picture for draw in FIRST for picture in draw(subject)], rest)


def contents(results: Results, summary: Summary, scored: LiveCosts | None = None) -> Contents:
    """Tune the featured series, and draw all the report's pictures."""
    summary = summary.headline
    scores = panel.Scores.of(results, summary)
    featured = _featured(scores)
    if not featured:  # no series has a cost yet
        return Contents([], None, [])
    rows = [row for group in featured for row in results.groups[group]]
    acted_on = compared = tune(results, rows)
    is_slice = len(results.sharing_criteria_with(results.rows)) > len(results.rows)
    if is_slice and results.sweep.tuning == "ex_post":
        compared = tune(results, rows, shared_criteria(results, to_compare=True))
    with drawing():
        return Contents(
            [
                *live.live_and_promised(results, scored),
                *stock.cost_against_fill_rate(summary),
                *horizons.of_panel(results, summary),
                *panel.skill_spread(scores),
                *panel.key_breakdowns(results, scores),
            ],
            panel.worst_series(scores),
            [
                _section(results, acted_on, compared, g, why, scores.ranking(g))
                for g, why in featured.items()
            ],
        )
