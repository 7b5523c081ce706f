"""Pools readings into one sample per period."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare.dataset import check_size
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.calendars import Calendar

SETTLING = 5  # this many first periods are all judged by their joint modal count of readings


def wall_clock(times: Array, clock: Array | None, utc: bool, timezone: str | None) -> Array:
    """Return local times: in `timezone` if the stamps are instants, or else by their offsets.

    `clock` has the times as they were written, where the stamps have offsets. `utc` says whether
    `times` are instants. If no zone is named, the times as written are returned.
    """
    if not utc or timezone is None:
        return times if clock is None else clock
    return pd.DatetimeIndex(times, tz="UTC").tz_convert(timezone).tz_localize(None).to_numpy()


def note_clock(table: Table, timezone: str | None, ledger: Ledger) -> None:
    """Say which clock the periods follow, where the stamps are instants and no zone is named."""
    if table.utc and timezone is None:
        ledger.note(
            "The times are UTC, so periods follow UTC, not the local day; for that, set "
            "data.timezone."
            if table.lines.clock is None
            else "Periods follow the local time of each stamp's own offset."
        )


def zone_record(table: Table, timezone: str | None, local: bool) -> dict[str, str] | None:
    """Return the data's time zone, if it has one, and whether the labels are `local` times.

    Where the stamps have offsets and no zone is named, the last offset stands for it.
    """
    if not table.utc:
        return {"name": timezone, "labels": "local"} if timezone else None
    lines, last = table.lines, table.latest()
    if timezone is None and lines.clock is not None:
        minutes = int((lines.clock[last] - lines.times[last]) / np.timedelta64(1, "m"))
        timezone = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    return {"name": timezone or "UTC", "labels": "local" if local else "utc"}


def period_starts(clock: Array, period: str | int | None) -> Array:
    """Return (reading,): the label of each reading's period.

    A local day is one period, even if it is 23 or 25 hours long.
    """
    if period is None:
        return clock
    if isinstance(period, int) == (clock.dtype.kind == "M"):
        raise InputError(
            f'data.period is {period!r}; give a length such as "1D" where times are dates, '
            "and a count where they are numbers."
        )
    if isinstance(period, int):
        return np.asarray(clock - (clock - clock[0]) % period)
    return period_calendar(period).label(clock)


def period_calendar(period: str | int) -> Calendar:
    """Return the calendar of pooled periods, which labels them by their start in any spelling."""
    return replace(Calendar.of(period), ends_on=None)


def pool(periods: Array, values: Floats) -> tuple[Array, Floats]:
    """Return the periods' labels, and their sorted readings as (period, reading), padded with NaN.

    `periods` labels each row of `values`, (row, column). Several columns go into the same sample.
    """
    if (periods[1:] < periods[:-1]).any():  # when clocks go back
        order = np.argsort(periods, kind="stable")
        periods, values = periods[order], values[order]
    starts = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
    counts = np.diff(starts, append=len(periods)) * values.shape[1]
    check_size(1, len(starts), len(starts) * int(counts.max()))
    samples = np.full((len(starts), counts.max()), np.nan)
    samples[np.arange(counts.max()) < counts[:, None]] = values.ravel()
    samples.sort(axis=1)
    return periods[starts], samples


def full_enough(counts: Ints, share: float) -> Bools:
    """Return (period,): whether each count of readings is at least `share` of the mode so far."""
    seen: Counter[int] = Counter()
    modes, mode = np.empty(len(counts)), 0
    for k, count in enumerate(counts.tolist()):
        seen[count] += 1
        mode = max(mode, count, key=lambda size: (seen[size], size))
        modes[k] = mode
    modes[:SETTLING] = modes[:SETTLING][-1]
    return counts >= share * modes - 1e-9
