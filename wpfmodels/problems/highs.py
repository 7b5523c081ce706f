"""Builds and solves linear programs on HiGHS, set up for warm starts."""

import highspy
import numpy as np

from wpfmodels.arrays import Floats, Ints

TOLERANCE = 1e-10
INF = highspy.kHighsInf


def tie_breaking_costs(assets: Ints) -> Floats:
    """Return a cost for each asset that favours the first columns.

    The costs have no rational relation to each other, so they cannot make a new tie.
    """
    return np.sqrt(assets + np.pi)


def new_model() -> highspy.Highs:
    """Return an empty, silent simplex model, without presolve or scaling."""
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("presolve", "off")
    model.setOptionValue("solver", "simplex")
    model.setOptionValue("simplex_scale_strategy", 0)
    model.setOptionValue("small_matrix_value", 1e-12)
    model.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    model.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    return model


def add_rows(model: highspy.Highs, lower: Floats, upper: Floats) -> None:
    """Add empty rows with these bounds. Columns that are added later fill them."""
    none = np.zeros(0, np.int32)
    model.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), none, np.zeros(0))


def add_columns(model: highspy.Highs, costs: Floats, lower: Floats, columns: Floats) -> None:
    """Add variables with no upper bound. `columns` holds their coefficients, as (variable, row)."""
    variables, rows = np.nonzero(columns)
    count = len(columns)
    starts = np.searchsorted(variables, np.arange(count))
    sparse = starts.astype(np.int32), rows.astype(np.int32), columns[variables, rows].astype(float)
    model.addCols(count, costs, lower, np.full(count, INF), len(rows), *sparse)


class WeightCaps:
    """Adds the columns of a dual program that cap each asset's weight at `most`.

    The first rows must be the assets'. Each column eases one of those rows, at a price of `most`.
    """

    def __init__(self, model: highspy.Highs, assets: int, most: float) -> None:
        self._model = model
        self._asked = most
        self.most = most  # the cap in force, which `fit` may raise
        self.columns = model.getNumCol() + np.arange(assets if most < 1 else 0, dtype=np.int32)
        if most < 1:
            add_columns(model, np.full(assets, most), np.zeros(assets), np.eye(assets))

    def fit(self, allowed: int) -> None:
        """Raise the cap as far as it takes for `allowed` assets to fill a portfolio."""
        most = max(self._asked, 1 / max(allowed, 1))
        if most != self.most:
            self.most = most
            count = len(self.columns)
            self._model.changeColsCost(count, self.columns, np.full(count, most))


def solution_of(model: highspy.Highs) -> highspy.HighsSolution:
    """Solve the model, from a cold start if the warm one fails, and return the optimal solution."""
    for _ in range(2):
        model.run()
        status = model.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return model.getSolution()
        model.clearSolver()
    raise RuntimeError(f"HiGHS ended with {model.modelStatusToString(status)}.")
