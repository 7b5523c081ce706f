"""The coming periods' decisions, from the settings that are tuned now."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from storage.errors import InputError, UnfinishedError, listing
from tasks.answer.absences import left_out_notes, refuse_left_out, standing_notes
from tasks.answer.clock import Clock
from tasks.answer.dated import PeriodLabeller
from tasks.answer.latest import LatestDecision, decision_records, latest_decisions, unfinished_rows
from tasks.answer.promise import Promise
from tasks.answer.recommend import recommendation
from tasks.answer.standing import Standing, standing_of
from tasks.answer.untested import untested_series
from tasks.compute.corrections import outdated_notes
from tasks.reduce.compare import Record, SummaryRequest, compare
from tasks.reduce.criteria import SharedCriteria
from tasks.reduce.results import Portion, Results
from tasks.reduce.summary import Mapper, here, portions_with_criteria, shared_criteria
from tasks.reduce.tune import Tuning, tune
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Floats

QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
STALE = "backtest.origins ends before the data does, so these are not the next period's."


@dataclass(frozen=True)
class Request:
    """What a forecast is asked for.

    Attributes:
        series: The series or comparisons that are named; all if there are none.
        levels: The quantiles at which a distribution is given.
        ended: The series to leave out.
    """

    series: Sequence[str]
    levels: Floats
    only_recommended: bool
    ended: frozenset[str]


@dataclass
class Answer:
    """The decisions of some series. Answers for different series add up.

    Attributes:
        frames: Their records, with a column "series".
        missing: Each method and series that has no decision.
        gaps: Why any forecast is empty in the data's units.
        stale: Some decision was made before its series' last period.
        promise: For a recommendation, what its backtest promises.
    """

    frames: list[pd.DataFrame] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    gaps: dict[str, None] = field(default_factory=dict)
    stale: bool = False
    promise: Promise = field(default_factory=Promise)

    @property
    def faults(self) -> list[str]:
        """The notes that make the rows unfit to act on."""
        empty = [f"Some forecasts are empty: {why}." for why in self.gaps]
        return [*empty, STALE] if self.stale else empty

    def add(self, other: "Answer") -> None:
        self.frames += other.frames
        self.missing += other.missing
        self.gaps |= other.gaps
        self.stale |= other.stale
        self.promise.add(other.promise)


Ranked = Iterator[tuple[str, int, str | None, dict[str, LatestDecision | None]]]


def _ranked(results: Results, portion: Portion, tuning: Tuning) -> Ranked:
    """Yield each comparison's series, its best method, and all decisions from the best score on."""
    scores = dict[tuple[str, str], float]()
    for record in compare(results, tuning, portion.groups, SummaryRequest(tests=False)).records:
        key = record["series"], record["method"]
        if record["score"] is not None:
            scores[key] = scores.get(key, 0.0) + record["score"]
    methods = [m for m in results.sweep.methods if not results.sweep.problem.is_history(m.model)]
    if not methods:
        raise InputError("Past orders are no recommendation; add a method such as naive or saa.")
    latest = {m.name: latest_decisions(results, m, tuning.rows, tuning) for m in methods}
    for group, rows in portion.groups.items():
        order = sorted(latest, key=lambda name: scores.get((group, name), np.inf))
        best = order[0] if (group, order[0]) in scores else None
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
    results: Results, portion: Portion, pooled: SharedCriteria, only_recommended: bool
) -> tuple[Tuning, Ranked]:
    """Tune a portion. If the recommended method serves all its series, the others are spared."""
    if only_recommended:
        _refuse_unfinished(results, portion)
    method, is_history = results.acted_on, results.sweep.problem.is_history
    if only_recommended and method and not is_history(method.model):
        tuning = tune(results, portion.rows, pooled, methods=[method])
        latest = latest_decisions(results, method, portion.rows, tuning)
        if len(latest) == len(portion.rows):
            pairs = ((group, row) for group, rows in portion.groups.items() for row in rows)
            return tuning, ((group, row, None, {method.name: latest[row]}) for group, row in pairs)
    tuning = tune(results, portion.rows, pooled)
    return tuning, _ranked(results, portion, tuning)


def _answer_portion(
    request: Request, results: Results, task: tuple[Portion, SharedCriteria]
) -> Answer:
    tuning, ranked = _decisions(results, *task, request.only_recommended)
    answer, clock, labeller, rows = Answer(), Clock.of(results), PeriodLabeller(results), []
    for group, row, best, decisions in ranked:
        name = results.names[row]
        if name in request.ended or (request.series and not {group, name} & {*request.series}):
            continue
        made = {
            method: (latest, records)
            for method, latest in decisions.items()
            if latest is not None
            and (
                records := decision_records(
                    results, results.sweep.method(method), row, latest, request.levels
                )
            )
        }
        answer.missing += [f"{method} on {name}" for method in decisions if method not in made]
        if made and request.only_recommended:
            chosen = results.recommended(list(made))
            made, costs = {chosen: made[chosen]}, tuning.methods[chosen].cost[tuning.at(row)]
            answer.promise.note(results, row, made[chosen][0], costs)
        for method, (latest, records) in made.items():
            labeller.add(row, records)
            if clock.instants:
                _follow_wall_clock(results, clock, row, records)
            about = {"series": name, "method": method, "best": method == best}
            rows += [about | record for record in records]
            answer.stale |= bool(latest.origin != results.labels(row)[-1])
    answer.frames, answer.gaps = [pd.DataFrame(rows)] if rows else [], labeller.gaps
    return answer


def _prepared_note(results: Results, frame: pd.DataFrame) -> list[str]:
    data = results.sweep.data
    if not isinstance(data, FileData) or not results.sweep.scoring.in_data_units:
        return []
    steps = [
        f"{k} = {getattr(data, k)}"
        for k in ("scale", "transform", "baseline_days")
        if getattr(data, k) != FileData.model_fields[k].default
    ]
    if steps == ["transform = log"]:
        frame.insert(list(frame).index("period"), "exp_value", np.exp(frame["value"]))
    return [f"Values are in prepared units: {', '.join(steps)}."] * bool(steps)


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
    results: Results, request: Request, standing: Standing, answer: Answer, frame: pd.DataFrame
) -> list[str]:
    clock, whole_panel = Clock.of(results), request.only_recommended and not request.series
    assumptions = results.attrs["input"].get("assumptions", [])
    notes = [*outdated_notes(results.attrs), *assumptions, *clock.notes()]
    notes += standing_notes(standing, frame, clock, whole_panel)
    if not request.series:
        notes += left_out_notes(results)
    notes += answer.faults
    if answer.missing:
        reason = "the cell failed or is pending"
        if results.ran.backtest.short_series == "forecast":
            reason += ", or the method needs more history"
        notes.append(f"No forecast, as {reason}: {listing(answer.missing)}.")
    return notes


@dataclass(frozen=True)
class Forecasts:
    """The rows that `forecast` prints, with their notes.

    Attributes:
        series: The name of each row's series.
        faults: Those of the notes that make the rows unfit to act on.
        promise: For a recommendation, what its backtest promises.
    """

    frame: pd.DataFrame
    notes: list[str]
    series: list[str]
    faults: list[str]
    promise: Promise


def forecasts(
    results: Results,
    series: Sequence[str] = (),
    methods: Sequence[str] = (),
    levels: Sequence[float] = tuple(QUANTILES),
    only_recommended: bool = False,
    pooled: SharedCriteria | None = None,
    mapper: Mapper = here,
) -> Forecasts:
    """Return every method's decision. The column `best` marks the one with the lowest test score.

    The recommendation leaves out a series that has ended, unless `series` names it.
    """
    if not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise InputError("--quantile takes probabilities between 0 and 1, such as 0.95.")
    refuse_left_out(results, series)
    results.restrict(series, methods)
    clock, standing, answer = Clock.of(results), standing_of(results), Answer()
    wanted = np.unique([*levels, 0.5]) if only_recommended else np.array(levels)
    ended = frozenset(standing.ended if only_recommended and not series else ())
    request = Request(series, wanted, only_recommended, ended)
    tasks = portions_with_criteria(results, shared_criteria(results) if pooled is None else pooled)
    for part in mapper(partial(_answer_portion, request), results, tasks):
        answer.add(part)
    if not answer.frames:
        raise InputError("The last origin has no computed cell; run the sweep to its end first.")
    frame = clock.without_skipped_hours(pd.concat(answer.frames, ignore_index=True))
    notes = _notes(results, request, standing, answer, frame)
    if untested := untested_series(results) & set(frame["series"]):
        frame["tested"] = ~frame["series"].isin(untested)
        notes.append(f"Forecast, but too short to test: {listing(sorted(untested))}.")
    frame = clock.with_fiscal_names(frame)
    if only_recommended:
        frame, names = recommendation(results, frame)
    else:
        notes += _prepared_note(results, frame)
        names = frame["series"].tolist()
    return Forecasts(clock.shown(frame), notes, names, answer.faults, answer.promise)
