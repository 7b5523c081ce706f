"""Gives each series its schedule and its last preparation, or leaves it out."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, listing
from storage.tables.sheet import Ledger
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.schedule import Schedule, has_ended_before_the_test, make_schedule, shortfall
from tasks.prepare.shares import changed
from tasks.prepare.supplied import (
    boxcox_decisions,
)
from tasks.prepare.transforms import boxcox_divisors, boxcox_exponents
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData

LARGEST = 1e100
ENDED = "it has ended before the test; lower backtest.train"


@dataclass
class _Scheduled:
    """What scheduling has found in one share of the series.

    Attributes:
        keys: A key for each series that takes part. Those with the same periods and needs share it.
        by_key: The schedule and the labels of its origins.
        skipped: The names of the series that are left out.
        refusal: The error for the last of those, for when no series is left.
    """

    ledger: Ledger = field(default_factory=Ledger)
    keys: list[object] = field(default_factory=list)
    by_key: dict[object, tuple[Schedule, Array]] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    refusal: tuple[str, str | None] = ("", None)


def _refusal(item: NamedSeries, fault: str, has_others: bool) -> tuple[str, str | None]:
    """Return the arguments of the error for a series that cannot take part."""
    skip = ', or set backtest.short_series = "skip"' if has_others else ""
    cause = (
        f"is too short a history for this backtest: it has {len(item.labels)} periods, and {fault}"
        if len(item.labels)
        else "has no usable row: a column is empty, or the preparation drops every row; "
        "check its values and [data]"
    )
    return f"Series {item.name!r} {cause}{skip}.", "short_series" if skip else None


def _schedule_share(
    sweep: Sweep,
    need: tuple[int, str],
    exponents: dict[str, list[float]],
    has_others: bool,
    items: list[NamedSeries],
) -> tuple[list[NamedSeries], _Scheduled]:
    """Return the series of a share that take part, and their schedules."""
    kept, found = [], _Scheduled()
    checked: dict[object, tuple[object, Schedule, str | None]] = {}
    for item in items:
        if isinstance(sweep.data, FileData) and sweep.data.transform == "boxcox":
            learnt = sweep.data.boxcox_periods or 0, "boxcox_periods"
            item = replace(item, learnt=max(item.learnt, learnt))
        needed, needed_by = max(need, (item.learnt[0], f"data.{item.learnt[1]}"))
        key: object = hashlib.sha1(item.labels.tobytes()).digest(), needed, needed_by
        if key not in checked:
            schedule = make_schedule(sweep, item.labels, needed)
            checked[key] = key, schedule, _fault(sweep, item, schedule, needed, needed_by)
        key, schedule, fault = checked[key]
        if fault is None:
            kept.append(_finish_item(sweep, found.ledger, item, schedule, exponents.get(item.name)))
            found.keys.append(key)
            if key not in found.by_key:
                found.by_key[key] = schedule, item.labels[schedule.origins - 1]
            continue
        found.refusal = _refusal(item, fault, has_others)
        if sweep.backtest.short_series == "error":
            raise InputError(*found.refusal)
        found.skipped.append(item.name)
        short = "ended before the test" if fault == ENDED else "too short"
        found.ledger.left_out[item.name] = short if len(item.labels) else "no usable row"
    return kept, found


def with_schedules(
    sweep: Sweep, dataset: Dataset, need: tuple[int, str], exponents: dict[str, list[float]]
) -> tuple[Dataset, list[Schedule], list[Array]]:
    """Return the series that take part, with their schedules and the labels of their origins.

    `need` holds the most periods that a method needs, and that method's name in messages.
    `exponents` are the Box-Cox exponents in the cube. What is left out goes into the ledger.
    """
    step = partial(_schedule_share, replace(sweep), need, exponents, len(dataset.panel) > 1)
    items, parts = changed(dataset.panel, step)
    if not items:
        raise InputError(*parts[-1].refusal)
    by_key: dict[object, tuple[Schedule, Array]] = {}
    for part in parts:
        dataset.ledger.absorb_all(part.ledger)
        by_key |= part.by_key
    _note_skipped(sweep, dataset.ledger, [name for part in parts for name in part.skipped])
    schedules, labels = zip(*(by_key[key] for part in parts for key in part.keys), strict=True)
    return replace(dataset, panel=items), list(schedules), list(labels)


def _note_skipped(sweep: Sweep, ledger: Ledger, skipped: list[str]) -> None:
    """Name the series that are left out, by the reason."""
    too_short = skipped
    if sweep.backtest.short_series == "forecast":
        too_short = [name for name in skipped if ledger.left_out[name] == "too short"]
        if ended := [name for name in skipped if ledger.left_out[name] != "too short"]:
            ledger.note(f"Series left out, as they have no value in the test: {listing(ended)}.")
    if too_short:
        ledger.count("series skipped as too short", len(too_short))
        ledger.note(f"Series skipped as too short: {listing(too_short)}.")


def _fault(
    sweep: Sweep, item: NamedSeries, schedule: Schedule, needed: int, needed_by: str
) -> str | None:
    """Return why a series cannot take part, or None.

    `needed_by` names the method or key that needs `needed` periods before the first decision.
    """
    if sweep.backtest.short_series != "forecast" or not len(item.labels):
        return shortfall(sweep, schedule, len(item.labels), needed, needed_by)
    if not len(schedule.origins) or schedule.origins[0] < item.learnt[0]:
        return f"data.{item.learnt[1] or 'path'} needs more; give a longer history"
    return ENDED if has_ended_before_the_test(sweep, item.labels) else None


def _finish_item(
    sweep: Sweep,
    ledger: Ledger,
    item: NamedSeries,
    schedule: Schedule,
    earlier: list[float] | None,
) -> NamedSeries:
    """Apply any Box-Cox transform, which needs the schedule, and check the item's final values.

    `earlier` has the item's exponents in the cube, if there are any.
    """
    data, series = sweep.data, item.series
    if isinstance(data, FileData) and data.transform == "boxcox":
        periods = data.boxcox_periods or int(schedule.origins[0])
        sample = series.outcomes[:periods]
        exponents = boxcox_exponents(sample, sweep.problem.pooled, item.name, earlier)
        shown = ", ".join(f"{exponent:.6g}" for exponent in exponents)
        ledger.note(f"Box-Cox exponent of {item.name!r}: {shown}.")
        divisors = boxcox_divisors(sample, exponents)
        units = replace(series.units, exponents=tuple(exponents), divisors=divisors)
        values, supplied = units.boxcox(series.values), series.supplied
        if supplied is not None and sweep.scoring.in_data_units:
            supplied = boxcox_decisions(supplied, units)
        item = replace(item, series=replace(series, values=values, units=units, supplied=supplied))
    if max(np.nanmax(item.series.values), -np.nanmin(item.series.values)) > LARGEST:
        raise InputError(
            f"Series {item.name!r} has a value beyond ±{LARGEST:g}, whose costs would overflow; "
            "mend it, or set data.scale or data.sentinels."
        )
    try:
        sweep.problem.check(item.series)
    except ValueError as error:
        raise InputError(f"Series {item.name!r}: {error}") from None
    for warning in sweep.problem.warnings(item.series):
        if warning not in ledger.warnings:
            ledger.warnings.append(warning)
    return item
