"""Finds from which period tonight's series differ from the cube's, band by band."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from tasks.compute.salvage import old_items
from tasks.prepare.named_series import NamedSeries, label_text
from tasks.prepare.stored import BandTask
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Floats
from wpfmodels.base import Inputs
from wpfmodels.period_lengths import relative_lengths
from wpfmodels.problems.replayed import ReplayedProblem
from wpfmodels.series import Covariates, Series

NEVER = 1 << 40  # a place beyond any period, which stands for "no change"
# Logs and powers differ between processors by less than this share of a column's largest value.
ROUNDING = 1e-12


def _rows_differ(
    old: Floats | None, new: Floats | None, count: int, rounding: float = 0.0
) -> Array:
    """Return which of the first `count` rows differ between two arrays of (period, column).

    A difference of up to `rounding` times the column's largest value is ignored.
    """
    if old is None or new is None:
        return np.full(count, (old is None) != (new is None))
    if old.shape[1] != new.shape[1]:
        width = max(old.shape[1], new.shape[1])
        old, new = (
            np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=np.nan)
            for table in (old, new)
        )
    old, new = old[:count], new[:count]
    if old.tobytes() == new.tobytes():
        return np.zeros(count, bool)
    close = np.abs(old - new) <= rounding * np.nan_to_num(np.abs(old)).max(axis=0)
    return np.asarray((~close & ~(np.isnan(old) & np.isnan(new))).any(axis=1))


def _first_true(differs: Array) -> int:
    """Return the index of the first True, or NEVER."""
    return int(differs.argmax()) if differs.any() else NEVER


def first_change(old: NamedSeries, new: NamedSeries, rounding: float = 0.0) -> int:
    """Return the index of the first period that differs or is in only one series, or NEVER."""
    count = min(len(old.labels), len(new.labels))
    differs = old.labels[:count] != new.labels[:count]
    differs |= _rows_differ(old.series.outcomes, new.series.outcomes, count, rounding)
    differs |= _rows_differ(old.series.values, new.series.values, count, rounding)
    if old.series.units.levels is not None and new.series.units.levels is not None:
        differs |= _rows_differ(old.series.units.levels, new.series.units.levels, count, rounding)
    differs |= _rows_differ(old.series.truth, new.series.truth, count)
    return min(_first_true(differs), NEVER if len(old.labels) == len(new.labels) else count)


def _first_covariate_change(
    old: Covariates | None, new: Covariates | None, is_used: Any, rows: int
) -> int:
    """Return the first row that differs in the columns whose names `is_used` accepts, or NEVER."""
    names = [name for side in (old, new) if side for name in side.names if is_used(name)]
    blank = Covariates((), (), np.zeros((0, 0)))
    pair = [replace(side or blank, values=(side or blank).first(rows)) for side in (old, new)]
    tables = [np.reshape([side.column(name) for name in names], (-1, rows)).T for side in pair]
    return _first_true(_rows_differ(tables[0], tables[1], rows))


def _first_outdated(old: Series, new: Series, inputs: Inputs, reach: int) -> int:
    """Return the place of the first origin at which an input beside the targets has changed."""
    rows = len(old) + reach
    change = NEVER
    if not len(old) or not len(new):
        return 0
    lengths_matter = any(relative_lengths(series, 1) is not None for series in (old, new))
    if (inputs.calendar or lengths_matter) and old.periods.calendar != new.periods.calendar:
        return 0
    if inputs.calendar:
        change = _first_true(old.periods.first(rows) != new.periods.first(rows))
    if inputs.covariates != ():
        # None stands for all covariates, and `bool` accepts every name.
        is_used = inputs.covariates.__contains__ if inputs.covariates else bool
        change = min(change, _first_covariate_change(old.covariates, new.covariates, is_used, rows))
    supplied = NEVER
    if inputs.supplied:
        supplied = _first_covariate_change(
            old.supplied, new.supplied, lambda name: name.startswith(inputs.supplied), len(old)
        )
    return min(change - reach, supplied)


@dataclass(frozen=True)
class Sensitivity:
    """Which differences outdate a sweep's cells.

    Attributes:
        inputs: What each stored method reads beside the targets.
        reach: How many periods after an origin its costs look.
        rounding: The share of a column's largest value up to which a difference is ignored.
        replay_keys: The terms that only a replay reads, and no cell.
    """

    inputs: frozenset[Inputs]
    reach: int
    rounding: float
    replay_keys: tuple[str, ...]

    @classmethod
    def of(cls, sweep: Sweep, inputs: Iterable[Inputs]) -> "Sensitivity":
        """Return the sensitivity of a sweep's cells, whose methods read these inputs."""
        is_exact = getattr(sweep.data, "transform", "generated") == "none"
        problem = sweep.problem
        replay_keys = tuple(problem.replay_keys) if isinstance(problem, ReplayedProblem) else ()
        return cls(
            frozenset(inputs), sweep.scoring.reach, 0.0 if is_exact else ROUNDING, replay_keys
        )


@dataclass
class Differences:
    """How tonight's series differ from some of the cube's. They add up.

    Attributes:
        retired: The cube's series that tonight's data lacks.
        is_damaged: Whether the cube's copy of any series was damaged.
        revised: A phrase for each series whose past was revised.
        outdated: For the methods that read these inputs, the series that have outdated cells, each
            with the label of the first such origin.
        changed_inputs: The inputs that changed before the targets did.
        labels: For methods that learn from all series, labels from which on any series differs.
    """

    retired: list[NamedSeries] = field(default_factory=list)
    is_damaged: bool = False
    revised: list[str] = field(default_factory=list)
    outdated: dict[Inputs, list[tuple[Array, Array]]] = field(default_factory=dict)
    changed_inputs: set[Inputs] = field(default_factory=set)
    labels: list[Any] = field(default_factory=list)

    def add(self, other: "Differences") -> None:
        """Merge in the differences of other series."""
        self.retired += other.retired
        self.is_damaged |= other.is_damaged
        self.revised += other.revised
        for inputs, parts in other.outdated.items():
            self.outdated.setdefault(inputs, []).extend(parts)
        self.changed_inputs |= other.changed_inputs
        self.labels += other.labels


def _first_changed_labels(old: NamedSeries, new: NamedSeries, change: int) -> list[Any]:
    """Return the first label that differs in either version, counting covariates and calendar."""
    before, after = old.series, new.series
    if before.covariates or after.covariates:
        rows = len(old.labels)
        change = min(
            change, _first_covariate_change(before.covariates, after.covariates, bool, rows)
        )
    if before.periods.calendar != after.periods.calendar:
        change = 0
    return [version.labels[change] for version in (old, new) if change < len(version.labels)]


def differences_in_band(sensitivity: Sensitivity, faults: set[str], task: BandTask) -> Differences:
    """Compare a band of the cube's series with tonight's. `faults` has the damaged chunks' keys."""
    tonight = {item.name: item for item in task[1]}
    items, is_damaged = old_items(task[0], faults, tonight)
    found = Differences([item for item in items if item.name not in tonight], is_damaged)
    firsts: dict[Inputs, dict[str, Any]] = {inputs: {} for inputs in sensitivity.inputs}
    for old in (item for item in items if item.name in tonight):
        new, reach = tonight[old.name], sensitivity.reach
        terms = {key for key, _ in old.series.terms.items() ^ new.series.terms.items()}
        has_other_terms = bool(terms - set(sensitivity.replay_keys))
        change = 0 if has_other_terms else first_change(old, new, sensitivity.rounding)
        if change < len(old.labels):
            found.revised.append(f"{old.name!r} from {label_text(old.labels[change])}")
        for inputs, by_name in firsts.items():
            first = change - reach
            if inputs != Inputs():
                by_inputs = _first_outdated(old.series, new.series, inputs, reach)
                if by_inputs < min(first, NEVER // 2):
                    found.changed_inputs.add(inputs)
                    first = by_inputs
            if first < len(old.labels):
                by_name[old.name] = old.labels[max(first, 0)]
        if any(inputs.panel for inputs in firsts):
            found.labels = sorted([*found.labels, *_first_changed_labels(old, new, change)])[:1]
    for inputs, by_name in firsts.items():
        if by_name:
            found.outdated[inputs] = [(np.array(list(by_name)), np.array(list(by_name.values())))]
    return found
