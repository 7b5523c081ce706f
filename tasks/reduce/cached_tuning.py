"""A cache of the tuning at origins that later nights do not change. It is safe to lose.

An entry's key is made of all that it was worked out from: the sweep, the checksums of the blocks,
and the data. So nothing has to outdate it; one that no longer fits is not found.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass

import google_crc32c
import numpy as np

from storage.cubes import cache
from storage.cubes.integrity import checksums, chunk_keys
from storage.cubes.layout import Array, method_path
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Ints
from wpfmodels.problems.replayed import ReplayedProblem

VERSION = 2  # raise it when tuning or a metric changes


@dataclass
class CachedTuning:
    """One method's origins before `stop`, for a batch of series.

    Attributes:
        start: From this origin on, later ones are tuned on their costs.
        arrays: The entry, if it was found: the tuning, the status and costs from `start`, and
            the count of cells by status.
    """

    results: Results
    name: str
    key: str
    start: int
    stop: int
    arrays: dict[str, Array] | None

    def recall(self, status: Array, costs: Array) -> tuple[Array, Array, Array, dict[str, Array]]:
        """Later cells with the kept ones before them, then the counts and the tuning."""
        kept = dict(self.arrays or {})
        status = np.concatenate([kept.pop("status"), status], axis=2)
        return status, np.concatenate([kept.pop("costs"), costs], axis=2), kept.pop("counts"), kept

    def keep(self, status: Array, costs: Array, counts: Array, tuned: dict[str, Array]) -> None:
        """From the cells of every origin."""
        recent = np.s_[:, :, self.start : self.stop]
        arrays = {**tuned, "status": status[recent], "costs": costs[recent], "counts": counts}
        with suppress(OSError):
            cache.save(self.results.location, self.name, self.key, arrays)


def _bounds(results: Results, method: Method, rows: Ints) -> tuple[int, int]:
    """Whole blocks, up to the first that a growing series' open origin could be in."""
    layout, scoring = results.layout(method), results.sweep.scoring
    origins, chunk = layout.coords["origin"], layout.chunk("origin")
    stop = start = max(len(origins) - 1 - scoring.reach, 0) // chunk * chunk
    problem = results.sweep.problem
    reach = scoring.reach + (problem.looks_back() if isinstance(problem, ReplayedProblem) else 0)
    for cohort in results.cohorts(rows):
        columns = np.searchsorted(origins, cohort.labels[cohort.known - 1])
        first = int(np.searchsorted(columns, stop)) - cohort.schedule.window - reach
        start = min(start, int(columns[max(first, 0)])) if columns[-1] >= stop else start
    return start, stop


def _key(
    results: Results, method: Method, rows: Ints, names: list[str], start: int, stop: int
) -> str:
    sweep, layout, path = results.sweep, results.layout(method), method_path(method.name)
    last, record = layout.coords["origin"][stop - 1], sweep.record()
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
        for row in cohort.rows.tolist() if sweep.scoring.measured else ():
            values = results.item(row).series.outcomes[: seen + sweep.scoring.reach]
            digest.update(google_crc32c.value(values.tobytes()).to_bytes(4))
    own, size = results.places(method, rows), layout.chunk("series")
    regions = layout.regions(slice(int(own.min()) // size * size, int(own.max()) + 1))
    keys = [
        key
        for region in regions
        if region[-1].start < stop
        for name in ("status", "cost", *names)
        for key in chunk_keys(layout, path, name, region)
    ]
    digest.update(repr([own.tolist(), [p.tolist() for p in results.grid_places(method)]]).encode())
    digest.update(checksums(results.location, keys))
    return digest.hexdigest()


def settled(results: Results, method: Method, rows: Ints, names: list[str]) -> CachedTuning | None:
    """None where nothing settles: in a blend, a pool, hindsight, or a single block of origins."""
    if not method.stored or results.pools or results.sweep.tuning != "rolling":
        return None
    if results.sweep.problem.carries_over:  # tuning replays every origin
        return None
    start, stop = _bounds(results, method, rows)
    if not stop:
        return None
    name = f"{cache.FOLDER}/{method_path(method.name).partition('/')[2]}-{rows[0]}"
    key = _key(results, method, rows, names, start, stop)
    return CachedTuning(results, name, key, start, stop, cache.load(results.location, name, key))
