"""The tables of totals and sums that are published beside a recommendation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import positions
from storage.errors import listing
from tasks.answer.clock import Clock
from tasks.answer.forecast import Forecasts
from tasks.answer.frames import SERIES
from tasks.answer.recommend import series_keys, with_keys
from tasks.cube.mapper import Mapper
from tasks.reduce.past_errors import adds_up
from tasks.reduce.results import Results
from tasks.totals.coming import Coming, Length, SummedSpan, own_column, windows_of
from tasks.totals.gather import Gathered, TotalsPlan, gather, window_scales
from tasks.totals.levels import Level, levels_of, own_of_totals, own_shares
from tasks.totals.names import BACKTEST, table_name
from wpfmodels.arrays import Floats, Ints
from wpfmodels.hierarchy.intervals import Timing, backtested_coverage, interval_ends
from wpfmodels.hierarchy.own import over_windows
from wpfmodels.hierarchy.reconcile import reconciled, summed
from wpfmodels.problems.forecast import Forecast

LONGEST_HISTORY = 1500  # periods that a total's own forecast learns from


@dataclass
class AddedUp:
    """Totals or series over the same windows.

    Attributes:
        keys: The columns that name each line.
        means: (line, window): the sums of the coming periods' means.
        sold: (line, window): what the windows' known periods have had.
        scales: (line, window): the unit of their errors.
        errors: (line, origin, window): the backtest's errors, each in its own unit. They may be
            those of more lines.
    """

    keys: pd.DataFrame
    windows: list[SummedSpan]
    means: Floats
    sold: Floats
    scales: Floats
    errors: Floats


class Adding:
    """The work of adding up one recommendation. It moves the means so that the totals agree."""

    def __init__(self, results: Results, problem: Forecast, answer: Forecasts) -> None:
        self.results, self.problem, self.steps = results, problem, np.array(problem.horizons)
        self.coming = Coming.of(results, problem, answer)
        self.groups = self.coming.by_last_period(results)
        self.first_series = [results.item(int(self.coming.rows[g[0]])).series for g in self.groups]
        lengths: list[Length] = [None, *problem.sums]
        self.windows = [{n: windows_of(results, s, n) for n in lengths} for s in self.first_series]
        self.levels, self.members = levels_of(results, self.coming.rows)
        self.is_never_negative = bool((answer.frame[own_column(answer.frame, "lower")] >= 0).all())
        self.tables: dict[str, pd.DataFrame] = {}

    def _timing(self, known: Ints, length: Length, window: SummedSpan | None = None) -> Timing:
        reach = int(self.steps[-1] if window is None else self.steps[window.stop - 1])
        return Timing(known, reach, reach / 4 if length is None else reach / 1.5)

    def _table(self, lines: AddedUp, length: Length, known: Ints) -> tuple[pd.DataFrame, Floats]:
        """Return the rows of some lines, and how often each one's interval held and was tried."""
        ends, counts = [], np.zeros((2, len(lines.errors)))
        places = range(len(lines.windows))
        for pooled in [list(places)] if length is None else [[k] for k in places]:
            timing = self._timing(known, length, lines.windows[pooled[-1]])
            arguments = lines.errors[..., pooled], timing, self.problem.interval
            ends += [interval_ends(*arguments)] * len(pooled)
            counts += backtested_coverage(*arguments)
        lower, upper = (lines.means + lines.scales * end for end in np.transpose(ends))
        lower = lower.clip(0) if self.is_never_negative else lower
        table = pd.DataFrame({"period": np.tile([w.first for w in lines.windows], len(lower))})
        if length is not None:
            table["period_end"] = np.tile([w.last for w in lines.windows], len(lower))
        for name, values in (("mean", lines.means), ("lower", lower), ("upper", upper)):
            table[name] = (values + lines.sold).ravel()
        clock, is_whole = Clock.of(self.results), table["mean"].notna()
        keys = {name: texts.repeat(len(lines.windows)).array for name, texts in lines.keys.items()}
        return with_keys(clock.shown(clock.with_fiscal_names(table)), keys)[is_whole], counts

    def _keep(self, level: str, length: Length, parts: list[pd.DataFrame], held: Floats) -> None:
        """Keep a table with its notes. `held` counts the intervals that held, and were tried."""
        table = pd.concat(parts, ignore_index=True)
        notes = ["The backtest is too short to test these intervals."]
        if held[1]:
            share = f"{self.problem.interval:.0%} intervals held {held[0] / held[1]:.0%}"
            notes = [f"In the backtest these {share} of {held[1]:,.0f} outcomes."]
        if any(window.past for window in self.windows[0][length]):
            notes.append(f"The first {length} has begun, and includes what it has had so far.")
        table.attrs = parts[0].attrs | {"notes": notes}
        self.tables[table_name(level, length)] = table

    def _on_common_periods(self, values: Floats) -> Floats:
        """Return (series, horizon) values at the periods that most series have coming, or NaN."""
        aligned = np.full(values.shape, np.nan)
        wanted, *_ = labels = [np.array([w.first for w in each[None]]) for each in self.windows]
        for group, own in zip(self.groups, labels, strict=True):
            places = positions(wanted, own)
            aligned[group] = np.where(places >= 0, values[group][:, places], np.nan)
        return aligned

    def add_totals(self, gathered: Gathered, known: Ints, mapper: Mapper) -> None:
        """Reconcile the means with the totals' own forecasts, and keep each level's tables."""
        windows, count = self.windows[0], gathered.history.shape[1]
        ranges = np.array([w[:2] for each in windows.values() for w in each])
        own, scales = own_of_totals(
            self.results,
            self.first_series[0],
            gathered.history,
            ranges,
            np.append(known, count),
            mapper,
        )
        padded = np.pad(gathered.history, ((0, 0), (0, self.steps[-1])), constant_values=np.nan)
        outcomes = padded[:, known.clip(0, count)[:, None] + self.steps - 1]
        errors, means = outcomes - own[:, :-1], self._on_common_periods(self.coming.means)
        targets, units = summed(means, self.members), np.where(scales > 0, scales, np.nan)[:, :-1]
        for at in (level.places for level in self.levels):
            unit = units[at, :, : len(self.steps)]
            timing = self._timing(known, None)
            shares = own_shares(gathered.errors[at] / unit, errors[at] / unit, timing)
            errors[at] += np.nan_to_num(gathered.errors[at] - errors[at]) * (1 - shares[:-1, None])
            targets[at] += shares[-1] * (own[at, -1] - targets[at])
        moved = reconciled(means, self.members, targets)
        self.coming.means[self.groups[0]] = means[self.groups[0]] = moved[self.groups[0]]
        totals = over_windows(summed(means, self.members), ranges)
        errors, outcomes = over_windows(errors, ranges), over_windows(outcomes, ranges)
        for level in self.levels:
            backtests, start, at = [], 0, level.places
            for length, each in windows.items():
                own_windows = slice(start, start := start + len(each))
                sold = np.array([gathered.sales[at, count - w.past :].sum(axis=1) for w in each]).T
                own_errors = errors[at, :, own_windows]
                figures = totals[at, own_windows], sold, scales[at, -1, own_windows]
                lines = AddedUp(level.keys, each, *figures, own_errors / units[at, :, own_windows])
                table, counts = self._table(lines, length, known)
                self._keep(level.name, length, [table], counts.sum(axis=1))
                backtests.append(
                    _backtest(level, length, own_errors, outcomes[at, :, own_windows], counts)
                )
            self.tables[table_name(level.name, BACKTEST)] = pd.concat(backtests, ignore_index=True)

    def add_sums(self, gathered: Gathered, known: Ints, ranges: list[tuple[int, int]]) -> None:
        """Keep each series' sums. The gathered errors are over these `ranges` of horizons."""
        for length in self.problem.sums:
            parts, held = [], np.zeros(2)
            for group, windows in zip(self.groups, self.windows, strict=True):
                each = windows[length]
                own = np.array([window[:2] for window in each])
                names = [self.results.names[row] for row in self.coming.rows[group].tolist()]
                keys = pd.DataFrame({**series_keys(self.results, names), SERIES: names})
                means = over_windows(self.coming.means[group], own)
                sold = gathered.sold[group][:, [window.past for window in each]]
                scales = window_scales(self.coming.spreads[group], own)
                errors = gathered.window_errors[..., [ranges.index(w[:2]) for w in each]]
                table, counts = self._table(
                    AddedUp(keys, each, means, sold, scales, errors), length, known
                )
                parts.append(table)
                held += counts[:, group].sum(axis=1)
            self._keep("", length, parts, held)


def _backtest(
    level: Level, length: Length, errors: Floats, outcomes: Floats, counts: Floats
) -> pd.DataFrame:
    """Return each total's figures in the backtest, from its (total, origin, window) errors."""
    has_error = ~np.isnan(errors)

    def ratio(sums: Any, divisors: Any) -> Floats:
        return np.asarray(sums / np.where(divisors > 0, divisors, np.nan))

    figures = {
        "sum": str(length or 1),
        "bias": -ratio(np.nansum(errors, (1, 2)), np.nansum(np.abs(outcomes) * has_error, (1, 2))),
        "rmse": np.sqrt(ratio(np.nansum(errors**2, (1, 2)), has_error.sum((1, 2)))),
        "coverage": ratio(*counts),
        "origins": has_error.any(axis=2).sum(axis=1),
    }
    return with_keys(
        pd.DataFrame(figures), {name: texts.array for name, texts in level.keys.items()}
    )


def added_up(results: Results, answer: Forecasts, mapper: Mapper) -> Forecasts:
    """Return the recommendation of all series with its totals and sums, if the sweep has any."""
    problem = results.sweep.problem
    if not (isinstance(problem, Forecast) and adds_up(results) and answer.series):
        return answer
    adding = Adding(results, problem, answer)
    series = adding.first_series[0]
    last = series.periods.labels[len(series) - 1]
    periods = results.periods[results.periods <= last]
    history = periods[-LONGEST_HISTORY:] if adding.levels else periods[-1:]
    known = (
        np.searchsorted(results.periods, results.latest_origins) + 1 - len(periods) + len(history)
    )
    summed_windows = [w for each in adding.windows for n in problem.sums for w in each[n]]
    ranges = sorted({window[:2] for window in summed_windows})
    method = answer.frame[own_column(answer.frame, "method")].mode()[0]
    recent = max((window.past for window in summed_windows), default=0)
    plan = TotalsPlan(method, history, np.array(ranges), recent)
    gathered = gather(results, plan, adding.coming.rows, adding.members, mapper)
    notes = []
    if adding.levels:
        adding.add_totals(gathered, known.clip(max=len(history)), mapper)
        lacking = np.setdiff1d(results.live_rows, adding.coming.rows).tolist()
        if lacking:
            names = listing(results.names[row] for row in lacking)
            notes.append(f"The totals leave out the series that have no answer: {names}.")
        if len(adding.groups) > 1:
            notes.append(
                "A total has no row for a period that one of its series has no answer for."
            )
    for table in adding.tables.values():
        table.attrs["notes"] = [*table.attrs.get("notes", ()), *notes]
    adding.add_sums(gathered, known, ranges)
    means = {own_column(answer.frame, "mean"): adding.coming.means[adding.coming.places]}
    return replace(answer, frame=answer.frame.assign(**means), tables=adding.tables)
