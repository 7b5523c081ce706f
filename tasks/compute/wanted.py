"""Works out which cells a sweep asks for, once for all series that are alike."""

from functools import cached_property

import numpy as np

from storage.cubes.layout import Array, Layout, positions
from tasks.prepare.stage import Prepared
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Ints

# Where the panel base serves a new series, other methods wait until it has this many past errors.
AWAITED_ERRORS = 5


class WantedCells:
    """Which of one method's cells the sweep asks for.

    A series is identified by its place in the dataset.
    """

    def __init__(self, prepared: Prepared, method: Method) -> None:
        self._prepared = prepared
        self._method = method
        self._models = prepared.models[method.name]
        self._decides_everywhere = all(mask is None for mask in self._decision_masks(0))
        self._min_history = max(map(prepared.sweep.problem.min_history, self._models))
        on_panel = {name: models[0].inputs_used().panel for name, models in prepared.models.items()}
        from_start = prepared.sweep.backtest.short_series == "forecast"
        if from_start and any(on_panel.values()) and not on_panel[method.name]:
            self._min_history += AWAITED_ERRORS

    def _decision_masks(self, k: int) -> list[Bools | None]:
        """Return, for each setting, the origins of series `k` that get a decision; None for all."""
        prepared = self._prepared
        series = prepared.dataset.panel[k].series
        problem = prepared.sweep.problem.for_series(series)
        origins = prepared.schedules[k].origins
        return [model.has_decision_at(problem, series, origins) for model in self._models]

    @cached_property
    def _first_alike(self) -> Ints:
        """Return, for each series, the place of the first series that asks for the same cells."""
        if self._method.bounds or not self._decides_everywhere:
            return np.arange(len(self._prepared.schedules))
        return self._prepared.first_with_same_schedule

    def _of_series(self, k: int) -> Bools:
        """Return a mask of the cells to compute for series `k`.

        The mask has an axis for each swept key, and then one for the origins.
        """
        used = self._method.used_by(str(self._prepared.dataset.names[k]))[..., None]
        ready = self._prepared.schedules[k].origins >= self._min_history
        if self._decides_everywhere:
            return np.broadcast_to(
                used if ready.all() else used & ready, (*self._method.shape, len(ready))
            )
        decided = [ready if mask is None else mask & ready for mask in self._decision_masks(k)]
        return np.asarray(used & np.reshape(decided, (*self._method.shape, -1)))

    def count(self) -> int:
        """Return the number of wanted cells, over all series."""
        firsts, counts = np.unique(self._first_alike, return_counts=True)
        return sum(
            int(n * np.count_nonzero(self._of_series(k)))
            for k, n in zip(firsts, counts, strict=True)
        )

    def in_group(self, layout: Layout, items: Ints) -> Array:
        """Return which cells are wanted, as (series, key, ..., origin) on the group's labels.

        `items` holds each series' place in the dataset, or -1 if the series has left the sweep.
        """
        method, prepared = self._method, self._prepared
        keys = layout.cell_dims[1:-1]
        wanted = np.zeros((len(items), *layout.shape("status")[1:]), bool)
        places = [positions(np.array(method.values(key)), layout.coords[key]) for key in keys]
        order = [list(method.grid).index(key) for key in keys if key in method.grid]
        firsts = np.where(items < 0, -1, self._first_alike[items])
        for k in np.unique(firsts[firsts >= 0]).tolist():
            series_mask = np.zeros(wanted.shape[1:], bool)
            index = np.ix_(
                *places, np.searchsorted(layout.coords["origin"], prepared.origin_labels[k])
            )
            series_mask[index] = (
                self._of_series(k).transpose(*order, -1).reshape([*map(len, places), -1])
            )
            wanted[firsts == k] = series_mask
        return wanted
