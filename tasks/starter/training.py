"""Splits training from test by the stamps alone, before any value is looked at."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from storage.cubes.layout import Array
from storage.tables.records import Table
from tasks.prepare import pooling
from tasks.prepare.cadence import calendar_of_series
from tasks.prepare.dataset import Dataset
from tasks.prepare.fiscal import table_calendar
from tasks.prepare.named_series import label_text, same_labels
from tasks.prepare.schedule import count_periods, date_span
from tasks.sweep.sections import Backtest, FileData
from wpfmodels.arrays import Floats, Ints
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.fiscal import calendar_of

TRAINING = 0.7  # the share of the periods that are training, by default
RECENT = 0.9  # a series that ends after this share of the periods is still going
TESTABLE = 20  # a series with this many periods is long enough to test


class Track(NamedTuple):
    """One column of one series in time order. Each array is (row,).

    `times` has each value's stamp, and `periods` the label of its period.
    """

    times: Array
    periods: Array
    values: Floats


@dataclass(frozen=True)
class Periods:
    """How rows fall into periods. With `merged`, a period holds several stamps."""

    data: FileData
    calendar: Calendar
    merged: bool

    @classmethod
    def of(cls, table: Table, data: FileData, merged: bool) -> "Periods":
        """Return the periods that the keys of [data] state, or else those that the stamps show."""
        if data.period is not None:
            return cls(data, pooling.period_calendar(data.period), True)
        dated = table.lines.times.dtype.kind == "M"
        if data.frequency is not None and (calendar_of(data.frequency).unit != "n") == dated:
            return cls(data, calendar_of(data.frequency, data.open_days, data.open_hours), merged)
        return cls(data, table_calendar(table), False)

    def labels(self, times: Array, clock: Array | None, utc: bool) -> Array:
        """Return the label of the period of each of a series' rows, as (row,)."""
        if not self.merged:
            return times
        local = pooling.wall_clock(times, clock, utc, self.data.timezone)
        if self.data.period is None:
            return self.calendar.label(local)
        return pooling.period_starts(local, self.data.period)

    def places(self, periods: Array) -> Ints:
        """Return how many periods precede each of these distinct labels, counting the gaps."""
        ordinals = np.arange(len(periods))
        calendar = self.calendar
        places = ordinals + np.append(0, calendar.skipped(periods, False).cumsum())
        if places[-1] == ordinals[-1]:
            return ordinals
        irregular = calendar.unit == "us" and calendar.step < DAY and places[-1] > 20 * len(places)
        coarser = not calendar_of_series(periods, calendar).skipped(periods, False).any()
        return ordinals if irregular or coarser else places


def _distinct(periods: Array) -> Array:
    """Return the sorted distinct labels, without sorting if they already rise."""
    later = periods[1:] > periods[:-1]
    return periods if later.all() else np.unique(periods)


def _tracks(table: Table, periods: Periods) -> Iterator[list[Track]]:
    """Yield the tracks of each series that has a value."""
    for times, clock, values, _, _ in table.by_series():
        if (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
            clock = None if clock is None else clock[order]
        labels = periods.labels(times, clock, table.utc)
        tracks = []
        for column in values.T[: len(table.columns)]:
            has_value = ~np.isnan(column)
            if has_value.any():
                rows: Any = slice(None) if has_value.all() else has_value
                tracks.append(Track(times[rows], labels[rows], column[rows]))
        if tracks:
            yield tracks


def _default_split(tracks: list[Track], by_label: bool) -> tuple[Any, int | None]:
    """Return (last training period of all series, None), or (None, training periods of each).

    One date suits series that end together. Where most have ended, a count loses fewer series.
    `by_label` allows the first form.
    """
    spans = [_distinct(track.periods) for track in tracks]
    labels, counts = np.unique(np.concatenate(spans), return_counts=True)
    cut = labels[max(np.searchsorted(counts.cumsum(), TRAINING * counts.sum(), "right") - 1, 0)]
    ends = np.array([span[-1] for span in spans])
    lengths = np.array([len(span) for span in spans])
    going = ends >= labels[int(RECENT * (len(labels) - 1))]
    usual = lengths >= np.median(lengths) / 3
    newcomers = going & ~usual & (lengths >= TESTABLE / 2)
    young = newcomers.any() and lengths[going].sum() > lengths.sum() / 3
    writable = labels.dtype.kind == "M" or cut >= 1
    if by_label and writable and ((ends > cut).all() or going.mean() > 0.5 or young):
        return cut, None
    return None, max(int(TRAINING * lengths[usual | (going & (lengths >= TESTABLE))].min()), 1)


def _last_training(periods: Periods, labels: Array, split: int | float) -> Any:
    """Return the last of the labels that is training under every policy for gaps, or None."""
    labels = _distinct(labels)
    places = periods.places(labels)
    if isinstance(split, int):
        count = int(np.searchsorted(places, split))
    else:
        kept = np.searchsorted(places, math.floor(split * (places[-1] + 1) + 1e-9))
        count = min(int(kept), math.floor(split * len(labels) + 1e-9))
    return labels[count - 1] if count else None


def _head(track: Track, lasts: list[Any]) -> Track:
    """Return the track's rows up to the earliest of the periods `lasts`; no rows if one is None."""
    count = 0 if any(last is None for last in lasts) else (track.periods <= min(lasts)).sum()
    return Track(*(part[:count] for part in track))


@dataclass
class Training:
    """The rows that the starter may learn from, and the split that ends them.

    Attributes:
        cut: The last training period, where the starter chose one for all series.
        split: Otherwise the value of backtest.train; None if there is no test.
    """

    tracks: list[Track]
    cut: Any = None
    split: int | float | str | None = None

    @classmethod
    def of(
        cls, table: Table, periods: Periods, asked: Backtest, tested: bool, together: bool
    ) -> "Training":
        """Split the table, and return the training part.

        `asked` is the user's [backtest]. `tested` says that the problem has a test at all.
        `together` says that the table's series are the columns of one series.
        """
        series = list(_tracks(table, periods))
        tracks = [track for columns in series for track in columns]
        if not tested or not tracks:
            return cls(tracks, None, asked.train if tested else None)
        dated = tracks[0].periods.dtype.kind == "M"
        user_keys = asked.model_fields_set
        delayed = asked.short_series in ("delay", "forecast")
        split = asked.train
        if "train" not in user_keys:
            cut, count = _default_split(tracks, dated or delayed or "short_series" not in user_keys)
            if count is None:
                return cls([_head(track, [cut]) for track in tracks], cut)
            split = count
        if isinstance(split, str):
            count_periods(split, tracks[0].periods, "train")  # it refuses a date without dates
            return cls([_head(track, [date_span(split)[1]]) for track in tracks], None, split)
        if delayed and not dated and isinstance(split, int):
            return cls([_head(track, [split]) for track in tracks], None, split)
        heads = []
        groups = [tracks] if together else series
        for columns in groups:
            spans = [track.periods for track in columns]
            lasts = []
            if len(spans) > 1:
                lasts.append(_last_training(periods, np.concatenate(spans), split))
            heads += [
                _head(track, [*lasts, _last_training(periods, track.periods, split)])
                for track in columns
            ]
        return cls(heads, None, split)

    @property
    def last(self) -> Any:
        """Return the latest stamp of any training row, or None if there is no such row."""
        return max((track.times[-1] for track in self.tracks if len(track.times)), default=None)

    def keys(self, dataset: Dataset) -> dict[str, Any]:
        """Return the keys of [backtest] that state the split, which later rows do not move."""
        if self.cut is None:
            late = {"short_series": "delay"} if isinstance(self.split, str) else {}
            return {} if self.split is None else {"train": self.split, **late}
        labels = dataset.panel[0].labels
        if all(same_labels(item.labels, labels) for item in dataset.panel):
            learnt = int(np.searchsorted(labels, self.cut, "right"))
            return {"train": max(int(TRAINING * len(labels)), learnt, 1)}
        label = label_text(self.cut) if labels.dtype.kind == "M" else int(self.cut)
        return {"train": label, "short_series": "delay"}

    def can_be_shared(self, dataset: Dataset) -> bool:
        """Return whether a series that starts later can share the split.

        A count cannot be told from a period's number, unless the two are the same.
        """
        firsts = [item.labels[0] for item in dataset.panel if len(item.labels)]
        counted = self.cut is None and isinstance(self.split, int)
        return not counted or firsts[0].dtype.kind == "M" or all(first == 1 for first in firsts)

    def keys_from_the_start(self, dataset: Dataset) -> dict[str, Any]:
        """Return the keys of a split under which every series is forecast, however short.

        It is a label wherever it can be, so that a series which starts later shares it.
        """
        keys = self.keys(dataset)
        labels = max((item.labels for item in dataset.panel), key=len)
        is_count = isinstance(keys.get("train"), int) and "short_series" not in keys
        if is_count and labels.dtype.kind != "M":
            keys["train"] = int(labels[min(keys["train"], len(labels)) - 1])
        elif is_count and self.cut is not None:
            keys["train"] = label_text(labels[min(keys["train"], len(labels)) - 1])
        return keys | {"short_series": "forecast"}
