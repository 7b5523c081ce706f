"""Finds the seasons of the data, from the training periods alone.

Throughout, `training` pairs each series with the training values of one column, as (period,).

`init` looks for daily, weekly and yearly seasons. On weekly data it compares each week with the
same week a year before. It also tries a yearly season if the training periods have a peak of two
weeks or more, and end before that peak could recur.
"""

import numpy as np
import pandas as pd

from wpfmodels.arrays import Floats
from wpfmodels.bases.closed import ZEROS_TO_CLOSE
from wpfmodels.bases.last import last_in_place
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.seasons import YEAR, matched_cycles
from wpfmodels.series import Series

NUMBERED = (4, 5, 6, 7, 12, 24, 48, 52)  # the seasons that are tried where periods have no dates
EVIDENT = 0.01  # a series shows a season clearly if its p-value is below this
SHARE = 0.2  # the share of the series that must show a season clearly
FEWEST_CYCLES = 2.5  # that a series must hold, to be tested for a season
WEEKS = 52
PEAK = 7.5  # a peak exceeds this many median departures: five standard deviations of normal noise
SELDOM = 0.1  # the share of zeros below which the other places of a season count as open
CLEARLY = 0.9  # on changes, the seasonal rule's error must be under this share of no change's


def _candidates(calendar: Calendar) -> tuple[int, ...]:
    """Return the lengths of season that are worth testing on this calendar, shortest first."""
    if calendar.per_year:
        return (calendar.per_year,)
    if calendar.unit == "n":
        return NUMBERED
    if calendar.length > DAY:
        return ()
    return (calendar.per_day, calendar.per_day * calendar.open_days.count("1"))


def _evidence(series: Series, values: Floats, season: int, shorter: int) -> float:
    """Return the p-value of an F-test for a season of this length.

    The test asks whether the place in the season explains the ranks of the values' departures from
    their moving mean. What a `shorter` season explains does not count.
    """
    from scipy.special import fdtrc

    scaled = pd.Series(values / (np.nanmax(np.abs(values)) or 1))
    departures = scaled - scaled.interpolate().rolling(season, center=True).mean()
    ranks = departures.round(10).rank().dropna()  # ties stay ties in any units
    residual_squares = []
    for length in (shorter, season):
        places = series.periods.places(length, len(values))[ranks.index]
        residual_squares.append(((ranks - ranks.groupby(places).transform("mean")) ** 2).sum())
    added_freedom, residual_freedom = season - shorter, len(ranks) - season
    if residual_freedom < 1 or residual_squares[0] <= residual_squares[1]:
        return 1.0
    return float(
        fdtrc(
            added_freedom,
            residual_freedom,
            (residual_squares[0] - residual_squares[1])
            / added_freedom
            / max(residual_squares[1] / residual_freedom, 1e-12),
        )
    )


def _is_shown(p_values: Floats) -> bool:
    """Return whether enough series show a season clearly, or more of them faintly.

    If only one series shows it, that one must allow for being the luckiest of them all.
    """
    level = EVIDENT if (p_values < EVIDENT).sum() > 1 else EVIDENT / len(p_values)
    clear, faint = (p_values < level).mean(), (p_values < 10 * EVIDENT).mean()
    return bool(clear >= SHARE or faint >= 2 * SHARE + 1 / len(p_values))


def _long_enough(training: list[tuple[Series, Floats]], season: int) -> list[tuple[Series, Floats]]:
    """Return the series whose training values hold enough cycles of the season to test for it."""
    return [pair for pair in training if len(pair[1]) >= FEWEST_CYCLES * season]


def find_season(training: list[tuple[Series, Floats]]) -> int:
    """Return the length of season that best suits the series, or 1 if none does."""
    if not training:
        return 1
    best, strongest = 1, 0.0
    for season in _candidates(training[0][0].periods.calendar):
        long = _long_enough(training, season)
        if season == 1 or 2 * len(long) < len(training):
            continue
        shorter = best if season % best == 0 else 1
        p_values = np.array([_evidence(series, values, season, shorter) for series, values in long])
        strength = float(-np.log(p_values + 1e-300).mean())
        if _is_shown(p_values) and (shorter > 1 or strength > strongest):
            best, strongest = season, strength
    return best


def _year_evidence(series: Series, values: Floats) -> float:
    """Return the p-value of a test that weeks depart from their moving median as a year before.

    The test uses no ranks, as they would hide a short peak. A peak that has had no chance to come
    again is given the benefit of the doubt, since the backtest can reject a season but cannot find
    one.
    """
    from scipy.special import stdtr

    scaled = pd.Series(values / (np.nanmax(np.abs(values)) or 1))
    medians = scaled.rolling(WEEKS // 2 + 1, center=True, min_periods=1).median()
    departures = (scaled - medians).round(10).to_numpy()
    known = np.arange(1, len(values))
    places = series.periods.places(YEAR, len(values) + 1)
    periods = np.arange(float(len(values)))
    earlier = last_in_place(places, periods, np.ones(1, np.int64), 1)[:-1, 0]
    paired = known - earlier >= WEEKS - 1
    later, earlier = known[paired], earlier[paired].astype(np.int64)
    outstanding = np.abs(departures) > (PEAK * np.nanmedian(np.abs(departures)) or np.inf)
    outstanding[[*later, *earlier, *range(-2, 2)]] = False  # at an end it may be a new level
    if len(values) >= WEEKS and (outstanding[1:] & outstanding[:-1]).any():
        return 0.0
    pairs = pd.DataFrame({"later": departures[later], "earlier": departures[earlier]}).dropna()
    if len(pairs) < WEEKS // 4 or pairs.nunique().min() < 2:
        return 1.0
    centred = np.nan_to_num(departures - np.nanmean(departures))
    autocovariances = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, WEEKS // 4)])
    # Bartlett's formula gives the number of independent pairs that these are worth.
    independent = len(pairs) / (1 + 2 * ((autocovariances / (centred @ centred)) ** 2).sum())
    freedom = max(independent - 2, 1)
    correlation = pairs["later"].corr(pairs["earlier"])
    return float(stdtr(freedom, -correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12))))


def find_seasons(training: list[tuple[Series, Floats]], season: int) -> int | str:
    """Return what to write as the key `season`, given the one length that suits best.

    Weeks have a year that follows the dates, and a week of shorter periods may have a day too.
    """
    calendar = training[0][0].periods.calendar if training else Calendar()
    if calendar.unit != "us":
        return season
    if calendar.step == 7 * DAY:
        if season > 1 or _is_shown(np.array([_year_evidence(*pair) for pair in training])):
            return YEAR
    elif 1 < calendar.per_day < season:
        day = calendar.per_day
        long = _long_enough(training, day)
        if _is_shown(np.array([_evidence(series, values, day, 1) for series, values in long])):
            return f"{day}, {season}"
    return season


def has_closed_places(training: list[tuple[Series, Floats]], seasons: int | str) -> bool:
    """Return whether most series are always 0 in some place of the season, and seldom elsewhere."""
    if seasons == 1:
        return False
    closing = 0
    for series, values in training:
        places = series.periods.places(matched_cycles(seasons)[-1], len(values))
        observed = ~np.isnan(values)
        zeros = pd.Series(values[observed] == 0).groupby(places[observed]).agg(["mean", "size"])
        closed = (zeros["mean"] == 1) & (zeros["size"] >= ZEROS_TO_CLOSE)
        if closed.any() and zeros["mean"][~closed].mean() < SELDOM:
            closing += 1
    return 2 * closing > len(training)


def naive_season(training: list[tuple[Series, Floats]], season: int, changes: bool) -> int:
    """Return the season for the rule of thumb, or 1 if "no change" did better on most series.

    Where the values are `changes`, "no change" forecasts 0, and the season must beat that clearly.
    """
    wins = []
    for values in (pd.Series(values) for _, values in training if len(values) > season):
        seasonal = values.diff(season).abs().mean()
        plain = CLEARLY * values.abs().mean() if changes else values.diff().abs().mean()
        wins.append(seasonal <= plain * (1 + 1e-9))
    return season if 2 * sum(wins) >= len(wins) else 1
