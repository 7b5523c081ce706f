"""The prepared data of one series, in the form that models and problems read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.premade import PremadeForecasts
from wpfmodels.timeline import Timeline
from wpfmodels.units import Units


@dataclass(frozen=True)
class Covariates:
    """Named columns whose values are given in advance.

    `values` is (period, covariate), with a row for each label of the timeline. NaN is unknown. The
    values of a category are codes, which say only whether two are the same.
    """

    names: tuple[str, ...]
    categorical: tuple[bool, ...]
    values: Floats

    def first(self, count: int) -> Floats:
        """Return the first `count` rows as (period, covariate), with NaN beyond the last row."""
        more = np.full((max(count - len(self.values), 0), len(self.names)), np.nan)
        return np.vstack([self.values[:count], more])

    def only(self, names: Sequence[str] | None) -> "Covariates":
        """Return only the covariates with these names, or all of them if `names` is None."""
        kept = [c for c, name in enumerate(self.names) if names is None or name in names]
        kept_names = tuple(self.names[c] for c in kept)
        categorical = tuple(self.categorical[c] for c in kept)
        return Covariates(kept_names, categorical, self.values[:, kept])

    def column(self, name: str) -> Floats:
        """Return one covariate as (period,); all NaN if no covariate has that name."""
        if name not in self.names:
            return np.full(len(self.values), np.nan)
        return self.values[:, self.names.index(name)]


@dataclass(frozen=True)
class Series:
    """The prepared values of one thing, with a row for each period.

    Attributes:
        values: The targets, as (period, entry). A row is a vector of columns, or the sorted
            readings of a pooled period, padded with NaN. An asset is NaN while it is not traded.
        times: When each period starts, in any one unit, as (period,).
        truth: A row per period that describes its true distribution or regime. It is for scoring.
            Built-in rules and bases are handed it, and do not read it.
        timeline: The periods on their calendar; `periods` stands in where there is none.
        covariates: The columns whose values are given in advance.
        supplied: Decisions made elsewhere, in the row of the period after which each was made.
        units: The steps between these values and the user's data.
        observed: Whether each period was really observed, as (period,); None if all were. The
            values of an unobserved period only hold its place. It has no cost, and nothing may
            learn from it.
        premade_by_base: The forecasts that were made beforehand, by their base's key.
        terms: This series' numbers for the problem's keys that differ by item, such as a lead time.
        given: The values that were set aside, in the data's units, as (period, column) with NaN
            elsewhere; None if there are none. Their periods are unobserved. No model reads them.
    """

    values: Floats
    times: Floats
    truth: Floats | None = None
    timeline: Timeline | None = None
    covariates: Covariates | None = None
    supplied: Covariates | None = None
    units: Units = field(default_factory=Units)
    observed: Bools | None = None
    premade_by_base: Mapping[str, PremadeForecasts] = field(default_factory=dict)
    terms: Mapping[str, float] = field(default_factory=dict)
    given: Floats | None = None

    @classmethod
    def on(
        cls,
        timeline: Timeline,
        values: Floats,
        truth: Floats | None = None,
        covariates: Covariates | None = None,
    ) -> "Series":
        """Return a series whose periods are the first len(values) of the timeline."""
        return cls(values, timeline.times[: len(values)], truth, timeline, covariates)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def periods(self) -> Timeline:
        """Return the timeline, or periods numbered from 1 if the series has none."""
        return self.timeline or Timeline(np.arange(1, len(self) + 1))

    @cached_property
    def counts(self) -> Ints:
        """Return the number of entries that are not NaN in each period, as (period,)."""
        return np.asarray((~np.isnan(self.values)).sum(axis=1))

    @cached_property
    def outcomes(self) -> Floats:
        """Return the values, with NaN in each period that was not observed."""
        if self.observed is None:
            return self.values
        return np.where(self.observed[:, None], self.values, np.nan)

    @cached_property
    def returns(self) -> Floats:
        """Return the values as simple returns, given that they are simple or log returns."""
        return self.units.simple_returns(self.values)

    def observed_sums(self, periods: int) -> Bools | None:
        """Return whether the `periods` periods that end in each period were all observed.

        The result is (period,), or None if every period was observed.
        """
        if self.observed is None or periods == 1:
            return self.observed
        missed = np.append(np.zeros(periods, int), np.cumsum(~self.observed))
        return np.asarray(missed[periods:] == missed[:-periods])

    def sample(self, start: int, stop: int) -> Floats:
        """Return the entries of the periods start:stop in one vector, without any NaN."""
        rows = self.values[start:stop]
        return rows[~np.isnan(rows)]

    def head(self, known: int) -> "Series":
        """Return the part of the series that a model may see when `known` periods have passed."""
        observed = None if self.observed is None else self.observed[:known]
        values, times = self.values[:known], self.times[:known]
        return replace(self, values=values, times=times, truth=None, observed=observed, given=None)
