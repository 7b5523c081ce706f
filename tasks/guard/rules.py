"""The guard's rules. Each returns a sentence that says what it saw, or "" if all is well."""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, listing
from tasks.guard.changes import Changes
from tasks.guard.losses import CHANCE, current_tracks, lost_tracks
from tasks.prepare.dataset import Dataset, label_text
from wpfmodels.calendars import DAY, EVERY_DAY, Calendar

FAR_SHARE = 0.25  # of the series that a period usually has active
HOLIDAY_DAYS = 4  # Good Friday to Easter Monday
WEEKEND_DAYS = 2  # by which a closure may grow, as it moves through the week


def ends_earlier(changes: Changes) -> str:
    """Say whether the data ends before the cube's does."""
    if changes.data_end >= changes.cube_end:
        return ""
    data_end, cube_end = map(label_text, changes.periods[[changes.data_end, changes.cube_end]])
    return f"The data ends at {data_end}, and the cube's at {cube_end}."


def loses_series(changes: Changes, filled: int, max_lost: float) -> str:
    """Say whether more than that share of the current series is absent or stops early."""
    lost, current = lost_tracks(changes, filled), int(current_tracks(changes).sum())
    if lost.sum() <= max_lost * current:
        return ""
    return (
        f"{lost.sum():,} of {current:,} series are absent or stop early (guard.max_lost is "
        f"{max_lost:g}): {listing(np.array(changes.names)[lost])}."
    )


def revises_history(changes: Changes, max_revised: float) -> str:
    """Say whether more than that share of the cube's values was changed or removed."""
    share = changes.revised.sum() / max(changes.compared.sum(), 1)
    if share <= max_revised:
        return ""
    return (
        f"{share:.0%} of the history was changed or removed, in "
        f"{np.count_nonzero(changes.revised):,} series (guard.max_revised is {max_revised:g})."
    )


def leaves_range(changes: Changes, max_jump: float) -> str:
    """Say whether the new values of some period are far off in many series at once."""
    usually_active = changes.activity[current_tracks(changes)].sum()
    periods = [k for k, tracks in changes.far.items() if len(tracks) > FAR_SHARE * usually_active]
    if not periods:
        return ""
    tracks = changes.far[max(periods)]
    name, value = tracks[0]
    return (
        f"At {label_text(changes.periods[max(periods)])}, {len(tracks):,} series have values far "
        f"outside anything seen (guard.max_jump is {max_jump:g}), such as {value:g} in {name!r}."
    )


def stays_zero(changes: Changes, calendar: Calendar) -> str:
    """Say whether the data ends in more periods of nothing but zeros than a closure explains.

    A closure is reported once, on the night when it passes the limit.
    """
    open_periods = np.flatnonzero(changes.any_active[: changes.data_end + 1])
    if not len(open_periods):
        return ""  # then the history was revised, or has always been 0
    zeros = changes.data_end - int(open_periods[-1])
    per_day = 1.0 if calendar.unit == "n" else DAY / calendar.length
    longest = int(np.diff(open_periods).max(initial=1)) - 1
    limit = max(int(HOLIDAY_DAYS * per_day), longest + int(WEEKEND_DAYS * per_day))
    all_idle = np.prod(1 - changes.activity[current_tracks(changes)])
    accepted = changes.cube_end - int(open_periods[-1]) > limit and not changes.wiped.any()
    if zeros <= limit or accepted or all_idle**zeros >= CHANCE:
        return ""
    return (
        f"Every series is 0 in the last {zeros:,} periods, since "
        f"{label_text(changes.periods[open_periods[-1] + 1])}, which is longer than a holiday."
    )


def is_too_old(dataset: Dataset, max_age_days: float | None, now: np.datetime64) -> str:
    """Say whether the last period ended more than that many days ago."""
    if max_age_days is None:
        return ""
    last: Array = dataset.periods[-1:]
    if last.dtype.kind != "M":
        raise InputError("guard.max_age_days needs dates; set data.time, or remove the key.")
    calendar, day = dataset.panel[0].series.periods.calendar, np.timedelta64(1, "D")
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
