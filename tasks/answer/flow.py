"""WPF's flow of probability behind one cell, solved again from the cube's data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import InputError
from tasks.answer.selection import Selection
from tasks.answer.weights import built_in_model, selected_cells
from tasks.reduce.printouts import describe_setting
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats
from wpfmodels.holidays.effects import without_holidays
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.scenarios.weighing import Weighing
from wpfmodels.wpf.model import WPF
from wpfmodels.wpf.solution import WPFSolution


@dataclass(frozen=True)
class CellFlow:
    """A solution, with each observation's label and first coordinate, and a line on its cell."""

    about: str
    labels: Array
    values: Floats
    solution: WPFSolution
    of_errors: bool

    def rows(self) -> pd.DataFrame:
        """Return each move of probability. A start has no source, and a weight has no target."""
        moves, solution = self.solution.flows.tocoo(), self.solution
        starts, ends = np.flatnonzero(solution.initial_weights), np.flatnonzero(solution.weights)
        sources = np.concatenate([np.full(len(starts), -1), moves.row, ends])
        targets = np.concatenate([starts, moves.col, np.full(len(ends), -1)])
        flows = np.concatenate(
            [solution.initial_weights[starts], moves.data, solution.weights[ends]]
        )
        labels = pd.Series(self.labels).convert_dtypes()
        dated = {"source": labels.reindex(sources).array, "target": labels.reindex(targets).array}
        return pd.DataFrame(dated | {"flow": flows})[flows > 0].reset_index(drop=True)


def cell_flow(results: Results, method: Method, row: int, setting: int, known: int) -> CellFlow:
    """Return the flow at the first target. Its weights are the cell's before any context."""
    series = results.item(row).series.head(known)
    problem, model = (
        results.sweep.problem.for_series(series),
        built_in_model(results, method, setting),
    )
    if model is None or not isinstance(problem, WeighedProblem) or problem.pooled:
        raise InputError(
            f"The flows of {method.name!r} cannot be solved again from the cube, as it has a "
            "stored base, pooled periods or your own problem; `wpfmodels.solve_wpf` gives them."
        )
    targets = problem.decision_targets()
    series = without_holidays(series, targets[-1].reach)[0]
    weighing = Weighing.of(model, series, targets[0], {}, stores_weights=False)
    assert isinstance(weighing.model, WPF)
    points = problem.observations(weighing.scenarios.as_series(series))
    usable = weighing.usable(problem.lag)
    places = np.arange(len(points)) if usable is None else usable
    places = places if weighing.model.relative else places[-weighing.model.periods_read() :]
    if not len(places) or np.isnan(points[places]).any():
        raise InputError(
            "That cell's observations have blanks or are too few; choose a later origin."
        )
    labels = results.labels(row)[weighing.scenarios.start + problem.lag + places]
    about = f"{method.name} on {results.names[row]}; {describe_setting(method.setting(setting))}"
    solution, of_errors = (
        weighing.model.solution(points[places]),
        weighing.scenarios.centre is not None,
    )
    return CellFlow(about.removesuffix("; "), labels, points[places, 0], solution, of_errors)


def selected_flow(results: Results, selection: Selection) -> CellFlow:
    """Return the flow of the one WPF cell that is selected."""
    results.restrict(selection.series, selection.methods)
    results.sweep.methods = [method for method in results.sweep.methods if method.model == "wpf"]
    if not results.sweep.methods:
        raise InputError('Only a method with model = "wpf" has flows; name one with --method.')
    if not selection.methods:
        results.sweep.methods = results.sweep.methods[:1]
    selection.check_keys([results.layout(method) for method in results.sweep.methods])
    cells = list(selected_cells(results, selection))
    if len(cells) != 1:
        raise InputError(
            f"--flows is of one cell, and {len(cells):,} are selected; choose one with --series, "
            "--method, --where and --to."
        )
    return cell_flow(results, *cells[0])
