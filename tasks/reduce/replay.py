"""Reads paths of cells, for a problem that carries a state between origins."""

import math
from collections.abc import Iterator

import numpy as np

from storage.cubes.status import is_computed
from tasks.cube.series_index import Cohort
from tasks.cube.stored_results import policy_grid
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats, Ints
from wpfmodels.problems.replayed import Paths, ReplayedProblem

READ_NUMBERS = 8_000_000  # about the most numbers that are read at once


def read_paths(
    results: Results, method: Method, cohort: Cohort, known: Ints, choices: Ints
) -> Iterator[tuple[int, Paths]]:
    """Yield each series' row and paths. `known` is the number of periods known at each origin.

    `choices` is (series, path, origin): the points of the method's grid.
    """
    problem, layout = results.sweep.problem, results.layout(method)
    assert isinstance(problem, ReplayedProblem)
    names = [name for name in problem.replayed_variables if name in layout.variables]
    columns = np.searchsorted(layout.coords["origin"], cohort.labels[known - 1])
    step = max(READ_NUMBERS // sum(math.prod(layout.shape(name)[1:]) for name in names), 1)
    stored = results.ran.method(method.name)
    policies = policy_grid(results.sweep, method)
    shape = math.prod(stored.shape), *map(len, policies.values())
    for start in range(0, len(cohort.rows), step):
        rows = cohort.rows[start : start + step]
        lacking = ~is_computed(results.read(stored, "status", rows, columns))
        arrays = {name: results.read(stored, name, rows, columns) for name in names}
        for values in arrays.values():
            values[lacking] = np.nan
        for k, row in enumerate(rows.tolist()):
            cells = {name: values[k] for name, values in arrays.items()}
            settings, *places = np.unravel_index(choices[start + k], shape)
            policy = {
                key: np.array(policies[key])[at] for key, at in zip(policies, places, strict=True)
            }
            yield row, Paths(cells, known, cohort.schedule.train, settings, policy)


def kept_costs(results: Results, method: Method, cohort: Cohort, known: Ints) -> Floats:
    """Return the costs as (series, setting, origin), had each setting been kept throughout."""
    problem, settings = results.sweep.problem, np.arange(math.prod(method.shape))
    assert isinstance(problem, ReplayedProblem)
    choices = np.broadcast_to(settings[:, None], (len(cohort.rows), len(settings), len(known)))
    paths_by_row = read_paths(results, method, cohort, known, choices)
    return np.array(
        [problem.replay(paths, results.item(row).series).costs for row, paths in paths_by_row]
    )


def tuned_paths(
    results: Results, method: Method, cohort: Cohort, known: Ints, choices: Ints
) -> Iterator[tuple[int, Paths]]:
    """Yield each series' row and its one path through the test's `choices` (series, origin).

    Where costs carry over, the path starts before the test, under the setting that is chosen at the
    test's start. So the test opens with the state that this setting would have left.
    """
    if results.sweep.problem.carries_over:
        earlier = cohort.known[cohort.known < known[0]]
        known = np.append(earlier, known)
        choices = np.pad(choices, [(0, 0), (len(earlier), 0)], "edge")
    return read_paths(results, method, cohort, known, choices[:, None])
