"""The totals at each level of data.totals: their means, and their errors in the backtest."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tasks.cube.mapper import Mapper
from tasks.prepare.levels import ALL, columns_of, stored_attributes
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats, Ints
from wpfmodels.hierarchy.intervals import Timing
from wpfmodels.hierarchy.own import own_forecasts
from wpfmodels.hierarchy.reconcile import own_share
from wpfmodels.series import Series
from wpfmodels.timeline import Timeline
from wpfmodels.units import Units

TOTALS_IN_TASK = 200


@dataclass(frozen=True)
class Level:
    """One level: its `name`, each of its totals' `keys`, and their places among all totals."""

    name: str
    keys: pd.DataFrame
    places: slice


def levels_of(results: Results, rows: Ints) -> tuple[list[Level], Ints]:
    """Return the levels, and the total that each series in `rows` belongs to as (level, series)."""
    key_names = results.data.attrs.get("keys", [])
    names = list(dict.fromkeys(getattr(results.sweep.data, "totals", ())))
    columns: dict[str, list[str]] = {ALL: [ALL] * len(rows)}
    for column in {column for name in names for column in columns_of(name, key_names)}:
        if column in key_names:
            columns[column] = [results.key_values(row, [column])[0] for row in rows.tolist()]
        else:
            texts = stored_attributes(results.location)[column]
            columns[column] = [texts[results.names[row]] for row in rows.tolist()]
    table, levels, members, count = pd.DataFrame(columns), [], [], 0
    for name in names:
        groups = table.groupby(columns_of(name, key_names) or [ALL])
        keys = groups.size().index.to_frame(index=False)
        levels.append(Level(name, keys, slice(count, count + len(keys))))
        members.append(count + groups.ngroup().to_numpy())
        count += len(keys)
    return levels, np.array(members, np.int64).reshape(len(levels), len(rows))


def _season(results: Results) -> int | str:
    """Return the season of the last method that has one. In a starter that is the calendar's."""
    seasons = [method.values("season")[-1] for method in results.ran.stored_methods]
    seasons = [season for season in seasons if season not in (None, 1, "1")]
    return seasons[-1] if seasons else getattr(results.sweep.problem, "season", 1)


def _own_of_some(asked: tuple[Any, ...], results: Results, histories: Floats) -> list[Floats]:
    timeline, units, *arguments = asked
    times = timeline.times[: histories.shape[1]]
    pairs = [
        own_forecasts(Series(history[:, None], times, None, timeline, units=units), *arguments)
        for history in histories
    ]
    return [np.array(part) for part in zip(*pairs, strict=True)]


def own_of_totals(
    results: Results, like: Series, history: Floats, windows: Ints, known: Ints, mapper: Mapper
) -> tuple[Floats, Floats]:
    """Return `own_forecasts` for each (total, period) history, which ends as `like` does."""
    steps = results.sweep.scoring.labels
    assert steps is not None
    labels = like.periods.first(len(like) + int(steps[-1]))
    past = results.periods[results.periods <= labels[len(like) - 1]][-history.shape[1] :]
    timeline = Timeline(np.append(past, labels[len(like) :]), like.periods.calendar)
    units = Units(floor=like.units.floor, holidays=like.units.holidays)
    task = partial(_own_of_some, (timeline, units, _season(results), steps, windows, known))
    parts = np.array_split(history, -(-len(history) // TOTALS_IN_TASK))
    forecasts, scales = zip(*mapper(task, results, parts), strict=True)
    return np.concatenate(forecasts), np.concatenate(scales)


def own_shares(summed_errors: Floats, own_errors: Floats, timing: Timing) -> Floats:
    """Return the share of a level's own forecasts at each origin, and then today's.

    The errors are scaled, as (total, origin, horizon). Only those that are complete count.
    """
    step = len(own_errors) // 200 + 1
    summed_errors, own_errors = summed_errors[::step], own_errors[::step]
    counts = [*map(timing.finished_by, range(len(timing.known))), len(timing.known)]
    pairs = ((summed_errors[:, :count], own_errors[:, :count]) for count in counts)
    return np.array([own_share(a, b, timing.separate(a - b)) for a, b in pairs])
