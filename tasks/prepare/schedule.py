"""Works out where a series' origins, its tuning and its test lie."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import InputError
from tasks.prepare.pooling import SETTLING
from tasks.sweep.file import Sweep
from tasks.sweep.sections import Backtest, FileData
from wpfmodels.arrays import Ints
from wpfmodels.fiscal import calendar_of

LONGEST_DEFAULT_WINDOW = 50


@dataclass(frozen=True)
class Schedule:
    """A series' origins and splits, each as a number of periods known.

    Attributes:
        origins: (origin,): the periods known at each origin.
        train: The origins from here on are the test.
        window: The length of the rolling tuning window. Unlike the others, it counts origins.
        holdout_end: Where tuning = "holdout" makes its one choice.
    """

    origins: Ints
    train: int  # origins from here on are the test
    window: int
    holdout_end: int


def date_span(text: str) -> tuple[np.datetime64, np.datetime64]:
    """Return the first and last moment of a year, a month, a day or a time."""
    try:
        if len(text) <= len("2020-01-31"):
            day = np.datetime64(text)
            after = day + np.ones((), day.dtype.str.replace("M8", "m8"))  # a year, month or day on
            end = after.astype("datetime64[us]") - np.timedelta64(1, "us")
            return day.astype("datetime64[us]"), end
        moment = pd.Timestamp(text).to_datetime64().astype("datetime64[us]")
    except ValueError:
        raise InputError(f"{text!r} is not a date; write it like 2020-01-31.") from None
    return moment, moment


def count_periods(split: int | float | str, labels: Array, key: str) -> int:
    """Return the number of periods that a count, a fraction or a date stands for.

    `key` names the key of [backtest] in messages.
    """
    if isinstance(split, str):
        if labels.dtype.kind != "M":
            raise InputError(f"backtest.{key} is a date, but the data has none; give a count.")
        return int(np.searchsorted(labels, date_span(split)[1], "right"))
    return split if isinstance(split, int) else math.floor(split * len(labels) + 1e-9)


def training_periods(backtest: Backtest, labels: Array) -> int:
    """Return the number of periods before the test.

    Where periods are numbered and short_series is "delay" or "forecast", a whole `train` is the
    label of the last training period, which all series share.
    """
    numbered = labels.dtype.kind != "M" and isinstance(backtest.train, int)
    if numbered and backtest.short_series in ("delay", "forecast"):
        return int(np.searchsorted(labels, backtest.train, "right"))
    return count_periods(backtest.train, labels, "train")


def _preparing_periods(sweep: Sweep, labels: Array) -> int:
    """Return the most periods from which Box-Cox, `baseline_days` or `min_share` may learn.

    They are the first periods of the series. The count comes from the labels alone.
    """
    data = sweep.data
    if not isinstance(data, FileData):
        return 0
    counts = [SETTLING if data.min_share else 0]
    if data.transform == "boxcox":
        counts.append(data.boxcox_periods or 0)
    if data.baseline_days:  # allow a day more, as local days may differ from the labels' days
        firsts = np.unique(labels.astype("datetime64[D]"), return_index=True)[1]
        counts.append(int(np.append(firsts, len(labels))[: data.baseline_days + 2][-1]))
    return max(counts)


def _split_label(backtest: Backtest, labels: Array) -> Any:
    """Return the last moment of training if all series share it, or else None."""
    if isinstance(backtest.train, str):
        return date_span(backtest.train)[1]
    return backtest.train if labels.dtype.kind != "M" and isinstance(backtest.train, int) else None


def _from_the_start(sweep: Sweep, labels: Array) -> Schedule:
    """Return the schedule for short_series = "forecast", which suits a series of any length.

    Methods join in as they can. The origins of a series that starts after the split fall on the
    same dates as those of the other series.
    """
    backtest, data = sweep.backtest, sweep.data
    periods = len(labels)
    train = min(training_periods(backtest, labels), periods)
    step = backtest.step
    window = backtest.tuning_window or max(min(train // (4 * step), LONGEST_DEFAULT_WINDOW), 1)
    anchor = train  # the origins lie whole steps from here, which may be before the series starts
    split = _split_label(backtest, labels)
    if not train and periods and split is not None and getattr(data, "frequency", None):
        assert isinstance(data, FileData) and data.frequency is not None
        calendar = calendar_of(data.frequency, data.open_days, data.open_hours)
        back = -np.arange(int(calendar.ticks(np.array([split, labels[0]]))[1]) + 3)
        anchor = 1 - int(
            np.count_nonzero(calendar.after(labels[:1].repeat(len(back)), back) > split)
        )
    first = anchor - (backtest.lead_in or window + -(-sweep.scoring.reach // step)) * step
    if backtest.warm_up is not None:
        first = count_periods(backtest.warm_up, labels, "warm_up")
    origins = np.arange(max(first, min(_preparing_periods(sweep, labels), periods), 1), periods + 1)
    origins = origins[((origins - anchor) % step == 0) | (origins == periods)]
    holdout_end = (
        count_periods(backtest.holdout_end, labels, "holdout_end")
        if backtest.holdout_end
        else train
    )
    return Schedule(origins, max(train, 1), window, max(holdout_end, 1))


def has_ended_before_the_test(sweep: Sweep, labels: Array) -> bool:
    """Return whether a series' last period lies before the split that all share."""
    backtest = sweep.backtest
    split = (
        date_span(backtest.train)[0]
        if isinstance(backtest.train, str)
        else _split_label(backtest, labels)
    )
    return bool(split is not None and len(labels) and labels[-1] < split)


def make_schedule(sweep: Sweep, labels: Array, earliest: int = 1) -> Schedule:
    """Return a series' schedule. A warm-up that is left open starts no sooner than `earliest`.

    Under short_series = "delay" even a stated warm-up starts no sooner, and the test waits for the
    first costs. `earliest` is a number of periods known.
    """
    backtest, periods = sweep.backtest, len(labels)
    if sweep.scoring.in_sample:
        return Schedule(np.array([periods]), periods, 0, periods)
    if backtest.short_series == "forecast":
        return _from_the_start(sweep, labels)
    train = training_periods(backtest, labels)
    delayed = backtest.short_series == "delay"
    holdout_end = (
        count_periods(backtest.holdout_end, labels, "holdout_end")
        if backtest.holdout_end
        else train
    )
    if delayed:
        earliest = max(earliest, _preparing_periods(sweep, labels))
        ready = earliest + math.ceil(sweep.scoring.reach / backtest.step) * backtest.step
        train, holdout_end = max(train, ready), max(holdout_end, ready)
    window = backtest.tuning_window or max(
        min(train // (4 * backtest.step), LONGEST_DEFAULT_WINDOW), 1
    )
    if backtest.origins is not None:
        origins = np.unique([count_periods(split, labels, "origins") for split in backtest.origins])
    elif backtest.warm_up is not None:
        origins = np.arange(count_periods(backtest.warm_up, labels, "warm_up"), periods + 1)
    elif backtest.lead_in is not None:
        first = min(holdout_end, train) - backtest.lead_in * backtest.step
        origins = np.arange(max(first, earliest), periods + 1)
    else:
        first = min(holdout_end, train) - window * backtest.step - sweep.scoring.reach + 1
        origins = np.arange(first if backtest.tuning_window else max(first, earliest), periods + 1)
    if delayed:
        origins = origins[origins >= earliest]
    if backtest.step > 1:  # the last stays, as its decision is the one to act on
        origins = origins[((origins - train) % backtest.step == 0) | (origins == periods)]
    return Schedule(origins, train, window, holdout_end)


def shortfall(
    sweep: Sweep, plan: Schedule, periods: int, needed: int, needed_by: str
) -> str | None:
    """Return what is wrong with a schedule for a series of `periods` periods, or None.

    `needed_by` names the method or key that needs `needed` periods before the first decision.
    """
    in_sample = sweep.scoring.in_sample
    if in_sample or periods <= needed:
        wanted = needed if in_sample else needed + 1
        if periods < wanted:
            return f"{needed_by} needs at least {wanted}; give a longer history"
        return None
    if plan.train >= periods:
        return f"backtest.train takes {plan.train} and leaves no test; lower it, or add history"
    if not len(plan.origins) or plan.origins[-1] > periods:
        return "an origin lies beyond its end; lower backtest.warm_up or backtest.origins"
    if plan.origins[0] < needed:
        return (
            f"its first decision would know {max(plan.origins[0], 0)}, where {needed_by} needs "
            f"{needed}; raise backtest.warm_up or backtest.train, or lower backtest.tuning_window"
        )
    tested = plan.origins[(plan.origins >= plan.train) & (plan.origins < periods)]
    if len(tested) and tested[0] + sweep.scoring.reach > periods and not sweep.scoring.has_horizons:
        return "the outcome of no decision in the test is known; lower backtest.train"
    if not len(tested) or plan.origins[0] > plan.train:
        return (
            f"{needed_by} needs {needed}, and the test starts at {plan.train}; raise backtest.train"
            if needed > plan.train
            else f"its origins do not cover the test's start, {plan.train}; lower backtest.warm_up"
        )
    if plan.holdout_end > plan.train:
        return "backtest.holdout_end lies in the test; lower it"
    delay = sweep.scoring.targets[0].delay
    tuned = any(len(values) != 1 for method in sweep.methods for values in method.grid.values())
    chosen_at = plan.holdout_end if sweep.tuning == "holdout" else tested[0]
    if tuned and sweep.tuning != "ex_post" and plan.origins[0] + delay > chosen_at:
        return "no cost is realised before the first tuning; lower backtest.warm_up"
    return None
