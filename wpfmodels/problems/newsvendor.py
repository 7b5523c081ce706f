"""The newsvendor problem."""

import numpy as np
from pydantic import PositiveFloat
from scipy.special import ndtr

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Memo
from wpfmodels.problems.decision import Decider, DecisionProblem
from wpfmodels.quantiles import weighted_quantiles
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series


class Newsvendor(DecisionProblem):
    """Order, of each good, the weighted quantile at underage / (underage + overage).

    The cost is `underage` per unit short plus `overage` per unit left over, summed over goods.
    On the multimodal generator it is the expected cost under the next period's true mixture.
    """

    underage: PositiveFloat = 4.0
    overage: PositiveFloat = 1.0

    def scoring(self) -> Scoring:
        return Scoring(in_data_units=True)

    def seconds(self, periods: int, width: int) -> float:
        return 5e-6 + (2e-6 + 2e-9 * periods) * width

    def decider(self, series: Series, memo: Memo) -> Decider:
        if Newsvendor not in memo:
            goods = np.array(series.values.T, order="C")
            memo[Newsvendor] = [(demand, np.argsort(demand, kind="stable")) for demand in goods]
        level = np.array([self.underage / (self.underage + self.overage)])

        def decide(weights: Floats) -> tuple[Floats, bool]:
            orders = [
                weighted_quantiles(x, order, weights, level)[0] for x, order in memo[Newsvendor]
            ]
            return np.array(orders), False

        return decide

    def costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        if series.truth is None:
            surplus = (decisions - series.values[periods])[:, None]
            short = np.maximum(-surplus, 0)
        else:
            truth, goods = series.truth[periods], decisions.shape[1]
            spread = truth[:, :1, None]
            modes = truth[:, 1:].reshape(len(truth), (truth.shape[1] - 1) // goods, goods)
            surplus = decisions[:, None] - modes
            z = surplus / spread
            short = spread * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
        cost = self.underage * short + self.overage * (surplus + short)
        return np.asarray(cost.sum(axis=(1, 2)) / cost.shape[1])
