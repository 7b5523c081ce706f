"""The forest solver against the paper's full formulation through cvxpy and Clarabel."""

import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from functools import cache, partial

import arch.data.nasdaq
import arch.data.sp500
import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from benchmarks.harness import Row, check_equal, faster, show, table, timed, within
from flows.studies.catalog import STUDIES
from tasks.sweep.file import load_sweep
from wpfmodels import rolling_wpf, solve_wpf, wpf_path
from wpfmodels.arrays import Floats
from wpfmodels.generators.multimodal import Multimodal

INDEX_PENALTIES = (10, 100, 1e3, 1e4, 1e5)


def conic(x: Floats, penalty: float) -> float | None:
    """The optimal objective of the paper's problem (5), in one try; None if Clarabel fails."""
    n, apart = len(x), pdist(x, "cityblock")
    tail, head = np.triu_indices(n, 1)
    into, out_of = (
        sparse.csr_array((np.ones(len(ends)), (ends, np.arange(len(ends)))), (n, len(ends)))
        for ends in (head, tail)
    )
    flow, first, last = (cp.Variable(size, nonneg=True) for size in (len(tail), n, n))
    mass = first + into @ flow
    constraints = [cp.sum(first) == 1, mass == last + out_of @ flow]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(mass)) - penalty * apart @ flow), constraints)
    try:
        return problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return None


def check_objective(ours: float, theirs: float | None, size: int) -> None:
    """Where Clarabel fails, the certificate alone vouches for ours."""
    if theirs is not None:
        check_equal(ours, theirs, 1e-3 * size)  # Clarabel falls short at large penalties


def penalties_of(study: str) -> list[float]:
    return load_sweep(STUDIES[study].tables(False)).method("wpf_l1").grid["penalty"]


@cache
def dairy() -> Floats:
    prices = np.log(table("dairy-prices.csv").to_numpy())
    pairs = np.hstack([prices[:-1], prices[1:]])[:166]
    solve_wpf(pairs, 10), conic(pairs[:9], 10)  # loads the kernels and cvxpy
    return pairs


@cache
def indices() -> Floats:
    prices = [source.load()["Adj Close"] for source in (arch.data.sp500, arch.data.nasdaq)]
    return np.diff(np.log(np.column_stack(prices)), axis=0)[:2000]


@cache
def conic_time(name: str, size: int, penalty: float) -> float:
    """The time that Clarabel takes, to an answer that agrees with ours or to its failure."""
    x = {"dairy": dairy, "indices": indices}[name]()[:size]
    seconds, objective = timed(lambda: conic(x, penalty), 2 if size < 200 else 1)
    check_objective(solve_wpf(x, penalty).objective, objective, size)
    return seconds


def warm_origins() -> Iterator[Row]:
    """Ours is the mean over the origins T = 82 to 166; so is Clarabel's, by Simpson's rule."""
    ours, theirs = [], []
    for penalty in penalties_of("dairy"):
        tries = []
        for _ in range(5):
            solutions = rolling_wpf(dairy(), penalty, start=81)
            next(solutions)
            seconds, (last,) = timed(partial(deque, solutions, 1))
            tries.append(seconds / 85)
        check_equal(last.weights, solve_wpf(dairy(), penalty).weights, 1e-9)
        ours.append(min(tries))
        theirs.append(
            np.dot([1, 4, 1], [conic_time("dairy", n, penalty) for n in (82, 124, 166)]) / 6
        )
    yield faster(
        "WPF, warm origin, dairy grid: times faster than conic",
        np.mean(theirs),
        np.mean(ours),
        2000,
    )


def along_penalties() -> Iterator[Row]:
    penalties, ours, theirs = penalties_of("newsvendor")[1:-1], 0.0, 0.0
    for seed in range(3):
        x = Multimodal(periods=100).draw(np.random.default_rng(seed)).values
        seconds, path = timed(partial(wpf_path, x, penalties), 5)
        ours += seconds / 3
        for penalty, solution in zip(penalties, path, strict=True):
            seconds, objective = timed(partial(conic, x, penalty))
            check_objective(solution.objective, objective, 100)
            theirs += seconds / 3
    yield faster(f"WPF along {len(penalties)} penalties, T = 100: times faster", theirs, ours, 100)


def cold() -> Iterator[Row]:
    cases = ("dairy", dairy(), penalties_of("dairy")), ("indices", indices()[:500], INDEX_PENALTIES)
    for name, x, penalties in cases:
        rows = [
            faster(
                f"WPF, cold, T = {len(x)}: times faster at the worst penalty, {penalty:g}",
                conic_time(name, len(x), penalty),
                timed(partial(solve_wpf, x, penalty), 5)[0],
                20,
            )
            for penalty in penalties
        ]
        yield min(rows, key=lambda row: row.figure)


def prefixes() -> Iterator[Row]:
    for penalty in INDEX_PENALTIES:
        seconds, (last,) = timed(partial(deque, rolling_wpf(indices(), penalty), 1))
        check_equal(last.weights, solve_wpf(indices(), penalty).weights, 1e-9)
        yield within(
            f"WPF, 2,000 prefixes, penalty {penalty:g}: conic solves at T = 500",
            seconds,
            conic_time("indices", 500, penalty),
            3,
        )


LONG = """
import numpy, wpfmodels
x = numpy.random.default_rng(0).standard_t(4, (20_000, 2)) / 100
s = wpfmodels.solve_wpf(x, 1000)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(s.status, s.gap, peak.split()[1])
"""


def long_history() -> Iterator[Row]:
    seconds, output = timed(
        lambda: subprocess.check_output([sys.executable, "-c", LONG], text=True)
    )
    status, gap, kilobytes = output.split()
    check_equal(status == "optimal" and float(gap) <= 1e-8 * 20_000, 1, 0)
    yield Row(
        "WPF, T = 20,000, certified: peak GB",
        int(kilobytes) / 1e6,
        1,
        f"{show(seconds)}, gap {float(gap):.1g}",
        True,
    )


CASES = [warm_origins, along_penalties, cold, prefixes, long_history]
