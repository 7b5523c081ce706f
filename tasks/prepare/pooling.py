"""Pooling readings into one sample per period."""

from collections import Counter

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import InputError
from tasks.prepare.dataset import check_size
from tasks.sweep.sections import PERIOD
from wpfmodels.arrays import Bools, Floats, Ints

MICROSECONDS = {"min": 60e6, "h": 3600e6, "d": 86_400e6, "w": 7 * 86_400e6}
MONTHS = {"M": 1, "Q": 3, "Y": 12}
MONDAY = 4 * 86_400_000_000  # after the epoch
SETTLING = 5  # the first periods are all judged by the modal count of these


def wall_clock(times: Array, utc: bool, timezone: str | None) -> Array:
    """Local times. Those without an offset are local already."""
    if not utc or timezone is None:
        return times
    return pd.DatetimeIndex(times, tz="UTC").tz_convert(timezone).tz_localize(None).to_numpy()


def period_starts(clock: Array, period: str | int | None) -> Array:
    """The label of each reading's period. A local day is a period, be it 23 or 25 hours long."""
    if period is None:
        return clock
    if isinstance(period, int) == (clock.dtype.kind == "M"):
        raise InputError(
            f'data.period is {period!r}; give a length such as "1D" where times are dates, '
            "and a count where they are numbers."
        )
    if isinstance(period, int):
        return np.asarray(clock - (clock - clock[0]) % period)
    count, unit = PERIOD.findall(period)[0]
    if unit[0] in MONTHS:
        months = clock.astype("datetime64[M]").astype(np.int64)
        months -= months % (int(count or 1) * MONTHS[unit[0]])
        return months.astype("datetime64[M]").astype(clock.dtype)
    ticks, length = clock.astype(np.int64), int(count or 1) * int(MICROSECONDS[unit.lower()])
    return np.asarray((ticks - (ticks - MONDAY) % length).astype(clock.dtype))


def pool(periods: Array, values: Floats) -> tuple[Array, Floats]:
    """The labels, and each period's readings in a sorted row. Several columns are pooled too."""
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
    """Which periods have this share of the modal count, as that count was known at the time."""
    seen: Counter[int] = Counter()
    modes, mode = np.empty(len(counts)), 0
    for k, count in enumerate(counts.tolist()):
        seen[count] += 1
        mode = max(mode, count, key=lambda each: (seen[each], each))
        modes[k] = mode
    modes[:SETTLING] = modes[:SETTLING][-1]
    return counts >= share * modes - 1e-9
