"""The portfolio, WES, TDX and WK-means against the usual ways of computing them."""

import io
import tempfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import optimize, signal, special, stats
from scipy.spatial.distance import cdist

from benchmarks.harness import Row, check_equal, data_file, faster_in_rounds, table, timed
from flows import run_sweep
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep
from wpfmodels import TDX, WKMeans, rolling_wpf, sliding_windows
from wpfmodels.arrays import Floats, Ints
from wpfmodels.density.likelihood import ilr_basis
from wpfmodels.generators.switching import Switching
from wpfmodels.problems.portfolio import Portfolio
from wpfmodels.problems.robust_program import RobustProgram
from wpfmodels.series import Series
from wpfmodels.wes.model import WESModel


def _rounds(
    baseline: Callable[[], Any], ours: Callable[[], Any], per: int = 1
) -> list[tuple[float, float]]:
    """Three turns each, of one try."""
    return [(timed(baseline)[0] / per, timed(ours)[0] / per) for _ in range(3)]


def _portfolio_case(file: str, penalty: float) -> Row:
    returns, problem = table(file).to_numpy(), Portfolio()
    cells = [solution.weights for solution in rolling_wpf(returns, penalty, start=58)]
    periods, assets = returns.shape
    weights = cp.Parameter(periods, nonneg=True)
    x = cp.Variable(assets, nonneg=True)
    threshold = cp.Variable()
    excess = cp.Variable(periods, nonneg=True)
    risk = 0.1 * weights @ (-returns @ x) + 0.9 * (threshold + weights @ excess / 0.05)
    program = cp.Problem(cp.Minimize(risk), [cp.sum(x) == 1, excess >= -returns @ x - threshold])

    def baseline(some: list[Floats]) -> list[float]:
        values = []
        for cell in some:
            weights.value = np.pad(cell, (0, periods - len(cell)))
            values.append(program.solve(cp.CLARABEL))
        return values

    def ours() -> list[Floats]:
        decide = problem.decider(Series(returns, np.arange(periods, dtype=float)), {})
        return [decide(cell)[0] for cell in cells]

    values, portfolios = baseline(cells), ours()  # which also compiles the parametrised problem
    for cell, portfolio, value in zip(cells, portfolios, values, strict=True):
        loss = -returns[: len(cell)] @ portfolio
        cvar = (loss + np.maximum(loss - loss[:, None], 0) @ cell / 0.05).min()
        check_equal(0.1 * cell @ loss + 0.9 * cvar, value, 1e-6)
    rounds = _rounds(lambda: baseline(cells), ours, len(cells))
    return faster_in_rounds(f"Portfolio cell, {assets} assets: times faster than cvxpy", rounds, 10)


def _robust_case(file: str, penalty: float, radius: float) -> Row:
    returns = table(file).to_numpy()
    cells = [solution.weights for solution in rolling_wpf(returns, penalty, start=58)]
    periods, assets = returns.shape
    weights, x = cp.Parameter(periods, nonneg=True), cp.Variable(assets, nonneg=True)
    threshold, price, worst = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(periods)
    limits = [cp.sum(x) == 1]
    for slope, share in ((0.1, 0.9), (18.1, -17.1)):
        cut = cp.Variable(assets, nonneg=True)
        loss = share * threshold - slope * returns @ x + (returns + 1) @ cut
        limits += [cut >= slope * x - price, worst >= loss]
    program = cp.Problem(cp.Minimize(radius * price + weights @ worst), limits)

    def baseline() -> list[Floats]:
        optima = []
        for cell in cells:
            weights.value = np.pad(cell, (0, periods - len(cell)))
            program.solve(cp.HIGHS)
            optima.append(x.value)
        return optima

    def ours() -> list[Floats]:
        warm = RobustProgram(-returns, 0.9, 0.05, radius)
        return [warm.solve(cell, np.ones(assets, bool)) for cell in cells]

    check_equal(np.median(np.abs(np.subtract(ours(), baseline())).max(axis=1)), 0, 1e-4)
    case = f"Robust portfolio cell, {assets} assets: times faster than cvxpy"
    return faster_in_rounds(case, _rounds(baseline, ours, len(cells)), 10)


def robust() -> Iterator[Row]:
    yield _robust_case("stock-returns.csv", 100, 0.001)
    yield _robust_case("sp500-379-returns.csv", 3, 0.001)


def portfolio() -> Iterator[Row]:
    yield _portfolio_case("stock-returns.csv", 100)
    yield _portfolio_case("sp500-379-returns.csv", 3)


def _london(model: str) -> dict[str, Any]:
    return {
        "data": {
            "path": str(data_file("london-MAC000060.csv")),
            "period": "1D",
            "baseline_days": 120,
        },
        "problem": {"kind": "distribution", "quantiles": 48},
        "backtest": {"train": 565, "warm_up": 565},
        "methods": {model: {"model": model}},
        "output": {"report": False},
    }


def wes() -> Iterator[Row]:
    quantiles = load_dataset(load_sweep(_london("wes"))).panel[0].series.values
    origins = np.arange(565, 808)

    centred = np.ascontiguousarray((quantiles - quantiles[0]).T)

    def loss(smoothing: float, known: int) -> float:
        errors = signal.lfilter([1, -1], [1, smoothing - 1], centred[:, :known])
        return np.vdot(errors, errors)

    def search() -> list[float]:
        return [optimize.minimize_scalar(loss, bounds=(0, 1), args=(n,)).x for n in origins]

    check_equal(WESModel().roll(quantiles, origins)[0], search(), 1e-4)
    rounds = _rounds(search, lambda: WESModel().roll(quantiles, origins))
    yield faster_in_rounds("WES, London, every origin: times faster than lfilter", rounds, 100)
    for model in ("war", "atm", "dodrm", "odam"):
        with tempfile.TemporaryDirectory() as cube, redirect_stderr(io.StringIO()):
            seconds, result = timed(lambda: run_sweep(_london(model), cube, direct=True, workers=1))  # noqa: B023
        check_equal(result.computed, 244, 0)
        yield Row(f"{model}, the London sweep: seconds", seconds, None, "")


def tdx() -> Iterator[Row]:
    pm = table("beijing-pm25.csv").iloc[:, 0]
    stamps = pd.DatetimeIndex(pm.index)
    t = np.asarray((stamps.year - 2010) * 12 + stamps.month - 1) / 59
    kept = (pm.to_numpy() > 0) & (t >= 0.5) & (t < 0.8)
    x, t = np.log(pm.to_numpy()[kept]), t[kept]

    def baseline() -> float:
        bumps = stats.norm.pdf(x[:, None], np.linspace(*np.percentile(x, [1, 99]), 12), 0.4)
        times, which = np.unique(t, return_inverse=True)
        powers = np.vander(times, 3, True)
        basis = ilr_basis(12)
        decay = 0.5 ** ((t.max() - t) / 0.1)
        by_time = np.eye(len(times))[which].T * decay

        def negative(flat: Floats) -> tuple[float, Floats]:
            b = flat.reshape(3, 11)
            shares = special.softmax(powers @ b @ basis.T, axis=1)
            joint = bumps * shares[which]
            density = joint.sum(axis=1)
            slope = (by_time / density) @ joint - by_time.sum(axis=1, keepdims=True) * shares
            gradient = powers.T @ slope @ basis
            gradient[1:] -= 2 * b[1:]
            return (b[1:] ** 2).sum() - decay @ np.log(density), -gradient.ravel()

        def stop_there(intermediate_result: Any) -> None:
            if intermediate_result.fun < 8029.82:
                raise StopIteration

        options = {"ftol": 1e-13, "maxiter": 5000}
        return -optimize.minimize(
            negative,
            np.zeros(33),
            jac=True,
            method="L-BFGS-B",
            callback=stop_there,
            options=options,
        ).fun

    def ours() -> float:
        return TDX(12, 0.4, 2, 1, 0.1).fit(x, t).objective_

    check_equal(ours(), baseline(), 0.02)
    case = "TDX, Beijing, 4 starts: times faster than one L-BFGS start"
    yield faster_in_rounds(case, _rounds(baseline, ours), 3)


def wkmeans() -> Iterator[Row]:
    windows = sliding_windows(Switching().draw(np.random.default_rng(0)).values[:, 0], 35, 28)
    starts = [windows[np.random.default_rng(seed).choice(len(windows), 2)] for seed in range(10)]

    def lloyd(start: Floats) -> Ints:
        rows, centroids, labels = np.sort(windows), np.sort(start), None
        while not np.array_equal(
            labels, moved := cdist(rows, centroids, "cityblock").argmin(axis=1)
        ):
            labels = moved
            centroids = np.array([np.median(rows[labels == c], axis=0) for c in range(2)])
        return np.argsort(np.argsort(centroids.var(axis=1)))[moved]

    def baseline() -> list[Ints]:
        return [lloyd(start) for start in starts]

    def ours() -> list[Ints]:
        return [WKMeans(init=start).fit(windows).labels_ for start in starts]

    check_equal(ours(), baseline(), 0)
    case = "WK-means, p = 1: times faster than a NumPy Lloyd loop"
    yield faster_in_rounds(case, _rounds(baseline, ours, len(starts)), 5)


CASES = [portfolio, robust, wes, tdx, wkmeans]
