import cvxpy as cp
import numpy as np
import pytest

from wpfmodels.problems.newsvendor import Newsvendor
from wpfmodels.problems.portfolio import Portfolio
from wpfmodels.problems.regression import Regression
from wpfmodels.series import Series
from wpfmodels.weighting.base import WeightingModel, Weights


def decider(problem, values):
    return problem.decider(Series(values, np.arange(len(values))), {})


def sparse_weights(random, size, used):
    weights = np.zeros(size)
    weights[random.choice(size, used, replace=False)] = random.dirichlet(np.ones(used))
    return weights


@pytest.mark.parametrize("used", [1, 2, 3, 4, 30])
@pytest.mark.parametrize("scale", [1, 1e-8, 1e8])
def test_regression_is_the_limit_of_a_vanishing_weight(used, scale):
    random = np.random.default_rng(used)
    x, weights = random.normal(size=(31, 3)).cumsum(axis=0), sparse_weights(random, 30, used)
    design, roots = np.c_[np.ones(31), x], np.sqrt(weights + 1e-13)[:, None]
    expected = design[-1] @ np.linalg.lstsq(design[:-1] * roots, x[1:] * roots)[0]
    forecast, degenerate = decider(Regression(), x * scale)(weights)
    assert forecast / scale == pytest.approx(expected, abs=1e-6)
    assert degenerate == (used < 4)


def test_regression_on_constant_data():
    forecast, degenerate = decider(Regression(), np.full((9, 2), 0.1))(np.full(8, 1 / 8))
    assert forecast == pytest.approx([0.1, 0.1])
    assert degenerate


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_portfolio_agrees_with_cvxpy_and_ignores_its_start(seed):
    random = np.random.default_rng(seed)
    returns = random.normal(0.01, 0.05, (45, [6, 60][seed % 2]))
    if seed % 3 == 0:  # many optima
        returns = returns.round(1)
        returns[:, 1] = returns[:, 0]
    problem = Portfolio(risk_aversion=[0.9, 0.9, 0, 1][seed % 4])
    warm = decider(problem, returns)
    for known in range(38, 46):
        weights = sparse_weights(random, known, random.choice([1, 2, 5, known]))
        weights = np.full(known, 1 / known) if known == 40 else weights
        x, threshold = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()

        def risk(portfolio):
            loss, aversion = -returns[:known] @ portfolio, problem.risk_aversion  # noqa: B023
            tail = threshold + weights @ cp.pos(loss - threshold) / problem.tail  # noqa: B023
            return cp.Minimize((1 - aversion) * weights @ loss + aversion * tail)  # noqa: B023

        ours = warm(weights)[0]
        best = cp.Problem(risk(x), [cp.sum(x) == 1]).solve(cp.CLARABEL)
        assert cp.Problem(risk(ours)).solve(cp.CLARABEL) == pytest.approx(best, abs=1e-7)
        assert ours == pytest.approx(decider(problem, returns)(weights)[0], abs=1e-9)


def test_mean_cvar_weights_the_boundary_loss():
    costs = np.random.default_rng(0).normal(size=36)
    worst = np.sort(costs)[::-1]
    expected = 0.1 * costs.mean() + 0.9 * (worst[0] + 0.8 * worst[1]) / 1.8
    assert Portfolio().scoring().losses(costs).mean() == pytest.approx(expected)


def newsvendor_order(demand, weights):
    """Return the order that a sweep would make under these weights on the first periods."""

    class Fixed(WeightingModel):
        def weigh_origins(self, data, origins, memo):
            yield Weights(weights)

    series, origins = Series(demand, np.arange(len(demand))), np.array([len(weights)])
    return Newsvendor().evaluate(Fixed(), series, origins, {})["decision"][0]


def test_newsvendor_orders_the_cheapest_quantity():
    random = np.random.default_rng(0)
    demand, weights = random.poisson(9, (30, 2)).astype(float), random.dirichlet(np.ones(25))
    for good, order in zip(demand[:25].T, newsvendor_order(demand, weights), strict=True):
        surplus = good[:, None] - good
        assert order == good[(np.maximum(surplus, -4 * surplus) @ weights).argmin()]


def test_newsvendor_order_does_not_hang_on_rounding():
    demand = np.arange(10.0)[:, None]
    for dust in (-1e-15, 0, 1e-15):
        assert newsvendor_order(demand, np.full(10, 0.1 + dust)) == 7


def test_expected_newsvendor_cost_agrees_with_sampling():
    random, order = np.random.default_rng(0), np.array([[130.0, 90.0]])
    modes = np.array([[100.0, 80.0], [150.0, 60.0]])
    series = Series(np.zeros((1, 2)), np.zeros(1), np.append(25, modes)[None])
    surplus = order - random.normal(modes[random.integers(2, size=10**6)], 25)
    sampled = np.maximum(surplus, -4 * surplus).sum(axis=1).mean()
    costs = Newsvendor().costs_at({"decision": order}, series, np.array([0]), {})
    assert costs["cost"][0] == pytest.approx(sampled, rel=3e-3)
