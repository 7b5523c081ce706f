"""The series of a panel are sorted into those that are up to date, behind, or have ended."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tasks.prepare.spans import LATE
from tasks.prepare.stored import stored_calendar
from tasks.reduce.results import Results
from tasks.sweep.sections import FileData
from wpfmodels.calendars import Calendar

# The rows of the series, by their calendar and their last label.
Ends = dict[tuple[Calendar, Any], list[int]]


@dataclass
class Standing:
    """The last label of each series that is not up to date, by name.

    Attributes:
        behind: The series that lack up to LATE of the panel's last periods.
        ended: The series that lack more.
        stray: The series whose last rows lie far beyond all other rows, as a mistyped date does.
    """

    behind: dict[str, Any] = field(default_factory=dict)
    ended: dict[str, Any] = field(default_factory=dict)
    stray: dict[str, Any] = field(default_factory=dict)


def _periods_between(calendar: Calendar, first: Any, last: Any) -> int:
    return int(calendar.ticks(np.array([first, last]))[1])


def _earlier(label: Any, length: float) -> Any:
    """Return a label moved back by `length`, which is in microseconds if the label is a time."""
    return label - (np.timedelta64(int(length), "us") if label.dtype.kind == "M" else int(length))


def _last_believable(results: Results, ends: Ends) -> Any:
    """Return the panel's last label, ignoring a few stray labels that follow a long gap.

    A label that most series end on is always believed.
    """
    calendar, last = max(ends, key=lambda end: end[1])
    leaders = ends[calendar, last]
    if 2 * len(leaders) > len(results.live_rows):
        return last
    leader = results.item(leaders[0])
    observed = leader.series.observed
    labels = leader.labels if observed is None else leader.labels[observed]
    runner_up = max((label for _, label in ends if label < last), default=last)
    latest = np.append(runner_up, labels[labels > runner_up])[-LATE - 1 :]
    gaps = np.flatnonzero(np.diff(calendar.ticks(latest)) > LATE)
    return latest[gaps[0]] if len(gaps) else last


def _lag(calendar: Calendar, last: Any, latest_labels: dict[Calendar, Any]) -> int:
    """Count the periods that a series lacks, given the latest label on each calendar.

    Against another calendar only periods that are surely over count: in November, a yearly series
    that has last year is up to date.
    """
    lags = [0]
    for other, latest in latest_labels.items():
        if other != calendar:
            begun = latest if other.ends_on is None else _earlier(latest, other.length)
            latest = _earlier(begun, 1.5 * calendar.length)  # ticks round to the nearest period
        lags.append(_periods_between(calendar, last, latest))
    return max(lags)


def standing_of(results: Results) -> Standing:
    """Return which series are behind, have ended or end on a stray date, within the panel.

    Generated series have no present to lag behind, so they are always up to date.
    """
    standing = Standing()
    if not isinstance(results.sweep.data, FileData) or len(results.live_rows) < 2:
        return standing
    ends: Ends = defaultdict(list)
    others = results.data.attrs.get("other_calendars", {})
    for cohort in results.cohorts(results.live_rows):
        usual = stored_calendar(results.data, None, cohort.labels)
        for row in cohort.rows.tolist():
            name = results.names[row]
            calendar = (
                stored_calendar(results.data, name, cohort.labels) if name in others else usual
            )
            ends[calendar, cohort.labels[-1]].append(row)
    present = _last_believable(results, ends)
    latest_labels: dict[Calendar, Any] = {}
    for calendar, last in sorted(ends, key=lambda end: end[1]):
        latest_labels[calendar] = min(last, present)
    for (calendar, last), rows in ends.items():
        labels = {results.names[row]: last for row in rows}
        lag = _lag(calendar, last, latest_labels)
        if last > present:
            standing.stray |= labels
        elif lag > LATE:
            standing.ended |= labels
        elif lag:
            standing.behind |= labels
    return standing
