"""Computes the features that a learner sees of a series at an origin.

No feature depends on later values, or on the data's units. A row is one origin and one step ahead,
so `known`, `steps` and each feature are (row,).
"""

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

SHARPEST = 10  # a filter's weight is error ** -p, with p = min(√(observed periods) / 2, SHARPEST)
RECENT = 0.7  # the share of recent changes in the scale, beside those of all history
LEAST_SCALE = 0.002  # the floor on the scale, as a share of the series' size
FIRST_SCALE = 0.2  # that floor after one value; it halves with each further value
LARGEST = 50.0  # in scales; no feature or target is larger
GRAIN = 2.0**-10  # features are rounded to this, so that the data's units change none of them
YEAR = 365.25 * DAY
MOSTLY_OPEN = 0.35  # under this share of zeros, six zeros in one place mean that it is closed
SPARSITY = (0.1, 0.6)  # shares of zeros that divide the series into three kinds


class FeatureRows(NamedTuple):
    """One series' examples. Each row is an origin and a step ahead.

    Attributes:
        features: (row, feature), NaN where unknown. The first `linear` are in units of the scale.
        centre: (row,): a mix of plain filters, which a learner corrects.
        scale: (row,): the size of the series' recent changes; 0 if it has none and no size either.
        kind: (row,): 0 to 2, by how many of the series' recent values are zeros.
    """

    features: NDArray[np.float32]
    linear: int
    centre: Floats
    scale: Floats
    kind: Ints


def rounded(values: Floats) -> Floats:
    """Return the values within ±LARGEST, rounded to a grid of `GRAIN`.

    The grid's edges are offset by an irrational number, so that no round value lies on one.
    """
    return np.floor(values.clip(-LARGEST, LARGEST) / GRAIN + np.pi / 6) * GRAIN


class _Trailing:
    """Gives trailing means of the observed values, at any origin."""

    def __init__(self, values: Floats) -> None:
        observed = ~np.isnan(values)
        self._sums = np.append(0, np.where(observed, values, 0).cumsum())
        self._counts = np.append(0, observed.cumsum())

    def count(self, known: Ints) -> Ints:
        """Return how many values have been observed at each origin."""
        return np.asarray(self._counts[known])

    def mean(self, known: Ints, size: int) -> Floats:
        """Return the mean of the `size` periods before each origin; NaN if none was observed."""
        stop, start = known.clip(0), (known - size).clip(0)
        counts = self._counts[stop] - self._counts[start]
        return np.asarray((self._sums[stop] - self._sums[start]) / np.where(counts, counts, np.nan))


def _at(values: Floats, periods: Ints) -> Floats:
    """Return the values at these periods, with NaN for a period before the first."""
    return np.where(periods >= 0, values[periods.clip(0)], np.nan)


def _cycles_back(steps: Ints, season: int) -> Ints:
    """Return how many seasons lie between each target and the latest past period in its place."""
    return -(-steps // season)  # steps / season, rounded up


def _median(values: Floats) -> Floats:
    """Return the median of each column, passing over NaN."""
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (
        np.asarray(ordered[(counts - 1).clip(0) // 2, columns] + ordered[counts // 2, columns]) / 2
    )


@dataclass(frozen=True)
class ColumnFeatures:
    """Makes the examples of one column of a series.

    `seasons` holds the seasons' lengths, shortest first, and `reach` is the furthest step that the
    learner serves.
    """

    series: Series
    column: int
    seasons: tuple[int, ...]
    reach: int

    @cached_property
    def values(self) -> Floats:
        """Return the column's values as (period,), with NaN where a period was not observed."""
        return np.ascontiguousarray(self.series.outcomes[:, self.column])

    @cached_property
    def _span(self) -> int:
        """Return the number of periods that count as recent."""
        longest = max(self.seasons, default=1)
        return max(min(4 * longest, 2 * longest + 100), 24)

    @cached_property
    def _levels(self) -> _Trailing:
        """Return the trailing means of the values less the first, which keeps the sums small."""
        return _Trailing(self.values - self.values[0])

    def _level(self, known: Ints, size: int) -> Floats:
        """Return the mean of the `size` periods before each origin."""
        return np.asarray(self._levels.mean(known, size) + self.values[0])

    def _changes(self, lag: int) -> _Trailing:
        """Return the trailing means of the absolute changes over `lag` periods."""
        return _Trailing(np.abs(self.values - _at(self.values, np.arange(len(self.values)) - lag)))

    def _filters(self, known: Ints, steps: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the filters' forecasts, and their recent errors one step ahead and far ahead.

        All three are (filter, row). Far ahead is half of `reach`.
        """
        last = int(known[-1])
        far = max(self.reach // 2, 1)
        short = self.seasons[0] if self.seasons else 1
        long = self.seasons[-1] if len(self.seasons) > 1 else 1
        lengths = np.array([short, long])
        count = len(self.values) + self.reach
        places = np.array([self.series.periods.places(int(length), count) for length in lengths])
        bank = bank_for(self.seasons)
        if not self.series.units.only_scaled:
            bank[:, -1] = 0  # switch `Filter.logs` off, as a log needs the data's true zero
        # The same pass forecasts 1 and `far` steps ahead from every origin, to track the errors.
        every = np.arange(last + 1)
        ahead = sorted({1, far})
        all_known = np.concatenate([known, *[every] * len(ahead)])
        all_steps = np.concatenate([steps, np.repeat(ahead, last + 1)])
        order = np.argsort(all_known, kind="stable")
        forecasts = np.empty((len(bank) + 3, len(order)))
        forecasts[:, order] = run_bank(
            self.values, places, lengths, bank, all_known[order], all_steps[order]
        )
        tracked = np.split(forecasts[:, len(known) :], len(ahead), axis=1)
        errors = [
            running_errors(self.values, np.ascontiguousarray(at_step), step, known, 1 / self._span)
            for at_step, step in zip(tracked, ahead, strict=True)
        ]
        return forecasts[:, : len(known)], errors[0], errors[-1]

    def _centre(
        self, forecasts: Floats, near: Floats, far: Floats, known: Ints, steps: Ints
    ) -> tuple[Floats, Floats]:
        """Return the filters' weighted mean as (row,), and their log error ratios as (filter, row).

        A ratio is a filter's recent error over the best filter's. The longer the step, the more the
        `far` errors count, and the less the `near` ones.
        """
        logs = []
        for errors in (near, far):
            best = np.fmin.reduce(errors, axis=0)
            slack = 1e-3 * np.fmax.reduce(errors, axis=0) + 1e-300
            logs.append(np.log((errors + slack) / (best + slack)))
        share = np.minimum(np.log(steps) / np.log(max(self.reach // 2, 2)), 1)
        log_ratios = np.where(np.isnan(logs[1]), logs[0], (1 - share) * logs[0] + share * logs[1])
        sharpness = np.minimum(np.sqrt(self._levels.count(known)) / 2, SHARPEST)
        weights = np.exp(-sharpness * np.nan_to_num(log_ratios, nan=0.7)) * ~np.isnan(forecasts)
        return (weights * np.nan_to_num(forecasts)).sum(axis=0) / weights.sum(axis=0), log_ratios

    def _like_periods(self, known: Ints, steps: Ints) -> list[Floats]:
        """Return simple guesses at the target: lags, recent means and values of past seasons."""
        y, span = self.values, self._span
        target = known + steps - 1
        candidates = [_at(y, known - lag) for lag in (1, 2, 3, 4, 6)]
        candidates += [
            self._level(known, size)
            for size in (3, 7, max([*self.seasons[:1], 12]), span, 4 * span)
        ]
        for season in self.seasons:
            cycles = _cycles_back(steps, season)
            alike = _at(y, target - season * (cycles + np.arange(6)[:, None]))
            rise = self._level(known, season) - self._level(known - season, season)
            before = _at(y, known - 1 - season * cycles)
            candidates += [
                *alike[:3],
                alike[0] + rise,
                _median(alike),
                y[known - 1] + alike[0] - before,
            ]
            candidates.append(
                self._level(known, 3) + alike[0] - self._level(known - season * cycles, 3)
            )
            candidates += [
                _at(y, np.minimum(target - season * cycles + d, known - 1)) for d in (-1, 1)
            ]
        return candidates

    def _are_closed(self, known: Ints, steps: Ints) -> Bools:
        """Return whether the target's last six like periods were all 0, as a shop's Sundays are."""
        season = self.seasons[0]
        back = season * (_cycles_back(steps, season) + np.arange(6)[:, None])
        return np.asarray((_at(self.values, known + steps - 1 - back) == 0).all(axis=0))

    def _earlier_years(self, known: Ints, steps: Ints) -> list[Floats]:
        """Return four features on how the target's time of year stood out in earlier years.

        The first two are guesses at the target: today's level plus last year's move from it, and
        plus the median move. The last two say how far the same weekday, and the same date, stood
        above the weeks around them. All are NaN unless the periods are dated, are a week or
        shorter, and have no closed times between them.
        """
        calendar, y = self.series.periods.calendar, self.values
        target = known + steps - 1
        if calendar.unit != "us" or calendar.step > 7 * DAY or not calendar.always_open:
            return [np.full(len(known), np.nan)] * 4
        week, day = max(7 * DAY // calendar.step, 1), max(DAY // calendar.step, 1)
        years = np.arange(1, 5)[:, None]
        window = max(4 * week, 8)

        def seen(periods: Ints) -> Floats:
            return _at(y, np.where(periods < known, periods, -1))

        by_week = np.rint(years * YEAR / calendar.step / week).astype(np.int64) * week
        by_date = np.rint(years * YEAR / calendar.step / day).astype(np.int64) * day
        moves = seen(target - by_week) - self._level(known - by_week, window)
        bumps = [
            seen(target - back) - (seen(target - back - week) + seen(target - back + week)) / 2
            for back in (by_week, by_date)
        ]
        level = self._level(known, window)
        return [level + moves[0], level + _median(moves), *(_median(by_year) for by_year in bumps)]

    def _covariates(self, known: Ints, steps: Ints) -> tuple[list[Floats], list[Floats]]:
        """Return the covariates' features at the target, as two lists.

        The first holds three departures for each covariate: from its value a season back, and from
        two recent means. They suit a linear model. The second holds each covariate's plain value.
        """
        covariates = self.series.covariates
        if covariates is None:
            return [], []
        linear, plain = [], []
        season = self.seasons[0] if self.seasons else 1
        target = known + steps - 1
        places = self.series.periods.places(season, len(self.values) + self.reach)
        for x, is_category in zip(
            with_usual_values(covariates, places).T, covariates.categorical, strict=True
        ):
            alike = _at(x, target - season * _cycles_back(steps, season))
            if is_category:
                linear += [np.zeros(len(known))] * 2 + [1.0 * (x[target] != alike)]
                plain.append(x[target] % 97 / 2)  # the category's code, folded to within LARGEST
                continue
            first = x[np.argmax(~np.isnan(x))]
            means, squares = _Trailing(x - first), _Trailing((x - first) ** 2)
            ever = len(x)  # a window that covers all history
            mean = means.mean(known, ever)
            spread = np.sqrt((squares.mean(known, ever) - mean**2).clip(0))
            is_flag = _Trailing(1.0 * ((x != 0) & (x != 1))).mean(known, ever) == 0
            unit = np.where(is_flag, 1.0, np.where(spread > 0, spread, np.nan))
            recent = (means.mean(known, size) + first for size in (6, self._span))
            linear += [(x[target] - usual) / unit for usual in (alike, *recent)]
            plain.append(np.where(is_flag, x[target], (x[target] - first - mean) / unit))
        return linear, plain

    def _calendar(self, target: Ints) -> list[Floats]:
        """Return the target's place in each season and in the year, each within ±LARGEST."""
        periods = self.series.periods
        count = len(self.values) + self.reach
        in_seasons = [
            periods.places(s, count)[target].astype(float) * LARGEST / s for s in self.seasons
        ]
        if periods.calendar.unit != "us" or periods.calendar.step > 7 * DAY:
            return [*in_seasons, *[np.zeros(len(target))] * 4]
        times = periods.first(count)[target]
        days = times.astype("datetime64[D]")
        in_year, in_month = ((days - days.astype(f"datetime64[{u}]")).astype(float) for u in "YM")
        month = days.astype("datetime64[M]").astype(np.int64) % 12
        years = target * periods.calendar.step / YEAR
        # Until a date has come round before, it would only tell the examples apart.
        return [
            *in_seasons,
            np.where(years > 1.5, in_year / 8, np.nan),
            np.where(years > 0.5, in_month, np.nan),
            np.where(years > 1.5, month, np.nan),
            weekdays(times).astype(float),
        ]

    def rows(self, known: Ints, steps: Ints) -> FeatureRows:
        """Return the examples at the origins `known`, which must rise, each with its step.

        If the values grow with their periods' lengths, as monthly totals do, the examples are made
        from the values per unit of length.
        """
        plain = self._plain_rows(known, steps)
        count = len(self.values)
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

    def _plain_rows(self, known: Ints, steps: Ints) -> FeatureRows:
        """Return the examples as if all periods were equally long."""
        y, span = self.values, self._span
        ever = len(y)  # a window that covers all history
        forecasts, near, far = self._filters(known, steps)
        centre, log_ratios = self._centre(forecasts, near, far, known, steps)
        changes = [self._changes(lag) for lag in (1, *self.seasons)]
        recent, usual = (np.array([c.mean(known, size) for c in changes]) for size in (span, ever))
        recent = np.where(np.isnan(recent), usual, recent)
        # Some features mean something only if 0 is still the data's true zero. Otherwise they are
        # multiplied by 0, which keeps their NaNs.
        has_zero = self.series.units.only_scaled
        size = np.full(len(known), 1.0 if self.series.units.transform.startswith("log") else 0.0)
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
            *log_ratios[::2],
            *plain,
            *self._calendar(known + steps - 1),
        ]
        features = rounded(np.array(linear + others)).T.astype(np.float32)
        if has_zero and self.seasons:
            closed = self._are_closed(known, steps) & (zeros < MOSTLY_OPEN)
            centre, scale = np.where(closed, 0.0, centre), np.where(closed, 0.0, scale)
        return FeatureRows(
            features,
            len(linear),
            centre,
            scale,
            np.searchsorted(SPARSITY, np.nan_to_num(zeros) + 1e-9),
        )
