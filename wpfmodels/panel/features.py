"""What a learner sees of a series at an origin. No feature depends on later values or on units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.calendars import DAY, weekdays
from wpfmodels.panel.filters import bank_for, run_bank, running_errors
from wpfmodels.period_lengths import grows_with_length, relative_lengths
from wpfmodels.series import Series
from wpfmodels.usual import with_usual_values

SHARPEST = 10  # a filter's weight goes as its error to minus √(periods) / 2, or to minus this
RECENT = 0.7  # the share of recent changes in the scale, beside those of all history
LEAST_SCALE = 0.002  # of the series' size
FIRST_SCALE = 0.2  # the least after one value; it halves with each further one
LARGEST = 50.0  # scales; no feature or target is larger
GRAIN = 2.0**-10  # features are rounded, so that the rounding of other units changes none
YEAR = 365.25 * DAY
MOSTLY_OPEN = 0.35  # with a smaller share of zeros, six of them in one place are no chance
SPARSITY = (0.1, 0.6)  # shares of zeros that divide the series into three kinds


class Rows(NamedTuple):
    """Examples, each an origin and a step ahead of one series.

    Attributes:
        features: (row, feature), NaN where unknown. The first `linear` are in units of the scale.
        centre: A mix of plain filters, which a learner corrects.
        scale: The size of the series' recent changes; 0 if it has none and no size either.
        kind: 0 to 2, by how many of its recent values are zeros.
    """

    features: NDArray[np.float32]
    linear: int
    centre: Floats
    scale: Floats
    kind: Ints


def rounded(values: Floats) -> Floats:
    """Return the values within ±LARGEST, on a grid whose edges no round number lies on."""
    return np.floor(values.clip(-LARGEST, LARGEST) / GRAIN + np.pi / 6) * GRAIN


class _Trailing:
    """Means of the observed values before any period."""

    def __init__(self, values: Floats) -> None:
        observed = ~np.isnan(values)
        self._sums = np.append(0, np.where(observed, values, 0).cumsum())
        self._counts = np.append(0, observed.cumsum())

    def count(self, known: Ints) -> Ints:
        return np.asarray(self._counts[known])

    def mean(self, known: Ints, size: int) -> Floats:
        """Return the mean over that many periods; NaN if none of them was observed."""
        stop, start = known.clip(0), (known - size).clip(0)
        counts = self._counts[stop] - self._counts[start]
        return np.asarray((self._sums[stop] - self._sums[start]) / np.where(counts, counts, np.nan))


def _at(values: Floats, periods: Ints) -> Floats:
    return np.where(periods >= 0, values[periods.clip(0)], np.nan)


def _median(values: Floats) -> Floats:
    """Return the median of each column, passing over NaN."""
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (
        np.asarray(ordered[(counts - 1).clip(0) // 2, columns] + ordered[counts // 2, columns]) / 2
    )


@dataclass(frozen=True)
class History:
    """One column of a series, with the seasons and the furthest step that a learner serves."""

    series: Series
    column: int
    seasons: tuple[int, ...]
    reach: int

    @cached_property
    def values(self) -> Floats:
        return np.ascontiguousarray(self.series.outcomes[:, self.column])

    @cached_property
    def _span(self) -> int:
        """The periods that count as recent."""
        return max(
            min(4 * max(self.seasons, default=1), 2 * max(self.seasons, default=1) + 100), 24
        )

    @cached_property
    def _levels(self) -> _Trailing:
        return _Trailing(self.values - self.values[0])

    def _level(self, known: Ints, size: int) -> Floats:
        return np.asarray(self._levels.mean(known, size) + self.values[0])

    def _changes(self, lag: int) -> _Trailing:
        return _Trailing(np.abs(self.values - _at(self.values, np.arange(len(self.values)) - lag)))

    def _filters(self, known: Ints, steps: Ints) -> tuple[Floats, Floats, Floats]:
        """Return (filter, row) of forecasts, and of recent errors one step and far ahead."""
        last, far = int(known[-1]), max(self.reach // 2, 1)
        lengths = np.array([*self.seasons[:1], *self.seasons[1:][-1:], 1, 1][:2])
        count = len(self.values) + self.reach
        places = np.array([self.series.periods.places(int(length), count) for length in lengths])
        bank = bank_for(self.seasons)
        if not self.series.units.only_scaled:
            bank[:, -1] = 0  # a log needs the data's own zero
        every, ahead = np.arange(last + 1), sorted({1, far})
        all_known = np.concatenate([known, *[every] * len(ahead)])
        all_steps = np.concatenate([steps, np.repeat(ahead, last + 1)])
        order = np.argsort(all_known, kind="stable")
        forecasts = np.empty((len(bank) + 3, len(order)))
        forecasts[:, order] = run_bank(
            self.values, places, lengths, bank, all_known[order], all_steps[order]
        )
        tracked = np.split(forecasts[:, len(known) :], len(ahead), axis=1)
        errors = [
            running_errors(self.values, np.ascontiguousarray(own), step, known, 1 / self._span)
            for own, step in zip(tracked, ahead, strict=True)
        ]
        return forecasts[:, : len(known)], errors[0], errors[-1]

    def _centre(
        self, forecasts: Floats, near: Floats, far: Floats, known: Ints, steps: Ints
    ) -> tuple[Floats, Floats]:
        """Return the mix of the filters, and the log of each one's error over the best's."""
        logs = []
        for errors in (near, far):
            best = np.fmin.reduce(errors, axis=0)
            slack = 1e-3 * np.fmax.reduce(errors, axis=0) + 1e-300
            logs.append(np.log((errors + slack) / (best + slack)))
        share = np.minimum(np.log(steps) / np.log(max(self.reach // 2, 2)), 1)
        worse = np.where(np.isnan(logs[1]), logs[0], (1 - share) * logs[0] + share * logs[1])
        sharpness = np.minimum(np.sqrt(self._levels.count(known)) / 2, SHARPEST)
        weights = np.exp(-sharpness * np.nan_to_num(worse, nan=0.7)) * ~np.isnan(forecasts)
        return (weights * np.nan_to_num(forecasts)).sum(axis=0) / weights.sum(axis=0), worse

    def _like_periods(self, known: Ints, steps: Ints) -> list[Floats]:
        """Return values of the series that the target may be like."""
        y, target, span = self.values, known + steps - 1, self._span
        found = [_at(y, known - lag) for lag in (1, 2, 3, 4, 6)]
        found += [
            self._level(known, size)
            for size in (3, 7, max([*self.seasons[:1], 12]), span, 4 * span)
        ]
        for season in self.seasons:
            cycles = -(-steps // season)
            alike = _at(y, target - season * (cycles + np.arange(6)[:, None]))
            rise = self._level(known, season) - self._level(known - season, season)
            before = _at(y, known - 1 - season * cycles)
            found += [*alike[:3], alike[0] + rise, _median(alike), y[known - 1] + alike[0] - before]
            found.append(self._level(known, 3) + alike[0] - self._level(known - season * cycles, 3))
            found += [_at(y, np.minimum(target - season * cycles + d, known - 1)) for d in (-1, 1)]
        return found

    def _are_closed(self, known: Ints, steps: Ints) -> Bools:
        """Return whether the target's last six like periods were all 0, as a shop's Sundays are."""
        season = self.seasons[0]
        back = season * (-(-steps // season) + np.arange(6)[:, None])
        return np.asarray((_at(self.values, known + steps - 1 - back) == 0).all(axis=0))

    def _earlier_years(self, known: Ints, steps: Ints) -> list[Floats]:
        """Return how the target's weekday, and its date, stood out in earlier years."""
        calendar, y, target = self.series.periods.calendar, self.values, known + steps - 1
        if calendar.unit != "us" or calendar.step > 7 * DAY or not calendar.always_open:
            return [np.full(len(known), np.nan)] * 4
        week, day = max(7 * DAY // calendar.step, 1), max(DAY // calendar.step, 1)
        years, window = np.arange(1, 5)[:, None], max(4 * week, 8)

        def seen(periods: Ints) -> Floats:
            return _at(y, np.where(periods < known, periods, -1))

        by_week = np.rint(years * YEAR / calendar.step / week).astype(np.int64) * week
        by_date = np.rint(years * YEAR / calendar.step / day).astype(np.int64) * day
        moves = seen(target - by_week) - self._level(known - by_week, window)
        odd = [
            seen(target - back) - (seen(target - back - week) + seen(target - back + week)) / 2
            for back in (by_week, by_date)
        ]
        level = self._level(known, window)
        return [level + moves[0], level + _median(moves), *(_median(own) for own in odd)]

    def _covariates(self, known: Ints, steps: Ints) -> tuple[list[Floats], list[Floats]]:
        """Return each one's departures from what the series has seen, and its plain value."""
        given, linear, plain = self.series.covariates, [], []
        if given is None:
            return [], []
        season, target = (*self.seasons, 1)[0], known + steps - 1
        places = self.series.periods.places(season, len(self.values) + self.reach)
        for x, is_category in zip(
            with_usual_values(given, places).T, given.categorical, strict=True
        ):
            alike = _at(x, target - season * -(-steps // season))
            if is_category:
                linear += [np.zeros(len(known))] * 2 + [1.0 * (x[target] != alike)]
                plain.append(x[target] % 97 / 2)
                continue
            first = x[np.argmax(~np.isnan(x))]
            means, squares = _Trailing(x - first), _Trailing((x - first) ** 2)
            mean, ever = means.mean(known, len(x)), len(x)
            spread = np.sqrt((squares.mean(known, ever) - mean**2).clip(0))
            is_flag = _Trailing(1.0 * ((x != 0) & (x != 1))).mean(known, ever) == 0
            unit = np.where(is_flag, 1.0, np.where(spread > 0, spread, np.nan))
            recent = (means.mean(known, size) + first for size in (6, self._span))
            linear += [(x[target] - usual) / unit for usual in (alike, *recent)]
            plain.append(np.where(is_flag, x[target], (x[target] - first - mean) / unit))
        return linear, plain

    def _calendar(self, target: Ints) -> list[Floats]:
        """Return the target's place in each season and in the year, each within ±LARGEST."""
        periods, count = self.series.periods, len(self.values) + self.reach
        found = [periods.places(s, count)[target].astype(float) * LARGEST / s for s in self.seasons]
        if periods.calendar.unit != "us" or periods.calendar.step > 7 * DAY:
            return [*found, *[np.zeros(len(target))] * 4]
        times = periods.first(count)[target]
        days = times.astype("datetime64[D]")
        in_year, in_month = ((days - days.astype(f"datetime64[{u}]")).astype(float) for u in "YM")
        month = days.astype("datetime64[M]").astype(np.int64) % 12
        years = target * periods.calendar.step / YEAR
        # Until a date has come round before, it would only tell the examples apart.
        in_year, in_months = (np.where(years > 1.5, own, np.nan) for own in (in_year / 8, month))
        return [
            *found,
            in_year,
            np.where(years > 0.5, in_month, np.nan),
            in_months,
            weekdays(times).astype(float),
        ]

    def rows(self, known: Ints, steps: Ints) -> Rows:
        """Return the examples at these rising counts of periods known, each with its step."""
        plain, count = self._plain_rows(known, steps), len(self.values)
        lengths = relative_lengths(self.series, count + self.reach)
        if lengths is None:
            return plain
        series = replace(self.series, values=self.series.values / lengths[:count, None])
        per_length = replace(self, series=series)._plain_rows(known, steps)
        grows = grows_with_length(self.values[:, None], lengths)[known, 0]
        length = lengths[known + steps - 1]
        return plain._replace(
            features=np.where(grows[:, None], per_length.features, plain.features),
            centre=np.where(grows, per_length.centre * length, plain.centre),
            scale=np.where(grows, per_length.scale * length, plain.scale),
        )

    def _plain_rows(self, known: Ints, steps: Ints) -> Rows:
        """Return the examples as if all periods were equally long."""
        y, span, ever = self.values, self._span, len(self.values)
        forecasts, near, far = self._filters(known, steps)
        centre, worse = self._centre(forecasts, near, far, known, steps)
        changes = [self._changes(lag) for lag in (1, *self.seasons)]
        recent, usual = (np.array([c.mean(known, size) for c in changes]) for size in (span, ever))
        recent = np.where(np.isnan(recent), usual, recent)
        has_zero = self.series.units.only_scaled
        size = np.full(len(known), float(self.series.units.transform.startswith("log")))
        if has_zero:
            size = np.nan_to_num(_Trailing(np.abs(y)).mean(known, span))
        scale = RECENT * np.fmin.reduce(recent) + (1 - RECENT) * np.fmin.reduce(usual)
        least = np.maximum(FIRST_SCALE * 0.5 ** (self._levels.count(known) - 1), LEAST_SCALE)
        scale = np.fmax(scale, np.where(np.isnan(scale), FIRST_SCALE, least) * size)
        unit = np.where(scale > 0, scale, np.nan)
        years = self._earlier_years(known, steps)
        values = np.array([*forecasts, *self._like_periods(known, steps), *years[:2]])
        departures, plain = self._covariates(known, steps)
        linear = [*((values - centre) / unit), *(np.array(years[2:]) / unit), *departures]
        zeros = _Trailing(np.where(np.isnan(y), np.nan, y == 0)).mean(known, span) * has_zero
        best = [np.fmin.reduce(errors, axis=0) / unit for errors in (near, far)]
        others = [
            np.log2(steps),
            np.arcsinh(centre / unit) * has_zero,
            centre / unit * has_zero,
            zeros,
            np.log2(np.minimum(self._levels.count(known), span)),
            changes[0].mean(known, 6) / unit,
            *(recent / unit),
            usual[0] / unit,
            *best,
            *worse[::2],
            *plain,
            *self._calendar(known + steps - 1),
        ]
        features = rounded(np.array(linear + others)).T.astype(np.float32)
        if has_zero and self.seasons:
            closed = self._are_closed(known, steps) & (zeros < MOSTLY_OPEN)
            centre, scale = np.where(closed, 0.0, centre), np.where(closed, 0.0, scale)
        return Rows(
            features,
            len(linear),
            centre,
            scale,
            np.searchsorted(SPARSITY, np.nan_to_num(zeros) + 1e-9),
        )
