"""Applying the screen to each series' rows, with the periods that the user vouches for or excludes.

What is set aside depends on no later value. Hindsight is used only to name values.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare.holidays import holiday_columns
from tasks.prepare.marks import Marks
from tasks.prepare.named_series import label_text
from tasks.prepare.price_jumps import price_jumps
from tasks.prepare.remarks import Remarks
from tasks.prepare.rows import Rows, carried_forward
from tasks.prepare.wild import FORERUNNER, LEARNT, SET_ASIDE, Wild
from tasks.sweep.sections import FileData
from wpfmodels import screening
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import DataNeeds
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.screening import Verdict
from wpfmodels.timeline import Timeline

SHORTEST_SPAN = 60  # the limits come from at least this many values, and from a year's
OPENING = 8  # a series' first values other than 0, which have too little past to be judged well
HINDSIGHT = 200  # the opening is compared with up to this many such values after it
UNUSUAL_DEVIATIONS = 1.5  # a covariate is unusual this far from its mean so far
RARE_CATEGORY = 0.1  # a category is unusual while it has had under this share of the periods


def _unusual_covariates(covariates: Floats, categorical: list[bool]) -> Bools:
    """Return (row,): whether any covariate stands out from its own earlier values."""
    unusual = np.zeros(len(covariates), bool)
    for values, is_category in zip(covariates.T, categorical, strict=True):
        column = pd.Series(values)
        if is_category:
            earlier = column.groupby(column).cumcount().to_numpy()
            unusual |= earlier < RARE_CATEGORY * np.arange(len(column))
        else:
            past = column.shift().expanding()
            distance = (column - past.mean()).abs() - 1e-9 * column.abs()
            unusual |= (distance > UNUSUAL_DEVIATIONS * past.std()).to_numpy()
    return unusual


def _verdicts(
    values: Floats, labels: Array, calendar: Calendar, slacks: Floats, vouched: Bools
) -> Array:
    """Return the screen's verdict on each value. The arrays are (period,)."""
    period_days = np.nan if calendar.unit == "n" else calendar.length / DAY
    days = calendar.as_numbers(labels) * (np.nan if calendar.unit == "n" else 1)
    span = int(np.fmax(1.1 * screening.YEAR / period_days, SHORTEST_SPAN))
    return screening.screen(values, days, slacks, vouched, period_days, span)


class Screen:
    """The screen of one table. What it finds in each series goes into the `remarks`."""

    def __init__(
        self, table: Table, data: FileData, needs: DataNeeds, ledger: Ledger, remarks: Remarks
    ) -> None:
        self._data, self._needs, self._ledger = data, needs, ledger
        dated = table.lines.times.dtype.kind == "M"
        self._vouched = Marks("vouch", data.vouch, dated)
        self._excluded = Marks("exclude", data.exclude, dated)
        self._categorical = [name in table.categories for name in data.covariates]
        self._are_prices = "return" in data.transform
        self._are_changes = data.values_are != "levels" or (
            needs.returns and data.transform == "none"
        )
        self._remarks = remarks

    def apply(self, name: str, rows: Rows, calendar: Calendar) -> tuple[Rows, Rows | None]:
        """Return the rows without the values that are set aside, and those rows as they were."""
        self._remarks.names.append(name)
        if not len(rows.times):
            return rows, None
        excluded = self._excluded.of(name, rows.times, calendar)
        self._ledger.count("periods set aside by data.exclude", np.count_nonzero(excluded))
        aside = np.zeros(rows.values.shape, bool)
        targets = rows.values.shape[1] - bool(self._data.truth)  # any truth is the last column
        aside[excluded, :targets] = True
        if self._data.wild != "ignore":
            skipped = excluded if rows.unobserved is None else excluded | rows.unobserved
            for c in range(targets):
                values = np.where(skipped, np.nan, rows.values[:, c])
                far = self._judge(name, rows, c, values, calendar)
                aside[:, c] |= far & (self._data.wild == "set_aside")
        given = rows.take(aside.any(axis=1)) if aside.any() else None
        rows = rows if given is None else self._without(rows, aside)
        if self._are_prices and self._data.wild != "ignore":
            self._remarks.jumps += price_jumps(name, rows)
        return rows, given

    def _judge(self, name: str, rows: Rows, c: int, values: Floats, calendar: Calendar) -> Bools:
        """Return (row,): the far values of column `c`, and put them on record."""
        vouched = self._vouched.of(name, rows.times, calendar)
        slacks = np.full(
            len(values), screening.CHANGES if self._are_changes else screening.ORDINARY
        )

        def verdicts_of(order: slice | Ints) -> Array:
            return _verdicts(
                values[order], rows.times[order], calendar, slacks[order], vouched[order]
            )

        def entry(row: int, fate: str) -> tuple[Any, Wild]:
            column = rows.columns[c] if rows.values.shape[1] > 1 else ""
            value = float(values[row] / self._data.scale)
            return rows.times[row], Wild(name, column, label_text(rows.times[row]), value, fate)

        sizes = np.abs(values)
        nonzero = np.flatnonzero(sizes > 0)
        opening, backwards = nonzero[:OPENING], nonzero[: OPENING + HINDSIGHT][::-1]
        verdicts, hindsight = verdicts_of(slice(None)), verdicts_of(backwards)
        if (
            verdicts.any() or hindsight.any()
        ):  # plans only widen the limits, so most series skip this
            slacks[self._planned(rows, calendar) & (slacks < screening.PLANNED)] = screening.PLANNED
            verdicts, hindsight = verdicts_of(slice(None)), verdicts_of(backwards)
        sets_aside = self._data.wild == "set_aside"
        for row in np.flatnonzero(verdicts).tolist():
            if verdicts[row] == Verdict.WILD:
                self._remarks.wild.append(entry(row, SET_ASIDE if sets_aside else LEARNT))
            elif sets_aside:
                self._remarks.wild.append(entry(row, FORERUNNER))
        early = [
            row
            for row in backwards[hindsight == Verdict.WILD].tolist()
            if row <= opening[-1] and not verdicts[row] and sizes[row] > np.median(sizes[backwards])
        ]
        self._remarks.wild += [entry(row, LEARNT) for row in early]
        sizes[early] = sizes[verdicts > 0] = np.nan
        if len(nonzero) > OPENING:
            self._remarks.largest = max(
                self._remarks.largest, float(np.fmax.reduce(sizes)) / self._data.scale
            )
        else:
            self._remarks.young += [
                entry(k, LEARNT) for k in opening if sizes[k] > 0 and not vouched[k]
            ]
        return np.asarray(verdicts > 0)

    def covariates(self, name: str, timeline: Timeline, values: Floats, decisions: Bools) -> Floats:
        """Return a series' covariates (period, covariate), with wild ones unknown if so asked.

        Categories are not screened, nor are the columns that `decisions` marks.
        """
        if self._data.wild == "ignore" or not values.size:
            return values
        labels, calendar = timeline.labels, timeline.calendar
        vouched = self._vouched.of(name, labels, calendar)
        slacks = np.full(len(labels), screening.COVARIATE)
        fate = SET_ASIDE if self._data.wild == "set_aside" else LEARNT
        for c in np.flatnonzero(~(decisions | self._categorical)).tolist():
            verdicts = _verdicts(values[:, c].copy(), labels, calendar, slacks, vouched)
            for row in np.flatnonzero(verdicts == Verdict.WILD).tolist():
                where = name, self._data.covariates[c], label_text(labels[row])
                self._remarks.wild.append((labels[row], Wild(*where, float(values[row, c]), fate)))
            if verdicts.any() and fate == SET_ASIDE:
                values = values.copy()
                values[verdicts > 0, c] = np.nan
        return values

    def _planned(self, rows: Rows, calendar: Calendar) -> Bools:
        """Return (row,): whether a covariate or a public holiday may explain an unusual value."""
        planned = _unusual_covariates(rows.covariates, self._categorical)
        if self._data.holidays and calendar.unit != "n":
            timeline = Timeline(rows.times, calendar)
            planned |= holiday_columns(self._data.holidays, timeline, None).any(axis=1)
        return planned

    def _without(self, rows: Rows, aside: Bools) -> Rows:
        """Return the rows, with the values that a (row, column) mask marks made missing.

        An asset only lacks that value. Any other series loses the period, which is unobserved.
        """
        if self._needs.assets:
            return replace(rows, values=np.where(aside, np.nan, rows.values))
        periods = np.asarray(aside.any(axis=1))
        unobserved = periods if rows.unobserved is None else periods | rows.unobserved
        latest_given = np.maximum.accumulate(np.arange(len(periods)) * (periods | ~unobserved))
        # A blank after a value that is set aside held a copy of that value.
        values = np.where(periods[latest_given, None], np.nan, rows.values)
        values = np.nan_to_num(values) if self._are_changes else carried_forward(values)
        kept = np.logical_or.accumulate(~unobserved) if self._needs.keeps_unobserved else ~periods
        return replace(rows.marked(periods), values=values).take(kept)
