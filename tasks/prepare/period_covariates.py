"""The covariates of periods that span several rows, as a week of days does."""

import numpy as np

from storage.cubes.layout import Array
from storage.errors import listing
from storage.tables.sheet import Ledger
from tasks.prepare.rows import merged_runs
from wpfmodels.arrays import Bools, Floats, Ints


class PeriodCovariates:
    """One value of each covariate for each period: the mean if `averaged`, and else the first."""

    def __init__(self, names: list[str], averaged: Bools) -> None:
        self._names = np.array(names, str)
        self._averaged = averaged
        self._varies = np.zeros(len(names), bool)  # within some period of some series

    def of(self, covariates: Floats, moments: Array, starts: Ints) -> Floats:
        """Return (period, covariate) from (row, covariate). `starts` has each period's first row.

        `moments` is (row,), such as each row's day. A moment counts once, with its first value.
        """
        firsts = merged_runs(covariates, starts, "first")
        moment_starts = np.union1d(starts, np.flatnonzero(moments[1:] != moments[:-1]) + 1)
        period_starts = np.searchsorted(moment_starts, starts)
        counts = np.diff(period_starts, append=len(moment_starts))
        # A mean of departures leaves a value that never changes exactly as it is.
        departures = merged_runs(covariates, moment_starts, "first") - firsts.repeat(counts, axis=0)
        self._varies |= (np.abs(departures) > 0).any(axis=0)
        means = firsts + merged_runs(departures, period_starts, "mean")
        return np.where(self._averaged, means, firsts)

    def report(self, ledger: Ledger) -> None:
        """Note in the ledger what became of the covariates that vary within a period."""
        if len(averaged := self._names[self._varies & self._averaged]):
            ledger.note(
                f"A period has the mean of {listing(averaged)}; for a flag, that is the share of "
                "the period in which it is set."
            )
        if len(others := self._names[self._varies & ~self._averaged]):
            ledger.note(
                f"A period keeps only its first value of {listing(others)}; a column of 0 and 1 "
                "would give a share of the period."
            )
