"""Makes one-step forecasts from a weighted vector autoregression."""

from typing import Any, ClassVar

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model, Variables
from wpfmodels.jit import kernel
from wpfmodels.memo import Memo
from wpfmodels.problems import robust_fit
from wpfmodels.problems.decision import DecisionProblem
from wpfmodels.problems.running_fit import running_fits
from wpfmodels.rules.analogue import Analogue
from wpfmodels.rules.blend import Blend, Feedback, Loss
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.context import no_context
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scenarios.weighing import Decider, Weighing
from wpfmodels.scoring import Cost, Scoring
from wpfmodels.series import Series
from wpfmodels.weighting.base import ALL_PERIODS, FormulaModel

NEGLIGIBLE = 1e-13  # smaller weights count as zero
RANK = 1e-9  # singular values under this share of the largest count as zero
MOST_COLUMNS = 30  # with more, few fits are well enough conditioned for `running_fits`


def _fit(design: Floats, targets: Floats, floor: float) -> tuple[Floats, Floats]:
    """Return the least-squares solution of least norm, and the directions that it determines.

    Singular values up to `floor` count as zero.
    """
    left, values, right = np.linalg.svd(design, full_matrices=False)
    rank = np.count_nonzero(values > max(RANK * values[0], floor))
    return (right[:rank].T / values[:rank]) @ (left[:, :rank].T @ targets), right[:rank]


@kernel
def _standardise(history: Floats, design: Floats) -> None:
    """Write the standardised (period, column) history into the design, after its first column.

    The mean and spread are those of all rows but the last. Standardising keeps the rank of the fit
    from depending on the units. A constant column becomes 0.
    """
    pairs = len(history) - 1
    for c in range(history.shape[1]):
        mean = squares = 0.0
        for t in range(pairs):
            mean += history[t, c] - history[0, c]
        mean /= pairs
        for t in range(pairs):
            squares += (history[t, c] - history[0, c] - mean) ** 2
        spread = np.sqrt(squares / pairs) if squares > 0 else np.inf
        for t in range(pairs + 1):
            design[t, c + 1] = (history[t, c] - history[0, c] - mean) / spread


def _forecast(history: Floats, weights: Floats) -> tuple[Floats, bool]:
    """Return the weighted least-squares forecast as (column,), and whether the fit is degenerate.

    Whatever the weighted pairs leave undetermined is fitted to all pairs with equal weights.
    """
    pairs, columns = len(weights), history.shape[1]
    # Centre on the latest of the heaviest targets: one without weight may be huge, and cost digits.
    centre = history[pairs - weights[::-1].argmax()]
    design = np.ones((pairs + 1, columns + 1))
    targets = history[1:] - centre
    _standardise(history, design)
    used = (weights > NEGLIGIBLE).nonzero()[0]
    roots = np.sqrt(weights[used])[:, None]
    coefficients, span = _fit(design.take(used, 0) * roots, targets.take(used, 0) * roots, 0.0)
    degenerate = len(span) <= columns
    if degenerate:
        past = design[:pairs]
        free = past - (past @ span.T) @ span
        coefficients += _fit(free, targets - past @ coefficients, RANK * np.sqrt(pairs))[0]
    return centre + design[pairs] @ coefficients, degenerate


class Regression(DecisionProblem):
    """Forecasts x_{T+1} as μ + A x_T, by weighted least squares.

    An observation is a pair (x_t, x_{t+1}), labelled by its later period. The cost is the squared
    Euclidean error. Where the weighted pairs do not determine μ and A the cell is degenerate, and
    the fit is the limit of adding a vanishing equal weight to every pair. A radius is that of a W₂
    ball about the joined pairs.
    """

    accepts: ClassVar[tuple[type[Model], ...]] = (*DecisionProblem.accepts, Blend, Analogue)
    lag: ClassVar[int] = 1

    def scoring(self) -> Scoring:
        return Scoring("mean squared error", cost=Cost.SQUARED_ERROR, in_data_units=True)

    def seconds(self, periods: int, width: int) -> float:
        return 2e-5 + 4e-9 * periods * (width + 3) * min(width + 3, periods)

    def observations(self, series: Series) -> Floats:
        return np.hstack([series.values[:-1], series.values[1:]])

    def decider(self, series: Series, memo: Memo) -> Decider:
        values = np.array(series.values, order="C")
        return lambda weights: _forecast(values[: len(weights) + 1], weights)

    def check_radius(self, series: Series) -> None:
        if series.values.shape[1] > robust_fit.MOST_COLUMNS:
            raise ValueError(
                f"a robust regression takes at most {robust_fit.MOST_COLUMNS} columns; choose "
                "fewer in data.columns, or remove radius."
            )

    def _decider_for(self, model: Model, series: Series, memo: Memo) -> Decider:
        if not (radius := split_model(model)[1].radius):
            return self.decider(series, memo)
        pairs = self.observations(series)

        def decide(weights: Floats) -> tuple[Floats, bool]:
            intercept, slopes = robust_fit.robust_fit(pairs[: len(weights)], weights, radius)
            return intercept + slopes @ series.values[len(weights)], False

        return decide

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Fit all origins in one pass if the weights go by age.

        Any origin that the pass leaves undetermined is then fitted by itself.
        """
        weighing = Weighing.of(
            model, series, self.decision_targets()[0], memo, stores_weights=self._gives_weights
        )
        scenarios = weighing.scenarios
        first = scenarios.start + self.lag
        suits_pass = series.values.shape[1] <= MOST_COLUMNS and not split_model(model)[1].radius
        by_age = weighing.model.by_age() if isinstance(weighing.model, FormulaModel) else None
        # The pass takes a window or a decay, and not both at once.
        suits_pass &= by_age is not None and not (by_age[0] < ALL_PERIODS and by_age[1])
        if by_age is None or not suits_pass or series.observed is not None:
            return super().model_decisions(model, series, origins, memo)
        pairs = np.ascontiguousarray(self.observations(scenarios.as_series(series)))
        context = weighing.context or no_context()
        fits = running_fits(pairs, origins - first, *by_age, context, first)
        results = weighing.formula_weights(origins, self.lag) if weighing.stores_weights else {}
        results["decision"] = scenarios.fitted(fits, origins)
        results["degenerate"] = np.zeros(len(origins), bool)
        undetermined = np.isnan(results["decision"]).any(axis=1)
        if undetermined.any():
            refitted = super().model_decisions(model, series, origins[undetermined], memo)
            for name in ("decision", "degenerate"):
                results[name][undetermined] = refitted[name]
        return results

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Forecast no change, or the value of the last like period."""
        return {"decision": rule.point_forecasts(series, origins, self.decision_targets()[0])}

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        outcomes = self.decision_targets()[0].after(series.outcomes, origins)
        ones = np.ones(outcomes.shape[1])
        return Feedback(int(Loss.SQUARED), outcomes, ones, ones)

    def costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        return np.asarray(((series.values[periods] - decisions) ** 2).sum(axis=1))
