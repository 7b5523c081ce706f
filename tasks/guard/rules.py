"""The guard's rules. Each rule returns an alarm as a sentence, or "" if all is well.

Beside the limits in [guard], each of these trips it:

- The data ends before the cube's does.
- Every series is 0, or has no row, for more than four new days, and for two days longer than ever
  before.
- Periods in the middle of the history have lost four fifths of their values, and at least four in
  all.
- A covariate that varied is now blank or constant, in four fifths of the series.
- A local text file stops in the middle of a line, though the previous export did not. For the stock
  file, a last row that lacks cells counts too.
- Nothing is on hand, though three or more items were in stock at the last run.
- The stock file's `count_date` is over a week before the sales end.
- Under `data.history = "cube"`, periods are missing between the cube's rows and the file's.

A stock file gets a warning if its counts are the last run's though there are new sales, or if its
date is a little off. Single values are left to the screen.

An export with no new period only gets a note, since running twice on the same data is not an error.
Set `max_age_days` if a stale export should stop the run. The guard compares nothing, and says so,
after a change to the keys that say how the file is read.
"""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, listing
from tasks.guard.changes import Changes
from tasks.guard.losses import CHANCE, current_tracks, lost_tracks
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import label_text
from wpfmodels.calendars import DAY, EVERY_DAY, Calendar

FAR_SHARE = 0.25  # far values raise an alarm in over this share of the usually active series
HOLE_SHARE = 0.8  # a period is a hole if this share of its values is gone
FEWEST_EMPTIED = 4  # values; a user may well correct fewer to 0
HOLIDAY_DAYS = 4  # Good Friday to Easter Monday
WEEKEND_DAYS = 2  # a closure may grow by this many days, as its date moves through the week


def ends_earlier(changes: Changes) -> str:
    """Return an alarm if tonight's data ends before the cube's does."""
    if changes.data_end >= changes.cube_end:
        return ""
    data_end, cube_end = map(label_text, changes.periods[[changes.data_end, changes.cube_end]])
    return f"The data ends at {data_end}, and the cube's at {cube_end}."


def loses_series(changes: Changes, filled: int, max_lost: float) -> str:
    """Return an alarm if over the share `max_lost` of the current series is absent or stops early.

    `filled` is how many of the last values a policy may have set to zero.
    """
    lost, current = lost_tracks(changes, filled), int(current_tracks(changes).sum())
    if lost.sum() <= max_lost * current:
        return ""
    return (
        f"{lost.sum():,} of {current:,} series are absent or stop early (guard.max_lost is "
        f"{max_lost:g}): {listing(np.array(changes.names)[lost])}."
    )


def revises_history(changes: Changes, max_revised: float) -> str:
    """Return an alarm if over the share `max_revised` of the cube's values changed or vanished."""
    share = changes.revised.sum() / max(changes.compared.sum(), 1)
    if share <= max_revised:
        return ""
    return (
        f"{share:.0%} of the history was changed or removed, in "
        f"{np.count_nonzero(changes.revised):,} series (guard.max_revised is {max_revised:g})."
    )


def leaves_range(changes: Changes, max_jump: float, is_screened: bool) -> str:
    """Return an alarm if the new values of some period are far off in many series at once.

    Where the screen sets wild values aside, one or two of them are left to it.
    """
    usually_active = changes.activity[current_tracks(changes)].sum()
    most = max(FAR_SHARE * usually_active, 2 if is_screened else 0)
    periods = [k for k, tracks in changes.far.items() if len(tracks) > most]
    if not periods:
        return ""
    tracks = changes.far[max(periods)]
    name, value = tracks[0]
    return (
        f"At {label_text(changes.periods[max(periods)])}, {len(tracks):,} series have values far "
        f"outside anything seen (guard.max_jump is {max_jump:g}), such as {value:g} in {name!r}."
    )


def has_hole(changes: Changes) -> str:
    """Return an alarm if periods in which the cube has sales are now empty in nearly all series."""
    is_hole = (changes.emptied > 0) & (changes.emptied >= HOLE_SHARE * changes.were_active)
    if changes.emptied[is_hole].sum() < FEWEST_EMPTIED:
        return ""
    first, last = map(label_text, changes.periods[is_hole][[0, -1]])
    return (
        f"{is_hole.sum():,} periods from {first} to {last} have values in the cube, and are now "
        "missing or 0."
    )


def stays_zero(changes: Changes, calendar: Calendar) -> str:
    """Return an alarm if the new periods have more all-zero ones in a row than a closure explains.

    A closure is reported once, on the night when it passes the limit.
    """
    open_periods = np.flatnonzero(changes.any_active[: changes.data_end + 1])
    if not len(open_periods):
        return ""  # then the history was revised, or has always been 0
    closures = np.diff(open_periods, append=changes.data_end + 1) - 1  # after each open period
    is_new = open_periods + closures > changes.cube_end
    is_new[-1] = True
    longest = int(np.argmax(closures * is_new))
    zero_periods, last_open = int(closures[longest] * is_new[longest]), int(open_periods[longest])
    per_day = 1.0 if calendar.unit == "n" else DAY / calendar.length
    longest_closure = int(closures[:longest].max(initial=0))
    limit = max(int(HOLIDAY_DAYS * per_day), longest_closure + int(WEEKEND_DAYS * per_day))
    chance_all_idle = np.prod(1 - changes.activity[current_tracks(changes)])
    reported_before = changes.cube_end - last_open > limit and not changes.wiped.any()
    if zero_periods <= limit or reported_before or chance_all_idle**zero_periods >= CHANCE:
        return ""
    which = "in the last" if longest == len(closures) - 1 else "or has no row in"
    return (
        f"Every series is 0 {which} {zero_periods:,} periods, since "
        f"{label_text(changes.periods[last_open + 1])}, which is longer than a holiday."
    )


def is_too_old(dataset: Dataset, max_age_days: float | None, now: np.datetime64) -> str:
    """Return an alarm if the last period ended more than `max_age_days` before `now`."""
    if max_age_days is None:
        return ""
    last: Array = dataset.periods[-1:]
    if last.dtype.kind != "M":
        raise InputError("guard.max_age_days needs dates; set data.time, or remove the key.")
    calendar = dataset.panel[0].series.periods.calendar
    day = np.timedelta64(1, "D")
    if calendar.ends_on is None:
        end = replace(calendar, open_days=EVERY_DAY, open_hours=(0, DAY)).after(last, np.array([1]))
    else:  # the label is the period's last day
        end = last + day
    age = float((now - end[0]) / day)
    if age <= max_age_days:
        return ""
    return (
        f"The last period, {label_text(last[0])}, ended {age:,.1f} days ago "
        f"(guard.max_age_days is {max_age_days:g})."
    )
