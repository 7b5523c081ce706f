"""Robust decisions against plain cvxpy models, and the authors' other benchmarks."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from wpfmodels.problems.newsvendor import Newsvendor
from wpfmodels.problems.robust_fit import robust_fit
from wpfmodels.problems.robust_program import RobustProgram
from wpfmodels.scenarios.recipe import conditioned
from wpfmodels.series import Series
from wpfmodels.weighting.drift_optimal import DriftOptimal
from wpfmodels.weighting.smoothing import Smoothing


def sparse_weights(random, count):
    weights = random.random(count) * (random.random(count) < random.choice([0.1, 0.3, 1]))
    weights[-1] += 0.1
    return weights / weights.sum()


def drift_objective(weights, ratio, order):
    ages = np.arange(len(weights), 0.0, -1)
    return max(1 - ratio * (weights @ ages**order) ** (1 / order), 0) ** (2 * order) / (
        weights @ weights
    )


def drift_weights(periods, ratio, order):
    weights = DriftOptimal(ratio=ratio, order=order).weigh(np.zeros((periods, 1)))
    return weights / weights.sum()


@pytest.mark.parametrize(
    ("order", "ratio", "latest", "objective"),
    [
        (1, 0.01, 0.02, 32.8350),
        (2, 0.01, 0.03381, 14.9462),
        (2, 0.05, 0.17229, 2.7395),
        (2, 0, 0.01, 100),
        (2, 1, 1, 0),
    ],
)
def test_drift_optimal_reference_values(order, ratio, latest, objective):
    weights = drift_weights(100, ratio, order)
    assert weights[-1] == pytest.approx(latest, abs=2e-5)
    assert drift_objective(weights, ratio, order) == pytest.approx(objective, abs=6e-5)


@pytest.mark.parametrize("seed", range(30))
def test_no_cut_off_beats_drift_optimal(seed):
    random = np.random.default_rng(seed)
    periods = random.integers(1, 60)
    ratio = 10 ** random.uniform(-2.5, 0)
    order = random.choice([1, 1.5, 2, 5])
    rivals = (
        1 - (np.arange(periods, 0, -1) / np.geomspace(1.01, 1e4, 2000)[:, None]) ** order
    ).clip(0)
    best = max(drift_objective(rival / rival.sum(), ratio, order) for rival in rivals)
    assert drift_objective(drift_weights(periods, ratio, order), ratio, order) >= best * (1 - 1e-9)


@pytest.mark.parametrize("radius", [1e-4, 0.01, 0.5, 2])
def test_the_portfolio_against_the_authors_program(radius):
    random = np.random.default_rng(1)
    returns = random.normal(0.01, 0.08, (30, 5)).round(2)
    returns[:, 4], every = returns[:, 0], np.ones(5, bool)
    warm = RobustProgram(-returns, 0.9, 0.05, radius)
    for known in range(22, 31):
        weights, history = sparse_weights(random, known), returns[:known]
        ours = warm.solve(weights, every)
        cold = RobustProgram(-returns, 0.9, 0.05, radius).solve(weights, every)
        np.testing.assert_allclose(ours, cold, atol=1e-9)
        x, threshold = cp.Variable(5, nonneg=True), cp.Variable()
        price, worst, limits = cp.Variable(nonneg=True), cp.Variable(known), [cp.sum(x) == 1]
        for slope, share in ((0.1, 0.9), (18.1, -17.1)):
            cut = cp.Variable(5, nonneg=True)
            limits += [
                cut >= slope * x - price,
                worst >= share * threshold - slope * history @ x + (history + 1) @ cut,
            ]
        goal = cp.Minimize(radius * price + weights @ worst)
        best, at_ours = (
            cp.Problem(goal, limits + more).solve(cp.HIGHS) for more in ([], [x == ours])
        )
        assert at_ours == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(("underage", "goods"), [(4, 1), (4, 3), (0.5, 2)])
def test_the_newsvendor_against_the_dual(underage, goods):
    demand = np.random.default_rng(goods).normal(100, 20, (25, goods))
    keys = {"decay": 0.1, "radius": 7}
    model = conditioned(Smoothing, keys)(**keys)
    cell = Newsvendor(underage=underage).evaluate(
        model, Series(demand, np.arange(25.0)), np.array([25]), {}
    )
    order, price = cp.Variable((1, goods)), cp.Variable(pos=True)
    surplus, push = np.ones((25, 1)) @ order - demand, cp.inv_pos(price) / 4
    worst = cp.maximum(surplus + push, -underage * surplus + underage**2 * push)
    cp.Problem(cp.Minimize(49 * price + cp.sum(cell["weights"][0] @ worst))).solve(cp.CLARABEL)
    np.testing.assert_allclose(cell["decision"], order.value, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [1e-3, 0.3, 30])
def test_one_column_of_regression_against_the_identity(radius):
    random = np.random.default_rng(2)
    path, weights = random.normal(size=31).cumsum(), sparse_weights(random, 30)
    pairs = np.column_stack([path[:-1], path[1:]])
    x, y = (pairs - weights @ pairs).T
    best = minimize_scalar(
        lambda a: np.sqrt(weights @ (y - a * x) ** 2) + radius * np.hypot(a, 1), tol=1e-12
    ).x
    intercept, slope = robust_fit(pairs, weights, radius)
    assert slope.item() == pytest.approx(best, abs=1e-5)
    assert weights @ (pairs[:, 1] - intercept - slope.item() * pairs[:, 0]) == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_regression_against_the_semidefinite_program(seed):
    random = np.random.default_rng(seed)
    path, radius = random.normal(size=(21, 3)).cumsum(axis=0), 10 ** random.uniform(-1.5, 1)
    pairs, weights = np.hstack([path[:-1], path[1:]]), sparse_weights(random, 20)
    factor = np.linalg.qr(np.sqrt(weights)[:, None] * np.column_stack([np.ones(20), pairs]), "r").T

    def worst(intercept, slopes):
        price, s = cp.Variable(), cp.Variable((7, 7), symmetric=True)
        b = cp.hstack([-slopes, np.eye(3)])
        r = cp.hstack([-intercept, b]) @ factor
        zeros = np.zeros((6, 7))
        block = cp.bmat([[np.eye(3), b, r], [b.T, price * np.eye(6), zeros], [r.T, zeros.T, s]])
        return cp.Problem(cp.Minimize(price * radius**2 + cp.trace(s)), [block >> 0]).solve(
            cp.CLARABEL
        )

    intercept, slopes = robust_fit(pairs, weights, radius)
    best = worst(cp.Variable((3, 1)), cp.Variable((3, 3)))
    assert worst(intercept[:, None], slopes) == pytest.approx(best, rel=2e-5, abs=1e-6)


def test_the_regression_settles_on_any_scale_and_few_pairs():
    for seed in range(300):
        random = np.random.default_rng(seed)
        path = random.normal(size=(41, random.integers(1, 7))).cumsum(axis=0)
        path[:, -1] *= random.choice([0, 1, 1, 1e-3])
        pairs, radius = np.hstack([path[:-1], path[1:]]), 10 ** random.uniform(-4, 4)
        assert np.isfinite(robust_fit(pairs, sparse_weights(random, 40), radius)[1]).all()


def test_a_radius_makes_no_order_negative():
    keys, demand = {"decay": 0.1, "radius": 50}, Series(np.ones((9, 1)), np.arange(9.0))
    model = conditioned(Smoothing, keys)(**keys)
    assert Newsvendor(underage=0.5).evaluate(model, demand, np.array([9]), {})["decision"] == 0
