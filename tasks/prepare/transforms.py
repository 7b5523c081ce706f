"""Transforms values. Each transform uses only the past, or says what it learnt from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from storage.cubes.layout import Array, positions
from storage.errors import InputError
from storage.tables.sheet import Ledger
from tasks.prepare.rows import Rows, carried_forward
from wpfmodels.arrays import Floats
from wpfmodels.units import CHANGES_OF, week_slots

DIFFERENCING = tuple(CHANGES_OF)
SMALLEST_POWER = 1e-4  # a smaller power of a value loses digits when Box-Cox subtracts 1
SAME_EXPONENT = 1e-5  # SciPy's versions may end their search for an exponent this far apart


def transform(rows: Rows, name: str, periods: Array | None, ledger: Ledger) -> tuple[Rows, Array]:
    """Apply a transform. Return the new rows, and a (row,) mask of the old rows that were kept.

    If `periods` labels each row's period, no change is taken across two periods. For "boxcox" this
    only checks the values; the rest is done once the warm-up is settled.
    """
    if name in ("log", "log_return", "return", "boxcox") and (rows.values <= 0).any():
        place, value = rows.first(rows.values <= 0)
        raise InputError(
            f'{place} is {value:g}, but transform = "{name}" needs positive values; '
            "mend it, choose another transform, or set data.keep_above = 0."
        )
    values = np.log(rows.values) if name.startswith("log") else rows.values
    if name not in DIFFERENCING:
        return replace(rows, values=values), np.ones(len(values), bool)
    absent = np.isnan(values)  # an asset that is not traded: its next change is from its last price
    values = carried_forward(values) if absent.any() else values
    changes = np.diff(values, axis=0, prepend=np.nan)
    changes[absent] = np.nan
    if name == "return":
        changes[1:] /= values[:-1]
    if rows.unobserved is not None and not absent.any():  # a change needs both of its levels
        rows = rows.marked(np.append(False, rows.unobserved[:-1]))
    kept = np.arange(len(values)) > 0
    if periods is not None:
        kept[1:] = periods[1:] == periods[:-1]
    ledger.count("first rows that only start a return or difference", (~kept).sum())
    return replace(rows, values=changes).take(kept), kept


class WeeklyMeans(NamedTuple):
    """The mean of each weekday and time of day, which is called a slot.

    Attributes:
        slots: (slot,): the slots that were seen.
        means: (slot, column).
        until: The last time that the means were learnt from.
    """

    slots: Array
    means: Floats
    until: Array

    def at(self, clock: Array) -> Floats:
        """Return the means at these local times, as (time, column); NaN for an unseen slot."""
        places = positions(week_slots(clock), self.slots)
        return np.where((places >= 0)[:, None], self.means[places], np.nan)


def weekly_means(rows: Rows, clock: Array, days: int) -> WeeklyMeans:
    """Learn the baseline from the first days, and refuse rows that it does not cover."""
    dates = np.unique(clock.astype("datetime64[D]"))
    if len(dates) <= days:
        raise InputError(f"data.baseline_days is {days}, and the data has {len(dates)}; lower it.")
    in_first_days = clock < dates[days]
    slots, index = np.unique(week_slots(clock[in_first_days]), return_inverse=True)
    used = np.ones(len(index), bool) if rows.unobserved is None else ~rows.unobserved[in_first_days]
    used |= np.bincount(index, used)[index] == 0  # a slot with no observed row uses all its rows
    columns, counts = np.nan_to_num(rows.values[in_first_days][used].T), np.bincount(index[used])
    means = np.column_stack([np.bincount(index[used], column) / counts for column in columns])
    places = positions(week_slots(clock), slots)
    if (places < 0).any():
        raise InputError(
            f"{rows.where(int(np.argmin(places)))} has a weekday and time that the first {days} "
            "days lack; raise data.baseline_days, or check data.timezone and the times."
        )
    return WeeklyMeans(slots, means, clock[in_first_days].max())


def boxcox_exponents(
    first_values: Floats, pooled: bool, name: str, earlier: list[float] | None
) -> list[float]:
    """Return each column's maximum-likelihood Box-Cox exponent, or one for all pooled readings.

    `first_values` is (period, column), the start of the series `name`. If the search ends next to
    the `earlier` exponents, which the cube holds, those are returned, so that its cells stay valid.
    """
    from scipy import stats

    exponents, periods = [], len(first_values)
    for sample in [first_values.ravel()] if pooled else first_values.T:
        sample = sample[~np.isnan(sample)]
        if not len(sample) or np.ptp(sample) == 0:
            raise InputError(
                f"Series {name!r} is constant over its first {periods} periods, so Box-Cox cannot "
                "be fitted; raise data.boxcox_periods or choose another transform."
            )
        exponents.append(float(np.clip(stats.boxcox_normmax(sample, method="mle"), -5, 5)))
    if earlier is None or len(earlier) != len(exponents):
        return exponents
    return earlier if np.allclose(earlier, exponents, 0, SAME_EXPONENT) else exponents


def boxcox_divisors(first_values: Floats, exponents: list[float]) -> tuple[float, ...]:
    """Return a divisor for each column that keeps Box-Cox precise, or () if none is needed.

    The transform subtracts 1 from a power of the value, which loses that power where it is tiny.
    `first_values` is (period, column).
    """
    logs = np.log(first_values.reshape(-1, len(exponents)))
    typical = np.nanmean(logs, axis=0)
    lost = typical * exponents < np.log(SMALLEST_POWER)
    return tuple(np.where(lost, np.exp(typical), 1.0).tolist()) if lost.any() else ()
