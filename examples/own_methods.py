"""A model and a decision problem of your own. `own_methods.toml` runs them."""

import cvxpy as cp
import numpy as np

from wpfmodels import DecisionProblem, WeightingModel


class Similar(WeightingModel):
    """Weights the periods that followed ones like the latest."""

    bandwidth: float  # a field is a key of the sweep file, and may be swept

    def weigh(self, history: np.ndarray) -> np.ndarray:
        apart = np.abs(history[:-1] - history[-1]).mean(axis=1) / history.std()
        return np.append(0, np.exp(-(apart - apart.min()) / self.bandwidth))

    def min_history(self) -> int:
        return 2


class SharedStore(DecisionProblem):
    """Stock several goods for the least expected shortage and waste, in a store of limited size."""

    capacity: float
    shortage: float = 4.0

    def decide(self, history: np.ndarray, weights: np.ndarray) -> np.ndarray:
        stock = cp.Variable((1, history.shape[1]), nonneg=True)
        surplus = np.ones((len(history), 1)) @ stock - history
        losses = cp.sum(cp.maximum(surplus, -self.shortage * surplus), axis=1)
        cp.Problem(cp.Minimize(weights @ losses), [cp.sum(stock) <= self.capacity]).solve()
        return stock.value[0]

    def cost(self, decision: np.ndarray, outcome: np.ndarray) -> float:
        surplus = decision - outcome
        return np.maximum(surplus, -self.shortage * surplus).sum()
