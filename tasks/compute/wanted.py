"""Which cells a sweep asks for, worked out once for the series that are alike."""

from functools import cached_property

import numpy as np

from storage.cubes.layout import Array, Layout, positions
from tasks.prepare.stage import Prepared
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Ints

OWN_ERRORS = 5  # that a method waits for, where the panel base serves a new series meanwhile


class WantedCells:
    """One method's cells. A series is known by its place in the dataset."""

    def __init__(self, prepared: Prepared, method: Method) -> None:
        self._prepared, self._method, self._models = prepared, method, prepared.models[method.name]
        self._everywhere = all(own is None for own in self._decided(0))
        self._fewest = max(map(prepared.sweep.problem.min_history, self._models))
        on_panel = {name: own[0].inputs_used().panel for name, own in prepared.models.items()}
        from_start = prepared.sweep.backtest.short_series == "forecast"
        if from_start and any(on_panel.values()) and not on_panel[method.name]:
            self._fewest += OWN_ERRORS

    def _decided(self, k: int) -> list[Bools | None]:
        prepared = self._prepared
        series = prepared.dataset.panel[k].series
        where = prepared.sweep.problem.for_series(series), series, prepared.schedules[k].origins
        return [model.has_decision_at(*where) for model in self._models]

    @cached_property
    def _first_alike(self) -> Ints:
        """For each series, the first that asks for the same cells."""
        if self._method.bounds or not self._everywhere:
            return np.arange(len(self._prepared.schedules))
        return self._prepared.first_alike

    def _of_series(self, k: int) -> Bools:
        """(key, ..., origin)."""
        used = self._method.used_by(self._prepared.dataset.panel[k].name)[..., None]
        ready = self._prepared.schedules[k].origins >= self._fewest
        if self._everywhere:
            return np.broadcast_to(
                used if ready.all() else used & ready, (*self._method.shape, len(ready))
            )
        decided = [ready if own is None else own & ready for own in self._decided(k)]
        return np.asarray(used & np.reshape(decided, (*self._method.shape, -1)))

    def count(self) -> int:
        firsts, counts = np.unique(self._first_alike, return_counts=True)
        return sum(
            int(n * np.count_nonzero(self._of_series(k)))
            for k, n in zip(firsts, counts, strict=True)
        )

    def in_group(self, layout: Layout, items: Ints) -> Array:
        """On the group's labels, for these series; -1 stands for one that has left the sweep."""
        method, keys, prepared = self._method, layout.cell_dims[1:-1], self._prepared
        wanted = np.zeros((len(items), *layout.shape("status")[1:]), bool)
        places = [positions(np.array(method.values(key)), layout.coords[key]) for key in keys]
        order = [list(method.grid).index(key) for key in keys if key in method.grid]
        firsts = np.where(items < 0, -1, self._first_alike[items])
        for k in np.unique(firsts[firsts >= 0]).tolist():
            own = np.zeros(wanted.shape[1:], bool)
            index = np.ix_(
                *places, np.searchsorted(layout.coords["origin"], prepared.origin_labels(k))
            )
            own[index] = self._of_series(k).transpose(*order, -1).reshape([*map(len, places), -1])
            wanted[firsts == k] = own
        return wanted
