"""The answers of a cube or a campaign, as DataFrames and figures."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd

from flows.arguments import label_of, list_of, pairs_of, texts_of
from flows.campaigns.reading import joined_frames, points_of, selected_points
from flows.planning import reasons
from flows.summaries import Question, verdict_of
from storage.cubes.steady import read_steadily
from storage.errors import InputError, suggest
from tasks.answer.clock import Clock
from tasks.answer.forecast import forecasts
from tasks.answer.query import query, ranked
from tasks.answer.selection import Selection
from tasks.answer.summary import requested_summary
from tasks.answer.weights import decision_weights
from tasks.publish import changes as moves
from tasks.publish.added_up import published_table
from tasks.publish.live import FIELDS, SERVICE_FIELDS, LiveCosts, live_costs
from tasks.publish.records import published_rows
from tasks.reduce.results import Results
from tasks.totals.names import BACKTEST

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cube = str | os.PathLike[str]
Names = str | Sequence[str] | None
Reduction = Literal["mean", "median", "sum", "min", "max", "std"]


def _read_live(cube: Cube, series: list[str], other_options: list[Any]) -> pd.DataFrame:
    """Return what each publication really cost. Refuse any of `other_options` that is set."""
    if any(option is not None for option in other_options):
        raise InputError("--live scores what was published, so it takes no option but --series.")

    def score() -> LiveCosts:
        results = Results(cube)
        results.restrict(series)
        return live_costs(results)

    live = read_steadily(cube, score)
    has_orders = any(score.service for score in live.scored)
    frame = pd.DataFrame(live.records(), columns=FIELDS + SERVICE_FIELDS * has_orders)
    frame.attrs = {"verdict": live.verdict(), "notes": live.notes}
    return frame


def read_summary(
    cube: Cube,
    *,
    baseline: str | None = None,
    tuning_window: int | None = None,
    level: float | None = None,
    first: object = None,
    last: object = None,
    series: Names = None,
    spa: bool | None = None,
    overall: bool = False,
    by: Names = None,
    tune_by: str | None = None,
    tests: Literal["calibrated", "classical"] | None = None,
    by_horizon: bool = True,
    live: bool = False,
    total: str | None = None,
    over_time: bool = False,
    given: str | None = None,
) -> pd.DataFrame:
    """Return each method's score, and whether the differences are real: `wpfsweep summary`.

    The frame's `attrs` hold the "verdict" and its "notes". Nothing is computed again. A campaign's
    rows start with its varied keys, and its leaderboard ranks the methods across its points.

    Args:
        cube: A folder, or an address such as s3://...
        baseline: Compare with this method instead.
        tuning_window: Tune on this many costs instead.
        level: The level of the Model Confidence Set, such as 0.95.
        first: The first origin that counts, as a date or its start, such as "2015".
        last: The last origin that counts.
        series: Only these series.
        spa: Test the whole grid; by default if that is quick.
        overall: The leaderboard over all series, in place of a row for each.
        by: A leaderboard for each value of these series keys, or of a campaign's varied keys.
        tune_by: Tune by "series", "panel" or a series key instead.
        tests: Use these tests instead.
        by_horizon: Rows for each horizon. False averages them, and adds the verdict's savings.
        live: Return instead what each publication really cost, and what its backtest promised.
        total: Return instead the bias, RMSE and coverage of each total at this level.
        over_time: Add `stability_pvalue`, `lead_changes` and `conditional_pvalue`, which say
            whether each difference from the baseline changes.
        given: The conditional test's condition: "losses" (the default), "regime" or a covariate.
    """
    given = given or ("losses" if over_time else None)
    if total is not None:
        options = baseline, tuning_window, level, first, last, series, spa, tune_by, tests, by
        if overall or live or given or any(option is not None for option in options):
            raise InputError("--total gives the published backtest, so it takes no other option.")
        return published_table(cube, total, BACKTEST)
    if live:
        others = baseline, tuning_window, level, first, last, spa, tune_by, tests
        return _read_live(cube, texts_of(series), [*others, overall or None, by or None, given])
    keys = {"baseline": baseline, "tuning_window": tuning_window, "level": level}
    keys |= {"tune_by": tune_by, "tests": tests}
    overall = overall or bool(list_of(by))
    question = Question(
        texts_of(series),
        label_of(first),
        label_of(last),
        spa,
        overall,
        texts_of(by),
        by_horizon,
        keys,
        given,
    )
    summary = question.ask(cube)
    rows, notes = question.rows(summary)
    frame = pd.DataFrame(rows)
    empty = [name for name in frame if frame[name].isna().all()]
    frame = frame.astype(dict.fromkeys(empty, float))
    frame.attrs = {"verdict": verdict_of(summary), "notes": notes}
    return frame


def read_forecast(
    cube: Cube,
    *,
    method: Names = None,
    series: Names = None,
    quantile: float | Sequence[float] | None = None,
    recommended: bool = False,
    as_of: object = None,
    publication: int | None = None,
    total: str | None = None,
    sum: int | str | None = None,
    explain: bool = False,
    what_if: Names | Mapping[str, Any] = None,
    changes: bool = False,
) -> pd.DataFrame:
    """Return the coming periods' forecasts or decisions: `wpfsweep forecast`.

    `period` is the date that is forecast, in the data's time zone if it has one, and `forecast` is
    in the data's own units. The frame's `attrs` hold its "notes": what was assumed, and which
    series are left out or behind the rest.

    Args:
        cube: A folder, or an address such as s3://...
        method: Only these methods.
        series: Only these series.
        quantile: The levels at which a distribution is given; by default five from 0.05 to 0.95.
            Of a forecast's stored quantiles it picks some, though a recommendation keeps them all.
            Where there are none, a note says so, and a recommended forecast refuses it.
        recommended: Only the recommendation, in a row per series and period, with your key columns.
            It is the latest that was published, unless `method` or `quantile` asks for fresh work.
        as_of: The recommendation that was published when this was the last period known.
        publication: The recommendation with this number, as `wpfsweep status` lists it.
        total: The recommendation's totals at this level of data.totals.
        sum: Its sums over this entry of problem.sums, for each series or each total.
        explain: The recommendation with the parts that it adds up from.
        what_if: The recommendation under changes, such as {"service_level": 0.99}, {"on_hand": 40}
            or {"promo": "1 @ 2024-03-01..2024-03-07"}. Nothing on record changes.
        changes: Its moves since the publication before, the largest first, each with its cause.
    """
    if (points := points_of(cube)) is not None:
        options: dict[str, Any] = {
            "method": method,
            "series": series,
            "quantile": quantile,
            "as_of": as_of,
        }
        options |= {"recommended": recommended, "publication": publication}
        options |= {"total": total, "sum": sum, "explain": explain, "what_if": what_if}
        options |= {"changes": changes}
        return joined_frames(cube, points, lambda point: read_forecast(point.url, **options))
    names = texts_of(series)
    methods = texts_of(method)
    levels = list_of(quantile)
    is_fresh = bool(methods or levels)
    adds_up = total is not None or sum is not None
    supposed = pairs_of(what_if)
    if [adds_up, explain, bool(supposed), changes].count(True) > 1:
        raise InputError("Give one of --explain, --what-if, --changes, and --total or --sum.")
    if explain or supposed:
        if levels or as_of is not None or publication is not None:
            raise InputError("--explain and --what-if take only --series and --method.")
        return read_steadily(cube, lambda: reasons(Results(cube), names, methods, supposed))
    if (adds_up or changes) and is_fresh:
        raise InputError(
            "Totals, sums and changes are published; leave out --method and --quantile."
        )
    if adds_up:
        return published_table(cube, total, sum, names, label_of(as_of), publication)
    if changes:
        return moves.changes(cube, names, label_of(as_of), publication)
    frame = published_rows(cube, names, recommended, is_fresh, label_of(as_of), publication)
    if frame is None:
        question = names, methods, levels, recommended
        answer = read_steadily(cube, lambda: forecasts(Results(cube), *question))
        frame = answer.frame
        frame.attrs["notes"] = answer.notes
    return frame


def read_query(
    cube: Cube,
    *,
    method: Names = None,
    series: Names = None,
    where: Names | Mapping[str, Any] = None,
    first: object = None,
    last: object = None,
    variable: str = "cost",
    reduce: Reduction | None = None,
    over: Names = None,
    rank: bool = False,
    top: int | None = None,
    weights: bool = False,
    all: bool = False,
) -> pd.DataFrame:
    """Select, reduce and rank stored cells: `wpfsweep query`.

    Args:
        cube: A folder, or an address such as s3://...
        method: Only these methods.
        series: Only these series.
        where: The settings to keep, such as {"penalty": [10, 20]}, or "size=12:48" for a range.
            A campaign's varied keys select its points.
        first: The first origin, as a date or its start, such as "2015".
        last: The last origin.
        variable: What to read, such as "decision" or "gap".
        reduce: "mean", "median", "sum", "min", "max" or "std", over the origins.
        over: Reduce over these dimensions instead.
        rank: Sort the rows, lowest first, by default by the mean.
        top: Rank, and keep this many for each series.
        weights: Return the weights behind the last selected decision.
        all: Also the cells that only earlier sweeps asked for.
    """
    if reduce is not None and reduce not in get_args(Reduction):
        raise InputError(f"reduce is {reduce!r}. {suggest(str(reduce), get_args(Reduction))}")
    if top is not None and top < 1:
        raise InputError(f"top is {top}; give 1 or more.")
    conditions = pairs_of(where)
    if (points := points_of(cube)) is not None:
        points, conditions = selected_points(points, conditions)
    selection = Selection(
        texts_of(method), texts_of(series), conditions, label_of(first), label_of(last), all
    )
    rank = rank or top is not None
    dims = texts_of(over)
    if weights and (reduce or dims or rank or variable != "cost"):
        raise InputError("--weights lists one decision's; to reduce, use --variable weights.")
    reduction = reduce or ("mean" if rank or dims else None)

    def read(source: Any) -> pd.DataFrame:
        results = Results(source)
        if weights:
            return Clock.of(results).shown(decision_weights(results, selection))
        frame = query(results, selection, variable, reduction, dims)
        return Clock.of(results).shown(ranked(frame, variable, top) if rank else frame)

    if points is not None:
        return joined_frames(cube, points, read)
    return read_steadily(cube, partial(read, cube))


def report_figures(cube: Cube, *, series: Names = None) -> dict[str, "Figure"]:
    """Return the report's pictures as Matplotlib figures, by title.

    Where several series are drawn, a series' titles start with its name.

    Args:
        cube: A folder, or an address such as s3://...
        series: Draw these series; by default the report's own choice of up to three.
    """
    from tasks.report.contents import Contents, contents

    names = texts_of(series)
    if points_of(cube) is not None:
        from tasks.report.campaign import campaign_pictures

        summary: Any = Question(names, overall=True).ask(cube)
        return {picture.title: picture.figure for picture in campaign_pictures(summary)}

    def draw() -> Contents:
        results = Results(cube)
        return contents(results, requested_summary(results, names, spa=False))

    report = read_steadily(cube, draw)
    figures: dict[str, Figure] = {picture.title: picture.figure for picture in report.overview}
    for section in report.sections:
        prefix = f"{section.name}: " if len(report.sections) > 1 else ""
        figures |= {
            prefix + picture.title: picture.figure for picture in (*section.first, *section.rest)
        }
    return figures
