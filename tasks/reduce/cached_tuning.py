"""Caches the tuning at origins that later runs do not change. It is safe to lose.

An entry's key is a hash of all its inputs: the sweep, the checksums of the blocks, and the data. So
nothing has to invalidate an entry; a stale entry is simply not found.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from storage.cubes import cache
from storage.cubes.integrity import checksums, chunk_keys
from storage.cubes.layout import Array, method_path
from tasks.prepare.digests import history_digests
from tasks.reduce.results import Results
from tasks.reduce.tuned import TunedPart
from tasks.sweep.method import Method
from wpfmodels.arrays import Ints
from wpfmodels.problems.replayed import ReplayedProblem

VERSION = 4  # raise it when tuning or a metric changes


@dataclass
class CachedTuning:
    """The cache's entry for one method and one batch of series.

    Attributes:
        name: The entry's path in the cube.
        key: The hash of the entry's inputs.
        start: The place of the first origin whose cost is needed to tune those from `stop` on.
        stop: The entry covers the origins before this place in the method's group.
        arrays: The entry's contents, or None if it was not found: the tuning, the status and costs
            from `start` to `stop`, and the count of cells by status.
    """

    results: Results
    name: str
    key: str
    start: int
    stop: int
    arrays: dict[str, Array] | None

    def recall(self, status: Array, costs: Array) -> tuple[Array, Array, Array, TunedPart]:
        """Put the cached cells before the given cells, which start at `stop`.

        Return the status as (series, setting, origin), the costs as (series, setting, origin,
        horizon), the cached counts by status, and the cached tuning.
        """
        kept = dict(self.arrays or {})
        status = np.concatenate([kept.pop("status"), status], axis=2)
        costs = np.concatenate([kept.pop("costs"), costs], axis=2)
        counts, choice, cost = kept.pop("counts"), kept.pop("choice"), kept.pop("cost")
        metrics = {name: (pair[0], pair[1]) for name, pair in kept.items()}
        return status, costs, counts, TunedPart(choice, cost, metrics)

    def keep(self, status: Array, costs: Array, counts: Array, tuned: TunedPart) -> None:
        """Save the entry, given the status and costs of every origin. A failed write is ignored."""
        recent = np.s_[:, :, self.start : self.stop]
        arrays: dict[str, Array] = {name: np.stack(pair) for name, pair in tuned.metrics.items()}
        arrays |= {"choice": tuned.choice, "cost": tuned.cost}
        arrays |= {"status": status[recent], "costs": costs[recent], "counts": counts}
        with suppress(OSError):
            cache.save(self.results.location, self.name, self.key, arrays)


def _bounds(results: Results, method: Method, rows: Ints) -> tuple[int, int]:
    """Return the `start` and `stop` of a `CachedTuning`.

    It covers whole blocks, up to the first block that could hold a growing series' open origin.
    """
    layout, scoring = results.layout(method), results.sweep.scoring
    origins, chunk = layout.coords["origin"], layout.chunk("origin")
    stop = start = max(len(origins) - 1 - scoring.reach, 0) // chunk * chunk
    problem = results.sweep.problem
    reach = scoring.reach + (problem.looks_back() if isinstance(problem, ReplayedProblem) else 0)
    for cohort in results.cohorts(rows):
        columns = np.searchsorted(origins, cohort.labels[cohort.known - 1])
        first = int(np.searchsorted(columns, stop)) - cohort.schedule.window - reach
        if columns[-1] >= stop:
            start = min(start, int(columns[max(first, 0)]))
    return start, stop


def _key(
    results: Results, method: Method, rows: Ints, names: list[str], start: int, stop: int
) -> str:
    """Return a hash of everything that the tuning before `stop` depends on."""
    sweep = results.sweep
    layout = results.layout(method)
    path = method_path(method.name)
    last = layout.coords["origin"][stop - 1]
    record = sweep.record()
    about = [VERSION, start, record["problem"], record["methods"][sweep.methods.index(method)]]
    about += [record["backtest"]["phases"], [results.names[row] for row in rows.tolist()], names]
    digest = hashlib.sha256(json.dumps(about).encode())
    for labels in (
        layout.coords["origin"][:stop],
        results.span.origins[results.span.origins <= last],
    ):
        digest.update(labels.tobytes())
    for cohort in results.cohorts(rows):
        seen = int(np.searchsorted(cohort.labels, last, "right"))
        known, schedule = cohort.known[cohort.known <= seen], cohort.schedule
        for part in (
            cohort.rows,
            known,
            cohort.labels[:seen],
            np.array([schedule.train, schedule.window]),
        ):
            digest.update(part.tobytes())
        if sweep.scoring.measured:  # such metrics are worked out from the data itself
            with_outcomes = np.array([min(seen + sweep.scoring.reach, len(cohort.labels))])
            for row in cohort.rows.tolist():
                digest.update(history_digests(results.item(row), with_outcomes).tobytes())
    places, size = results.places(method, rows), layout.chunk("series")
    regions = layout.regions(slice(int(places.min()) // size * size, int(places.max()) + 1))
    keys = [
        key
        for region in regions
        if region[-1].start < stop
        for name in ("status", "cost", *names)
        for key in chunk_keys(layout, path, name, region)
    ]
    digest.update(
        repr([places.tolist(), [p.tolist() for p in results.grid_places(method)]]).encode()
    )
    digest.update(checksums(results.location, keys))
    return digest.hexdigest()


def find_cached_tuning(
    results: Results, method: Method, rows: Ints, names: list[str]
) -> CachedTuning | None:
    """Return the cache's entry for these series, which has no arrays yet if it was not found.

    `names` are the stored variables that the metrics need. Return None where nothing can be cached:
    under shared criteria, unless tuning is rolling, where costs carry over, or with only one block
    of origins. Nor is anything cached beside a blend, which reads every cell anyway.
    """
    if results.ran.has_blend or results.sharing_groups or results.sweep.tuning != "rolling":
        return None
    if results.sweep.problem.carries_over:  # tuning replays every origin
        return None
    start, stop = _bounds(results, method, rows)
    if not stop:
        return None
    name = f"{cache.FOLDER}/{method_path(method.name).partition('/')[2]}-{rows[0]}"
    key = _key(results, method, rows, names, start, stop)
    return CachedTuning(results, name, key, start, stop, cache.load(results.location, name, key))
