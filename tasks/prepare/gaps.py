"""Periods that a series skips."""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.sheet import Ledger
from tasks.prepare.dataset import check_size, label_text
from tasks.prepare.rows import Rows
from wpfmodels.arrays import Ints

DAY = np.timedelta64(1, "D")
LONGEST_HOLIDAY = 6  # weekdays running that a market may be shut


def _skipped(times: Array) -> tuple[Ints, Array]:
    """How many periods are missing after each row but the last, and the usual step."""
    steps = np.diff(times)
    step = np.sort(steps)[(len(steps) - 1) // 2]
    if times.dtype.kind == "M" and step >= 28 * DAY:
        months = np.diff(times.astype("datetime64[M]"))
        if months.min() > np.timedelta64(0, "M"):  # not four-weekly
            steps, step = months, np.sort(months)[(len(months) - 1) // 2]
    missing = np.maximum(np.round(steps / step).astype(np.int64) - 1, 0)
    if (
        times.dtype.kind == "M"
        and step.dtype == times.dtype.str.replace("M", "m")
        and step < 2 * DAY
    ):
        days = times.astype("datetime64[D]")
        if step < DAY / 2:  # nights do not count where most of them are skipped
            nights = np.diff(days) > 0 * DAY
            if nights.any() and (missing[nights] > 0).mean() > 0.5:
                missing[nights] = 0
        weekday = (days.astype(np.int64) + 3) % 7
        shut = np.bincount(weekday, minlength=7) <= 0.02 * len(days)
        if shut.any() and days[-1] - days[0] >= 7 * DAY:
            open_days = np.busday_count(days[:-1] + DAY, days[1:], weekmask=~shut)
            closed = np.diff(days) > DAY
            missing[closed] = np.where(open_days > LONGEST_HOLIDAY, open_days, 0)[closed]
    return missing, step


def settle_gaps(rows: Rows, policy: str, ledger: Ledger) -> Rows:
    """Refuse, ignore or fill the skipped periods. Nights, weekends and holidays are not gaps."""
    if len(rows.times) < 3:
        return rows
    missing, step = _skipped(rows.times)
    if not missing.any():
        return rows
    if policy == "error":
        row = int(np.argmax(missing > 0))
        raise InputError(
            f"{rows.where(row + 1)} follows {label_text(rows.times[row])}, a gap of "
            f"{missing[row]:,} missing periods ({missing.sum():,} in all); add the rows, or set "
            'data.gaps to "ignore", "fill" or "zero".'
        )
    if policy == "ignore":
        ledger.count("skipped periods ignored", missing.sum())
        return rows
    check_size(1, len(rows.times) + missing.sum(), 0)
    how = "set to zero" if policy == "zero" else "filled with the one before"
    ledger.count(f"skipped periods {how}", missing.sum())
    before = np.repeat(np.arange(len(rows.times)), np.append(missing, 0) + 1)
    ahead = np.arange(len(before)) - np.searchsorted(before, before)
    filled = rows.take(before)
    values = (
        np.where((ahead > 0)[:, None], 0.0, filled.values) if policy == "zero" else filled.values
    )
    return replace(filled, times=_advance(filled.times, ahead, step), values=values)


def _advance(times: Array, ahead: Ints, step: Array) -> Array:
    if step.dtype != np.dtype("timedelta64[M]"):
        return np.asarray(times + ahead * step)
    month = times.astype("datetime64[M]")
    target, end = month + ahead * step, (month + 1).astype(times.dtype) - DAY
    last = (target + 1).astype(times.dtype) - DAY
    moved = np.where(times >= end, last, np.minimum(target + (times - month), last))
    return np.where(ahead > 0, moved, times)
