"""Works out a blend's cells from its members' stored cells, as they are read.

An offer is the decision of one setting of one member. Its entries are the numbers in that decision
at one horizon, laid end to end.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from storage.cubes.layout import (
    Array,
    Layout,
    Variable,
    as_slice,
    method_path,
    positions,
    split_at_multiples,
)
from storage.cubes.status import STATUS_ATTRS, Status, is_computed
from tasks.cube.mapper import Mapper, map_in_process
from tasks.cube.stored_results import StoredResults
from tasks.sweep.method import Method, to_json
from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.memo import Memo
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.rules.blend import Feedback, mix
from wpfmodels.rules.by_loss import (
    BALANCED_PACE,
    LossRecord,
    record_of,
    tiers_of,
    weighted_mix,
    weights_of,
)
from wpfmodels.scenarios.recipe import is_stored
from wpfmodels.series import Series

MEMBER = "member"
SUMMED_SERIES = 256  # by one task. It is fixed, so that every run adds the records in one order.


def blend_layout(results: StoredResults, method: Method) -> Layout:
    """Return the layout that a blend's group would have, with each member's `share` added."""
    members, problem = results.members(method), results.sweep.problem
    layouts = [results.layout(member) for member in members]
    cell, first = ("series", "origin"), layouts[0]
    variables = {"status": Variable(cell, "uint8", int(Status.PENDING), STATUS_ATTRS)}
    for name in ("cost", *problem.outputs(method.model_class(None)())):
        template = first.variables[name]
        inner_dims = template.dims[len(first.cell_dims) :]
        variables[name] = Variable((*cell, *inner_dims), "float64", template.fill)
    variables["share"] = Variable((*variables["cost"].dims, MEMBER), "float64", np.nan)
    coords = {
        "series": results.data.coords["series"],
        "origin": np.unique(np.concatenate([layout.coords["origin"] for layout in layouts])),
        MEMBER: np.array([member.name for member in members]),
    }
    for dim in {dim for variable in variables.values() for dim in variable.dims} - coords.keys():
        coords[dim] = first.coords[dim]
    attrs = {"name": method.name, "model": method.model, "parameters": to_json({})}
    chunks = {"series": max(layout.chunk("series") for layout in layouts)}
    return Layout(coords, variables, chunks, attrs)


class BlendCells:
    """Reads a blend's cells as `Cells` reads stored ones.

    It keeps the cells of the series that were read last.
    """

    def __init__(self, results: StoredResults, method: Method, layout: Layout) -> None:
        self._results, self._members = results, results.members(method)
        self._method, self._layout = method, layout
        self._problem = cast(WeighedProblem, results.sweep.problem)
        self._mixed = list(self._problem.decision_outputs())
        self._shared = method.fixed.get("shared", "none")
        self._kept: dict[int, dict[str, Array]] = {}

    def read(self, name: str, selection: tuple[Any, ...] = ()) -> Array:
        """Return a variable's values. `selection` indexes its axes, starting with the series."""
        rows = np.arange(len(self._results.names))[selection[0] if selection else slice(None)]
        if any(row not in self._kept for row in rows.tolist()):
            self._kept = self._blend(rows)
        parts = [self._kept[row][name] for row in rows.tolist()]
        for axis, index in enumerate(selection[1:]):
            parts = [part[(slice(None),) * axis + (index,)] for part in parts]
        return np.array(parts)

    def _blend(self, rows: Ints) -> dict[int, dict[str, Array]]:
        """Return the blend's variables for each row. A retired series has only absent cells."""
        blended = {row: self._blank() for row in rows.tolist()}
        names = ["status", *self._mixed, *([] if self._shared == "none" else ["cost"])]
        for row, stored in self._stored(np.intersect1d(rows, self._results.live_rows), names):
            self._blend_series(row, stored, blended[row])
        return blended

    def _blank(self) -> dict[str, Array]:
        """Return one series' variables as (origin, ...), with every cell absent."""
        layout = self._layout
        blank = {
            n: np.full(layout.shape(n)[1:], v.fill, v.dtype) for n, v in layout.variables.items()
        }
        blank["status"][:] = Status.ABSENT
        return blank

    def _offers(
        self,
        member: Method,
        row: int,
        stored: dict[str, Array],
        labels: Array,
        names: list[str],
        width: int | None = None,
    ) -> Floats:
        """Return a member's offers for one series, as (setting, origin, horizon, entry).

        They are the variables `names` at the origins `labels`, each cut to `width` along its last
        axis. They are NaN where the cell is not computed.
        """
        results = self._results
        places = positions(labels, results.layout(member).coords["origin"])
        is_held = places >= 0
        columns = as_slice(places) if is_held.all() else places
        used = member.used_by(results.names[row]).ravel() if member.bounds else slice(None)
        status, *parts = (stored[name][used][:, columns] for name in ("status", *names))
        shape = (*status.shape, len(results.sweep.scoring.targets), -1)
        offers = np.concatenate(
            [part[..., :width].reshape(shape) for part in parts], -1, dtype=float
        )
        offers[~(is_computed(status) & is_held)] = np.nan
        return offers

    def _mix_by_regret(
        self, series: Series, offers: list[Floats], known: Ints
    ) -> tuple[Floats, Floats]:
        """Mix each horizon's offers by their past regret.

        Return the mix as (origin, horizon, entry), and the shares as (origin, horizon, member).
        """
        by_horizon, memo = [], Memo()
        for h, target in enumerate(self._results.sweep.scoring.targets):
            final = np.searchsorted(known, known - target.delay, "right")
            feedback = self._problem.for_series(series).blend_feedback(series, known, h, memo)
            at_horizon = [member_offers[:, :, h] for member_offers in offers]
            by_horizon.append(_mix_in_two_levels(at_horizon, feedback, final))
        mixed, shares = (np.stack(arrays, axis=1) for arrays in zip(*by_horizon, strict=True))
        return mixed, shares

    def _origins(self, row: int) -> tuple[Ints, Ints]:
        """Return the periods known at a series' origins, and their places in the layout."""
        cohort = self._results.cohort(row)
        columns = positions(cohort.labels[cohort.known - 1], self._layout.coords["origin"])
        return cohort.known[columns >= 0], columns[columns >= 0]

    def _record(self, row: int, stored: list[dict[str, Array]], known: Ints) -> LossRecord:
        """Return how every offer had done on one series, as of each origin."""
        sweep, labels = self._results.sweep, self._results.labels(row)[known - 1]
        pairs = zip(self._members, stored, strict=True)
        costs = np.concatenate(
            [self._offers(m, row, cells, labels, ["cost"]) for m, cells in pairs]
        )
        # A cost that overflowed single precision would spoil the sums over the whole panel.
        costs = np.where(np.isinf(costs[..., 0]), np.nan, costs[..., 0])
        return record_of(costs, known, sweep.scoring.targets, sweep.backtest.step)

    def _stored(self, rows: Ints, names: list[str]) -> Iterator[tuple[int, list[dict[str, Array]]]]:
        """Yield each row with every member's variables for it, reading a batch at a time."""
        results = self._results
        size = min(results.batch_size(member) for member in self._members)
        for batch in split_at_multiples(rows, size):
            stored = [{n: results.view(m, n, batch) for n in names} for m in self._members]
            for k, row in enumerate(batch.tolist()):
                yield row, [{name: values[k] for name, values in cells.items()} for cells in stored]

    def summed_records(self, rows: Ints) -> Floats:
        """Return the sum of these series' records at each origin, as (2, origin, tier, offer)."""
        total, places = np.zeros(()), np.arange(len(self._layout.coords["origin"]))
        for row, stored in self._stored(rows, ["status", "cost"]):
            pulse.beat()
            known, columns = self._origins(row)
            if len(known):
                latest = np.searchsorted(columns, places, "right") - 1
                sums = self._record(row, stored, known).weighed()[:, latest]
                sums[:, latest < 0] = 0
                total = total + sums
        return total

    @cached_property
    def _panel_sums(self) -> Floats:
        """Return the sum of all series' records: the stored one, if there is one."""
        stored = self._results.stored_tuned(_sums_name(self._method))
        return stored["sums"] if stored else _sum_panel(self._results, self._method, map_in_process)

    def _mix_by_loss(
        self, row: int, stored: list[dict[str, Array]], offers: list[Floats]
    ) -> tuple[Floats, Floats]:
        """Mix the offers by their past losses, and return the same arrays as `_mix_by_regret`.

        Each member, or each kind of them, starts with the same share, whatever its grids' size.
        """
        known, columns = self._origins(row)
        sizes = np.array([len(member_offers) for member_offers in offers])
        record = self._record(row, stored, known)
        if self._shared == "panel":
            record = record.with_panel(self._panel_sums[:, columns])
        if self._method.fixed.get("balanced"):
            kinds = np.unique(list(map(_kind_of, self._members)), return_inverse=True)[1]
            prior = np.repeat(1 / np.bincount(kinds, sizes)[kinds], sizes)
            weights = weights_of(record, prior, BALANCED_PACE)
        else:
            weights = weights_of(record, np.repeat(1 / sizes, sizes))
        tiers = tiers_of(self._results.sweep.scoring.targets)
        mixed, shares = weighted_mix(np.concatenate(offers), weights, tiers)
        return mixed, np.add.reduceat(shares, sizes.cumsum() - sizes, axis=-1)

    def _blend_series(
        self, row: int, stored: list[dict[str, Array]], cells: dict[str, Array]
    ) -> None:
        """Fill `cells` with one series' blended decisions, and their costs, shares and status."""
        results, scoring = self._results, self._results.sweep.scoring
        series = results.item(row).series
        labels = results.labels(row)
        memo = Memo()
        problem = self._problem.for_series(series)
        known, columns = self._origins(row)
        if not len(known):
            return
        width = cells[self._mixed[0]].shape[-1] if problem.pooled else series.values.shape[1]
        offers = [
            self._offers(member, row, member_cells, labels[known - 1], self._mixed, width)
            for member, member_cells in zip(self._members, stored, strict=True)
        ]
        if self._shared != "none":
            mixed, shares = self._mix_by_loss(row, stored, offers)
        else:
            mixed, shares = self._mix_by_regret(series, offers, known)
        decisions, start = {}, 0
        for name in self._mixed:
            shape = (len(known), *cells[name].shape[1:-1], width)
            stop = start + int(np.prod(shape[1:])) // len(scoring.targets)
            decisions[name] = mixed[..., start:stop].reshape(shape)
            start = stop
        decisions = problem.reconciled(decisions)
        for name in self._mixed:
            cells[name][columns, ..., :width] = decisions[name]
        for name, values in problem.costs_at(decisions, series, known, memo).items():
            cells[name][columns] = values
        cells["share"][columns] = shares.reshape(len(known), *cells["share"].shape[1:])
        closed = known + scoring.reach <= len(series)
        made = (shares.sum(axis=2) > 0).any(axis=1)
        status = np.where(problem.unscored(series, known), Status.UNSCORED, Status.DONE)
        status = np.where(closed, status, Status.OPEN)
        cells["status"][columns] = np.where(made, status, Status.ABSENT)


def _kind_of(member: Method) -> str:
    """Return a stored base's name, "local" for any other base, or else the model's name."""
    base = member.values("base")[0]
    if base == "none":
        return member.model
    return str(base) if is_stored(base) else "local"


def _sums_name(blend: Method) -> str:
    return f"panel-{method_path(blend.name).partition('/')[2]}"


def _summed_records(results: StoredResults, task: tuple[str, Ints]) -> Floats:
    """Return the sum of some series' records. `task` holds the blend's name and their rows."""
    blend = results.ran.method(task[0])
    return BlendCells(results, blend, blend_layout(results, blend)).summed_records(task[1])


def _sum_panel(results: StoredResults, blend: Method, mapper: Mapper) -> Floats:
    """Return the sum of all series' records, as (2, origin, tier, offer)."""
    parts = split_at_multiples(results.live_rows, SUMMED_SERIES)
    return sum(
        mapper(_summed_records, results, [(blend.name, part) for part in parts]), np.zeros(())
    )


def store_panel_sums(results: StoredResults, mapper: Mapper) -> None:
    """Store the whole panel's record, for each blend that draws on it."""
    for method in results.sweep.methods:
        if not method.stored and method.fixed.get("shared") == "panel":
            results.store_tuned(_sums_name(method), {"sums": _sum_panel(results, method, mapper)})


def _mix_in_two_levels(
    offers: list[Floats], feedback: Feedback, final: Ints
) -> tuple[Floats, Floats]:
    """Mix each member's settings, and then the members, so that no large grid drowns a lone rule.

    Each member's offers are (setting, origin, entry). `final` counts the origins whose outcomes are
    final at each origin. Return the mix as (origin, entry), and the shares as (origin, member).
    """
    feedback = feedback._replace(outcomes=np.ascontiguousarray(feedback.outcomes, float))
    within = [
        settings[0]
        if len(settings) == 1
        else mix(np.ascontiguousarray(settings), feedback, final)[0]
        for settings in offers
    ]
    return mix(np.array(within), feedback, final)
