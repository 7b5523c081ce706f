"""Computing one block and writing it. This is all that a worker runs."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError, read_layout
from storage.cubes.layout import Array, Layout, Region, method_path
from storage.cubes.location import Location
from storage.cubes.lock import check_token
from storage.cubes.status import Status, is_computed
from storage.errors import redact
from tasks.prepare import stored
from tasks.prepare.dataset import NamedSeries, label_text
from tasks.sweep import catalog
from wpfmodels.arrays import Ints
from wpfmodels.base import UNWEIGHTED, Memo, Model, Problem, Results
from wpfmodels.scoring import Scoring

T = TypeVar("T")
PAUSES = (0.2, 1.0, 4.0)  # seconds between tries at reading or writing


@dataclass(frozen=True)
class Job:
    """What all the blocks of a run share. The data itself is read from the cube."""

    location: Location
    token: str
    fingerprint: str
    kind: str
    settings: dict[str, Any]
    folder: str


@dataclass(frozen=True)
class Block:
    """One chunk of a method's cells. Those whose status is pending are to be computed."""

    method: str
    model: str
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]
    origins: Array
    region: Region
    observations: int
    variables: list[str]
    weights_every: int
    status: Array
    cells: int
    seconds: float


@dataclass
class BlockResult:
    """How many cells were computed, and a record of each that failed."""

    computed: int = 0
    failed: int = 0
    failures: list[dict[str, Any]] = field(default_factory=list)


def patiently(action: Callable[[], T]) -> T:
    """Try again after an I/O error, which may pass."""
    for pause in PAUSES:
        try:
            return action()
        except OSError:
            time.sleep(pause)
    return action()


@lru_cache(maxsize=1)
def _data_layout(location: Location, token: str, fingerprint: str) -> Layout:
    layout = read_layout(location, stored.PATH)
    if layout is None or layout.attrs["fingerprint"] != fingerprint:
        raise DamagedError(f"the data in {location} is not the data of this run")
    return layout


@lru_cache(maxsize=2)
def _data_chunk(location: Location, token: str, fingerprint: str, number: int) -> list[NamedSeries]:
    layout = _data_layout(location, token, fingerprint)
    size = layout.chunk("series")
    return stored.read_members(location, layout, slice(number * size, (number + 1) * size))


def _members(job: Job, rows: slice) -> list[NamedSeries]:
    """A chunk of the data is read whole anyway, and the next block is likely to need it too."""
    size = _data_layout(job.location, job.token, job.fingerprint).chunk("series")
    return [
        _data_chunk(job.location, job.token, job.fingerprint, row // size)[row % size]
        for row in range(rows.start, rows.stop)
    ]


@lru_cache(maxsize=4)
def _cells(location: Location, token: str, method: str) -> Cells:
    """The arrays keep their shapes from the plan to the end of the run that `token` names."""
    return Cells(location, method_path(method), writable=True)


def _read(cells: Cells, block: Block) -> dict[str, Array]:
    """The block as it stands, with fill values in every cell that is not computed."""
    done = is_computed(block.status)
    values = {}
    for name in block.variables:
        values[name] = cells.read_block(name, block.region, block.observations, not done.any())
        if done.any():
            values[name][~done] = cells[name].fill_value
    return {**values, "status": block.status.copy()}


def run_block(job: Job, block: Block) -> BlockResult:
    """Safe to repeat: a block owns its chunks, and each is replaced whole."""
    cells = _cells(job.location, job.token, block.method)
    members = patiently(lambda: _members(job, block.region[0]))
    values = patiently(lambda: _read(cells, block))
    problem = catalog.problem_class(job.kind, job.folder)(**job.settings)
    cls = catalog.model_class(block.model, "model", job.folder, [*block.fixed, *block.grid])
    places = list(np.ndindex(block.status.shape[1:-1]))
    settings = [
        dict(zip(block.grid, own, strict=True)) for own in itertools.product(*block.grid.values())
    ]
    models: dict[int, Model] = {}
    periods = _data_layout(job.location, job.token, job.fingerprint).coords["period"]
    result, scoring = BlockResult(), problem.scoring()
    by_observation = {name for name in block.variables if "observation" in cells.dims(name)}
    for row, member in enumerate(members):
        known = np.searchsorted(member.labels, block.origins) + 1
        observations = np.searchsorted(periods, member.labels)
        memo: Memo = {} if "weights" in block.variables else {UNWEIGHTED: True}
        for k, place in enumerate(places):
            todo = np.flatnonzero(block.status[(row, *place)] == Status.PENDING)
            if not len(todo):
                continue
            if k not in models:
                models[k] = cls(**block.fixed, **settings[k])
            run = {name: array[(row, *place)] for name, array in values.items()}
            for part, outcome in _evaluate(problem, models[k], member, known, todo, memo, scoring):
                if isinstance(outcome, str):
                    run["status"][part] = Status.FAILED
                    result.failed += 1
                    origin = label_text(block.origins[part[0]])
                    cell = {"method": block.method, "series": member.name, "origin": origin}
                    parameters = {**block.fixed, **settings[k]}
                    result.failures.append({**cell, "parameters": parameters, "error": outcome})
                else:
                    if block.weights_every > 1 and "weights" in outcome:
                        outcome["weights"][known[part] % block.weights_every > 0] = 0.0
                    _store(run, part, outcome, by_observation, observations)
                    result.computed += len(part)

    def write() -> None:
        check_token(job.location, job.token)
        cells.write_block(block.region, block.observations, values)

    patiently(write)
    return result


def fail_block(location: Location, block: Block, error: BaseException) -> BlockResult:
    """Record that a block could not run at all, as when it kills each worker that takes it."""
    status = np.where(block.status == Status.PENDING, Status.FAILED, block.status).astype(np.uint8)
    Cells(location, method_path(block.method), True).write_block(
        block.region, 0, {"status": status}
    )
    failure = {
        "method": block.method,
        "series": f"rows {block.region[0].start} to {block.region[0].stop - 1}",
        "origin": f"{label_text(block.origins[0])} to {label_text(block.origins[-1])}",
        "parameters": {**block.fixed, **block.grid},
        "error": redact(f"{type(error).__name__}: {error}"),
    }
    return BlockResult(0, block.cells, [failure])


def _evaluate(
    problem: Problem,
    model: Model,
    member: NamedSeries,
    known: Ints,
    todo: Ints,
    memo: Memo,
    scoring: Scoring,
) -> Iterator[tuple[Ints, Results | str]]:
    """Results for runs of origins. One that raises is halved until the cells to blame are alone."""
    try:
        results = problem.evaluate(model, member.series, known[todo], memo)
        closed = known[todo] + scoring.reach <= len(member.series) + scoring.in_sample
        partial = (
            not closed.all() and model.decides_at(problem, member.series, known[:1]) is not None
        )
        decided = results[scoring.decision][closed if partial else slice(None)]
        if not (np.isfinite(results["cost"][closed]).all() and np.isfinite(decided).all()):
            raise ValueError("the decision or its cost is not a finite number")
    except Exception as error:  # a model may be a user's, and raise anything
        if len(todo) == 1:
            yield todo, redact(f"{type(error).__name__}: {error}")
        else:
            for half in np.array_split(todo, 2):
                yield from _evaluate(problem, model, member, known, half, memo, scoring)
        return
    status = np.full(len(todo), Status.DONE, np.uint8)
    for flag in (Status.FALLBACK, Status.DEGENERATE):
        if flag.name.lower() in results:
            status[results[flag.name.lower()]] = flag
    status[~closed] = Status.OPEN
    yield todo, {**results, "status": status}


def _store(
    run: dict[str, Array],
    part: Ints,
    results: Results,
    by_observation: set[str],
    observations: Ints,
) -> None:
    """Results may be shorter than the cube's axes, and count observations within their series."""
    rows = slice(part[0], part[-1] + 1) if part[-1] - part[0] + 1 == len(part) else part
    for name, target in run.items():
        if name not in results:
            continue
        result = results[name]
        index: list[Any] = [rows, *(slice(size) for size in result.shape[1:])]
        if name in by_observation and observations[result.shape[1] - 1] >= result.shape[1]:
            index[:2] = part[:, None], observations[: result.shape[1]]
        target[tuple(index)] = result
