"""Gives the decisions for the coming periods, from the settings that are tuned now."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from storage.errors import InputError, UnfinishedError, listing
from tasks.answer.absences import left_out_notes, refuse_left_out, standing_notes
from tasks.answer.audit import Doubts, audit_warnings, doubt_of, doubts_on_timing
from tasks.answer.clock import Clock
from tasks.answer.dated import PeriodLabeller
from tasks.answer.latest import LatestDecision, decision_records, latest_decisions, unfinished_rows
from tasks.answer.promise import Promise
from tasks.answer.recommend import recommendation
from tasks.answer.standing import Standing, standing_of
from tasks.answer.untested import untested_series
from tasks.compute.corrections import outdated_notes
from tasks.cube.mapper import Mapper, map_in_process
from tasks.reduce.compare import SummaryRequest, compare
from tasks.reduce.criteria import SharedCriteria, shared_criteria
from tasks.reduce.latest_tuning import LatestTuning, latest_tunings, stored_latest_tunings
from tasks.reduce.records import Record
from tasks.reduce.results import Portion, Results
from tasks.reduce.summary import portions_with_criteria
from tasks.reduce.tune import tune
from tasks.sweep.method import Method
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Floats

QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
STALE_NOTE = "backtest.origins ends before the data does, so these are not the next period's."

# Changes a series' records, or adds fields to them. It gets the series' row, the method and its
# decision, and returns any notes.
Annotator = Callable[[Results, int, Method, LatestDecision, list[Record]], list[str]]


@dataclass(frozen=True)
class ForecastRequest:
    """What the caller of `forecasts` asked for.

    Attributes:
        series: The series or comparisons that are named; all if there are none.
        levels: The quantiles at which a distribution is given.
        only_recommended: Whether to give only the recommended method's decisions.
        ended: The series to leave out.
    """

    series: Sequence[str]
    levels: Floats
    only_recommended: bool
    ended: frozenset[str]
    annotate: Annotator | None


@dataclass
class PartialAnswer:
    """The decisions of some series, and can be merged with others.

    Attributes:
        frames: The decisions' records, with a column "series".
        missing: Each method and series that has no decision.
        gaps: The reasons why any forecast is empty in the data's units.
        stale: Whether some decision was made before its series' last period.
        promise: For a recommendation, what its backtest promises.
        doubts: For a recommendation, what the audit has found.
        remarks: The notes of any annotator.
    """

    frames: list[pd.DataFrame] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    gaps: dict[str, None] = field(default_factory=dict)
    stale: bool = False
    promise: Promise = field(default_factory=Promise)
    doubts: Doubts = field(default_factory=dict)
    remarks: dict[str, None] = field(default_factory=dict)

    @property
    def faults(self) -> list[str]:
        """Return the notes that make the rows unfit to act on."""
        empty = [f"Some forecasts are empty: {reason}." for reason in self.gaps]
        return [*empty, STALE_NOTE] if self.stale else empty

    def add(self, other: "PartialAnswer") -> None:
        """Merge in the answer for other series."""
        self.frames += other.frames
        self.missing += other.missing
        self.gaps |= other.gaps
        self.stale |= other.stale
        self.doubts |= other.doubts
        self.remarks |= other.remarks
        self.promise.add(other.promise)


# For each series: the name of its comparison, its row, the comparison's best method if one is
# known, and each method's decision from the best score to the worst.
RankedDecisions = Iterator[tuple[str, int, str | None, dict[str, LatestDecision | None]]]


def _ranked_decisions(
    results: Results, portion: Portion, tunings: dict[str, LatestTuning], are_finished: bool
) -> RankedDecisions:
    """Yield each series' decisions, with the methods in order of their score in the test.

    A blend gives no decision for a series on which any of its members is unfinished.
    """
    methods = [m for m in results.sweep.methods if not results.sweep.problem.is_history(m.model)]
    if not methods:
        raise InputError("Past orders are no recommendation; add a method such as naive or saa.")
    all_rows = portion.rows
    latest = {m.name: latest_decisions(results, m, all_rows, tunings[m.name]) for m in methods}
    for blend in (method for method in methods if not (method.stored or are_finished)):
        for row in unfinished_rows(results, blend, all_rows):
            latest[blend.name].pop(row, None)
    for group, rows in portion.groups.items():
        scores = {name: tunings[name].scores[np.searchsorted(all_rows, rows[0])] for name in latest}
        order = sorted(latest, key=lambda name: np.fmin(scores[name], np.inf))
        best = None if np.isnan(scores[order[0]]) else order[0]
        for row in rows:
            yield group, row, best, {name: latest[name].get(row) for name in order}


def _refuse_unfinished(results: Results, portion: Portion) -> None:
    """Refuse a recommendation that would differ once the run has finished."""
    for method in results.sweep.methods:
        if rows := unfinished_rows(results, method, portion.rows):
            names = listing(results.names[row] for row in sorted(rows))
            raise UnfinishedError(
                f"No recommendation is given, as {method.name!r} needs cells that failed or are "
                f"pending, for {names}; run the sweep to its end first, or name a finished method "
                "with --method."
            )


def _decisions(
    results: Results, portion: Portion, criteria: SharedCriteria, only_recommended: bool
) -> RankedDecisions:
    """Return a portion's ranked decisions, from the stored tuning if there is one.

    If only the recommendation is wanted and its method serves every series of the portion, the
    other methods are not looked at.
    """
    stored, rows = stored_latest_tunings(results, portion), portion.rows
    if only_recommended and stored is None:
        _refuse_unfinished(results, portion)
    method = results.acted_on
    if only_recommended and method and not results.sweep.problem.is_history(method.model):
        tunings = stored or latest_tunings(
            results, portion, tune(results, rows, criteria, methods=[method]), []
        )
        latest = latest_decisions(results, method, rows, tunings[method.name])
        if len(latest) == len(rows):
            pairs = ((group, row) for group, members in portion.groups.items() for row in members)
            return ((group, row, None, {method.name: latest[row]}) for group, row in pairs)
    if stored is not None:
        return _ranked_decisions(results, portion, stored, True)
    tuning = tune(results, rows, criteria)
    records = compare(results, tuning, portion.groups, SummaryRequest(tests=False)).records
    tunings = latest_tunings(results, portion, tuning, records)
    return _ranked_decisions(results, portion, tunings, False)


def _answer_portion(
    request: ForecastRequest, results: Results, task: tuple[Portion, SharedCriteria]
) -> PartialAnswer:
    """Return the requested decisions of one portion's series."""
    ranked = _decisions(results, *task, request.only_recommended)
    answer = PartialAnswer()
    clock = Clock.of(results)
    labeller = PeriodLabeller(results)
    rows = []
    for group, row, best, decisions in ranked:
        name = results.names[row]
        if name in request.ended or (request.series and not {group, name} & {*request.series}):
            continue
        decided: dict[str, tuple[LatestDecision, list[Record]]] = {}
        for method, latest in decisions.items():
            if latest is None:
                continue
            records = decision_records(
                results, results.sweep.method(method), row, latest, request.levels
            )
            if records:
                decided[method] = latest, records
        answer.missing += [f"{method} on {name}" for method in decisions if method not in decided]
        if decided and request.only_recommended:
            chosen = results.recommended(list(decided))
            decided = {chosen: decided[chosen]}
            answer.promise.add_series(results, row, *decided[chosen])
        for method, (latest, records) in decided.items():
            labeller.add(row, records)
            if request.only_recommended and (doubt := doubt_of(results, row, records)):
                answer.doubts[name] = doubt
            if request.annotate is not None:
                remarks = request.annotate(
                    results, row, results.sweep.method(method), latest, records
                )
                answer.remarks |= dict.fromkeys(remarks)
            if clock.instants:
                _follow_wall_clock(results, clock, row, records)
            shared_fields = {"series": name, "method": method, "best": method == best}
            rows += [shared_fields | record for record in records]
            answer.stale |= bool(latest.origin != results.labels(row)[-1])
    answer.frames = [pd.DataFrame(rows)] if rows else []
    answer.gaps = labeller.gaps
    return answer


def _prepared_note(results: Results, frame: pd.DataFrame) -> list[str]:
    """Return a note if the values are in prepared units, and not in the data's.

    If the only step is a log transform, this also adds the column `exp_value` to `frame`.
    """
    data = results.sweep.data
    if not isinstance(data, FileData) or not results.sweep.scoring.in_data_units:
        return []
    steps = [
        f"{key} = {getattr(data, key)}"
        for key in ("scale", "transform", "baseline_days")
        if getattr(data, key) != FileData.model_fields[key].default
    ]
    if steps == ["transform = log"]:
        frame.insert(list(frame).index("period"), "exp_value", np.exp(frame["value"]))
    return [f"Values are in prepared units: {', '.join(steps)}."] if steps else []


def _absent_levels_notes(
    results: Results, frame: pd.DataFrame, levels: Sequence[float], only_recommended: bool
) -> list[str]:
    """Return a note if the decisions in `frame` lack a quantile that was asked for.

    A recommended forecast refuses it instead, as its rows could be taken for that quantile.
    """
    stored = sorted(set(frame["level"].tolist())) if "level" in frame else []
    absent = [level for level in levels if level not in stored]
    if not absent:
        return []
    if stored:
        remedy = (
            f"Ask for some of {', '.join(map(str, stored))}; or add it to problem.levels, and run "
            "the sweep into a new cube."
        )
    else:
        remedy = (
            f"This {results.sweep.kind} problem stores no quantiles; for those, run a forecast "
            'problem with loss = "pinball" and problem.levels.'
        )
    if only_recommended and results.sweep.scoring.has_horizons and absent != [0.5]:
        raise InputError(f"The quantile {absent[0]} is not stored. {remedy}")
    return [f"--quantile changes nothing, as {absent[0]} is not stored. {remedy}"]


def _follow_wall_clock(results: Results, clock: Clock, row: int, records: list[Record]) -> None:
    """Correct one series' coming periods for a change of the clocks."""
    item = results.item(row)
    for key in ("period", "period_end"):
        dated = [record for record in records if key in record]
        if dated:
            coming = np.array([record[key] for record in dated])
            moved = clock.on_wall_clock(item.labels, item.series.periods.calendar, coming)
            for record, label in zip(dated, moved, strict=True):
                record[key] = label


def _notes(
    results: Results,
    request: ForecastRequest,
    standing: Standing,
    answer: PartialAnswer,
    frame: pd.DataFrame,
) -> list[str]:
    """Return the notes that are printed with the forecasts in `frame`."""
    clock = Clock.of(results)
    whole_panel = request.only_recommended and not request.series
    assumptions = results.attrs["input"].get("assumptions", [])
    notes = [*outdated_notes(results.attrs), *assumptions, *clock.notes()]
    notes += standing_notes(standing, frame, clock, whole_panel)
    if not request.series:
        notes += left_out_notes(results)
    notes += [*answer.faults, *answer.remarks]
    if answer.missing:
        reason = "the cell failed or is pending"
        if results.ran.backtest.short_series == "forecast":
            reason += ", or the method needs more history"
        notes.append(f"No forecast, as {reason}: {listing(answer.missing)}.")
    return notes


@dataclass(frozen=True)
class Forecasts:
    """The rows that the command `forecast` prints, with their notes.

    Attributes:
        series: The name of each row's series.
        faults: The notes that make the rows unfit to act on.
        promise: For a recommendation, what its backtest promises.
        warnings: The notes that name the answers which the audit has flagged or withheld.
        horizons: For a recommendation, each row's horizon.
        tables: Its totals and sums, by name.
    """

    frame: pd.DataFrame
    notes: list[str]
    series: list[str]
    faults: list[str]
    promise: Promise
    warnings: list[str]
    horizons: Floats = field(default_factory=lambda: np.zeros(0))
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def forecasts(
    results: Results,
    series: Sequence[str] = (),
    methods: Sequence[str] = (),
    levels: Sequence[float] = (),
    only_recommended: bool = False,
    mapper: Mapper = map_in_process,
    annotate: Annotator | None = None,
) -> Forecasts:
    """Return every method's decision. The column `best` marks the one with the lowest test score.

    The recommendation leaves out a series that has ended, unless `series` names it. A
    distribution is given at `levels`, or else at QUANTILES. They also pick among stored quantiles,
    except in the recommendation, whose columns are fixed.
    """
    if not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise InputError("--quantile takes probabilities between 0 and 1, such as 0.95.")
    refuse_left_out(results, series)
    results.restrict(series, methods)
    clock = Clock.of(results)
    standing = standing_of(results)
    wanted_levels = np.array(levels or QUANTILES)
    if only_recommended:
        wanted_levels = np.union1d(wanted_levels, 0.5)
    ended = frozenset(standing.ended if only_recommended and not series else ())
    request = ForecastRequest(series, wanted_levels, only_recommended, ended, annotate)
    tasks = portions_with_criteria(results, shared_criteria(results, mapper))
    answer = PartialAnswer()
    for part in mapper(partial(_answer_portion, request), results, tasks):
        answer.add(part)
    if not answer.frames:
        raise InputError("The last origin has no computed cell; run the sweep to its end first.")
    frame = clock.without_skipped_hours(pd.concat(answer.frames, ignore_index=True))
    level_notes = _absent_levels_notes(results, frame, levels, only_recommended)
    if levels and not level_notes and not only_recommended:
        frame = frame[frame["level"].isin(wanted_levels)].reset_index(drop=True)
    notes = _notes(results, request, standing, answer, frame) + level_notes
    untested = untested_series(results)
    untested = set(frame["series"][frame["series"].isin(untested)])
    if untested:
        notes.append(f"Forecast, but too short to test: {listing(sorted(untested))}.")
    wanted = results.sweep.output.tested
    if wanted or (untested and wanted is None):
        frame["tested"] = ~frame["series"].isin(untested)
    frame = clock.with_fiscal_names(frame)
    if not only_recommended:
        notes += _prepared_note(results, frame)
        names = frame["series"].tolist()
        return Forecasts(clock.shown(frame), notes, names, answer.faults, answer.promise, [])
    frame, about = recommendation(results, frame)
    names, horizons = about["series"].tolist(), about["horizon"].to_numpy(float)
    whole = Forecasts(clock.shown(frame), notes, names, answer.faults, answer.promise, [], horizons)
    doubts = doubts_on_timing(results, standing, names) | answer.doubts
    return _audited(whole, doubts, results.sweep.output.audit == "withhold")


def _audited(answer: Forecasts, doubts: Doubts, withholds: bool) -> Forecasts:
    """Return a recommendation with the doubts named, and if it `withholds`, without their rows."""
    warnings = audit_warnings(doubts, withholds)
    answer = replace(answer, notes=[*warnings, *answer.notes], warnings=warnings)
    if not (doubts and withholds):
        return answer
    kept = [name not in doubts for name in answer.series]
    return replace(
        answer,
        frame=answer.frame[kept].reset_index(drop=True),
        series=[name for name in answer.series if name not in doubts],
        horizons=answer.horizons[kept],
        faults=answer.faults if any(kept) else [*answer.faults, *warnings],
    )
