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

from benchmarks.harness import (
    Row,
    check_equal,
    faster,
    faster_in_rounds,
    show,
    table,
    timed,
    within,
)
from flows.studies.catalog import STUDIES
from tasks.sweep.file import load_sweep
from wpfmodels import rolling_wpf, solve_wpf, wpf_path
from wpfmodels.arrays import Floats, Ints
from wpfmodels.generators.multimodal import Multimodal
from wpfmodels.weighting.base import Observations
from wpfmodels.wpf.model import WPF

ROUNDS = 3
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
    """Daily returns of two indices' closes, then of their highs: four correlated columns."""
    frames = [source.load() for source in (arch.data.sp500, arch.data.nasdaq)]
    prices = [frame[name] for name in ("Adj Close", "High") for frame in frames]
    return np.diff(np.log(np.column_stack(prices)), axis=0)[:2000]


@cache
def conic_time(name: str, size: int, penalty: float, columns: int | None = None) -> float:
    """The time that Clarabel takes, to an answer that agrees with ours or to its failure."""
    x = {"dairy": dairy, "indices": indices}[name]()[:size, :columns]
    seconds, objective = timed(lambda: conic(x, penalty))
    check_objective(solve_wpf(x, penalty).objective, objective, size)
    return seconds


def _warm_round(penalty: float) -> tuple[float, float]:
    """Clarabel's mean over the origins T = 82 to 166, by Simpson's rule, and ours. One try each."""
    solutions = rolling_wpf(dairy(), penalty, start=81)
    next(solutions)  # the cold origin, which is a batch by itself
    seconds, (last,) = timed(partial(deque, solutions, 1))
    check_equal(last.weights, solve_wpf(dairy(), penalty).weights, 1e-9)
    tries = [timed(partial(conic, dairy()[:n], penalty)) for n in (82, 124, 166)]
    check_objective(last.objective, tries[-1][1], 166)
    return np.dot([1, 4, 1], [one_try[0] for one_try in tries]) / 6, seconds / 85


def warm_origins() -> Iterator[Row]:
    penalties = penalties_of("dairy")
    rounds = np.array([[_warm_round(penalty) for penalty in penalties] for _ in range(ROUNDS)])
    uneven = np.array([np.ptp(solve_wpf(dairy(), penalty).weights) > 1e-9 for penalty in penalties])
    yield faster_in_rounds(
        "WPF, warm, dairy grid: times faster than conic", rounds.mean(axis=1), 2500
    )
    case = f"The same at the {uneven.sum()} penalties whose weights are not uniform"
    yield faster_in_rounds(case, rounds[:, uneven].mean(axis=1), 2500)


def _last_weights(model: WPF, x: Floats, origins: Ints) -> Floats:
    return deque(model.weigh_origins(Observations(x), origins, {}), 1)[0].values


def sliding() -> Iterator[Row]:
    errors = np.random.default_rng(0).standard_t(5, (3100, 1))
    cases = [("300 index returns", indices()[:800, :2], 300, 1, INDEX_PENALTIES)]
    cases += [("100 errors", errors, 100, step, (10, 100)) for step in (1, 5, 10, 30)]
    for name, x, window, step, penalties in cases:
        origins, seconds = np.arange(window, len(x) + 1, step), []
        for penalty in penalties:
            model = WPF(penalty=penalty, max_history=window)
            least, last = timed(partial(_last_weights, model, x, origins), ROUNDS)
            check_equal(last[-window:], solve_wpf(x[-window:], penalty).weights, 1e-9)
            seconds.append(least / len(origins))
        case = f"WPF, window of {name}, origins {step} apart: us each"
        yield Row(case, 1e6 * np.mean(seconds), None, "")


def along_penalties() -> Iterator[Row]:
    penalties, rounds = penalties_of("newsvendor")[1:-1], np.zeros((ROUNDS, 2))
    for seed in range(ROUNDS):
        x = Multimodal(periods=100).draw(np.random.default_rng(seed)).values
        seconds, path = timed(partial(wpf_path, x, penalties))
        rounds[seed, 1] = seconds
        for penalty, solution in zip(penalties, path, strict=True):
            seconds, objective = timed(partial(conic, x, penalty))
            check_objective(solution.objective, objective, 100)
            rounds[seed, 0] += seconds
    yield faster_in_rounds(
        f"WPF along {len(penalties)} penalties, T = 100: times faster", rounds, 100
    )


def cold() -> Iterator[Row]:
    cases = (
        ("dairy", dairy(), penalties_of("dairy")),
        ("indices", indices()[:500, :2], INDEX_PENALTIES),
    )
    for name, x, penalties in cases:
        rows = [
            faster(
                f"WPF, cold, T = {len(x)}: times faster at the worst penalty, {penalty:g}",
                conic_time(name, len(x), penalty, x.shape[1]),
                timed(partial(solve_wpf, x, penalty))[0],
                20,
            )
            for penalty in penalties
        ]
        yield min(rows, key=lambda row: row.figure)


def prefixes() -> Iterator[Row]:
    for columns in (1, 2, 4):
        x, rows = indices()[:, :columns], []
        for penalty in INDEX_PENALTIES:
            seconds, (last,) = timed(partial(deque, rolling_wpf(x, penalty), 1))
            check_equal(last.weights, solve_wpf(x, penalty).weights, 1e-9)
            case = f"WPF, 2,000 prefixes, {columns} columns, worst penalty {penalty:g}: solves"
            rows.append(within(case, seconds, conic_time("indices", 500, penalty, columns), 2))
        yield max(rows, key=lambda row: row.figure)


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


CASES = [warm_origins, sliding, along_penalties, cold, prefixes, long_history]
