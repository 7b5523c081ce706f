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
HALF_DAY = np.timedelta64(12, "h")
LONGEST_HOLIDAY = 6  # weekdays running that a market may be shut


def _open_days(times: Array) -> Array:
    """The weekdays, from Monday, that the series keeps. A short one keeps them all."""
    days = times.astype("datetime64[D]")
    seen = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7)
    return (seen > 0.02 * len(days)) | (days[-1] - days[0] < 7 * DAY)


def _skipped(times: Array) -> tuple[Ints, Array]:
    """How many periods are missing after each row but the last, and the usual step."""
    steps = np.diff(times)
    step, dated = np.sort(steps)[(len(steps) - 1) // 2], times.dtype.kind == "M"
    if dated and step >= 28 * DAY:
        months = np.diff(times.astype("datetime64[M]"))
        if months.min() > np.timedelta64(0, "M"):  # not four-weekly
            months, step = months.astype(np.int64), np.sort(months)[(len(months) - 1) // 2]
            return np.maximum(
                np.round(months / step.astype(np.int64)).astype(np.int64) - 1, 0
            ), step
    missing = np.maximum(np.round(steps / step).astype(np.int64) - 1, 0)
    if dated and step < 2 * DAY:
        days, weekmask = times.astype("datetime64[D]"), _open_days(times)
        nights = days[1:] > days[:-1]
        if step < HALF_DAY and nights.any() and (missing[nights] > 0).mean() > 0.5:
            missing[nights] = 0  # most nights are skipped
        if not weekmask.all():
            shut = np.busday_count(days[:-1] + DAY, days[1:], weekmask=weekmask)
            missing = shut if step >= HALF_DAY else missing
            missing[(np.diff(days) > DAY) & (shut <= LONGEST_HOLIDAY) | (missing < 0)] = 0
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
            'data.gaps to "ignore", "fill" or "zero".',
            "gaps",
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
        if times.dtype.kind != "M" or not HALF_DAY <= step < 2 * DAY:
            return np.asarray(times + ahead * step)
        days = times.astype("datetime64[D]")
        moved = np.busday_offset(days, ahead, "backward", _open_days(times[ahead == 0]))
        return np.where(ahead > 0, times + (moved - days), times)
    month, one = times.astype("datetime64[M]"), np.timedelta64(1, "M")
    target, end = month + ahead * step, (month + one).astype(times.dtype) - DAY
    last = (target + one).astype(times.dtype) - DAY
    moved = np.where(times >= end, last, np.minimum(target + (times - month), last))
    return np.where(ahead > 0, moved, times)
