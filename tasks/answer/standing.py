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
    """Each attribute gives the last label of some series, by name.

    Attributes:
        behind: Those that lack up to LATE of the panel's last periods.
        ended: Those that lack more.
        stray: Those whose last rows lie far beyond all other rows, as a mistyped date does.
    """

    behind: dict[str, Any] = field(default_factory=dict)
    ended: dict[str, Any] = field(default_factory=dict)
    stray: dict[str, Any] = field(default_factory=dict)


def _periods_between(calendar: Calendar, first: Any, last: Any) -> int:
    return int(calendar.ticks(np.array([first, last]))[1])


def _earlier(label: Any, length: float) -> Any:
    return label - (np.timedelta64(int(length), "us") if label.dtype.kind == "M" else int(length))


def _last_believable(results: Results, ends: Ends) -> Any:
    """Return the panel's last label, passing over a few that follow a gap in every series."""
    calendar, last = max(ends, key=lambda end: end[1])
    leaders = ends[calendar, last]
    if 2 * len(leaders) > len(results.live_rows):
        return last
    leader = results.item(leaders[0])
    observed = leader.series.observed
    labels = leader.labels if observed is None else leader.labels[observed]
    others = max((label for _, label in ends if label < last), default=last)
    latest = np.append(others, labels[labels > others])[-LATE - 1 :]
    gaps = np.flatnonzero(np.diff(calendar.ticks(latest)) > LATE)
    return latest[gaps[0]] if len(gaps) else last


def _lag(calendar: Calendar, last: Any, fronts: dict[Calendar, Any]) -> int:
    """Count the periods that a series lacks, given the latest label on each calendar.

    Against another calendar only periods that are surely over count: in November, a yearly series
    that has last year is up to date.
    """
    lags = [0]
    for other, front in fronts.items():
        if other != calendar:
            begun = front if other.ends_on is None else _earlier(front, other.length)
            front = _earlier(begun, 1.5 * calendar.length)  # ticks round to the nearest period
        lags.append(_periods_between(calendar, last, front))
    return max(lags)


def standing_of(results: Results) -> Standing:
    """Judge each series against the whole panel. Generated series have no present to lag."""
    standing = Standing()
    if not isinstance(results.sweep.data, FileData) or len(results.live_rows) < 2:
        return standing
    ends: Ends = defaultdict(list)
    for cohort in results.cohorts(results.live_rows):
        for row in cohort.rows.tolist():
            calendar = stored_calendar(results.data, results.names[row], cohort.labels)
            ends[calendar, cohort.labels[-1]].append(row)
    present, fronts = _last_believable(results, ends), dict[Calendar, Any]()
    for calendar, last in sorted(ends, key=lambda end: end[1]):
        fronts[calendar] = min(last, present)
    for (calendar, last), rows in ends.items():
        labels = {results.names[row]: last for row in rows}
        lag = _lag(calendar, last, fronts)
        if last > present:
            standing.stray |= labels
        elif lag > LATE:
            standing.ended |= labels
        elif lag:
            standing.behind |= labels
    return standing
