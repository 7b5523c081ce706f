import itertools
import signal

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from wpfmodels import rolling_wpf, solve_wpf, wpf_path
from wpfmodels.weighting.base import Observations
from wpfmodels.wpf import active_set, batch, geometry, solver
from wpfmodels.wpf.certificate import certify
from wpfmodels.wpf.model import WPF

EXAMPLE = [6.13, 7.85, 6.47, 4.91, 5.54, 7.13]
SCIPY = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}
KINDS = ["normal", "walk", "counts", "duplicates", "constant"]


def case(seed):
    """Data, a penalty and options; the seeds go through every kind, scale and length."""
    random = np.random.default_rng(seed)
    kind, scale = KINDS[seed % 5], [1, 1e-8, 1e8][seed % 3]
    size = [1, 2, 7, 16, 25, 25, 40][seed % 7]
    x = random.normal(size=(size, random.choice([1, 1, 3])))
    x = {
        "normal": x,
        "walk": x.cumsum(axis=0),
        "counts": random.poisson(3, x.shape),
        "duplicates": x[random.integers(size // 3 + 1, size=size)],
        "constant": 0 * x + 7,
    }[kind]
    options = {
        "metric": random.choice(list(SCIPY)),
        "groups": np.sort(random.integers(size // 3 + 1, size=size)) if seed % 4 == 0 else None,
        "stickiness": random.choice([0, 0, 0.5]) * scale,
        "max_history": int(random.integers(1, size + 1)) if random.random() < 0.25 else None,
    }
    return x * scale, random.choice([0, 0.3, 1, 2, 5, 10, 40, np.inf]) / scale, options


def test_example_1():
    forwards = solve_wpf(EXAMPLE, 4, "l2")
    assert forwards.objective == pytest.approx(-8.7052, abs=5e-5)
    assert forwards.weights == pytest.approx([0, 0.275, 0.021, 0, 0.325, 0.379], abs=5e-4)
    assert forwards.components.tolist() == [0, 1, 0, 2, 2, 0]
    backwards = solve_wpf(EXAMPLE[::-1], 4, "l2")
    assert backwards.weights[::-1] == pytest.approx([0.4, 0.275, 0, 0.325, 0, 0], abs=5e-4)
    assert backwards.weights[::-1] == pytest.approx(forwards.initial_weights)


@pytest.mark.parametrize("seed", range(8))
def test_proposition_4(seed):
    x, penalty = np.random.default_rng(seed).normal(size=(30, 2)), 6
    solution, apart = solve_wpf(x, penalty), cdist(x, x, "cityblock")
    flows = solution.flows.toarray()
    level = len(x) - penalty * (flows * apart).sum()
    longest = np.zeros(len(x))
    for j in range(len(x)):
        longest[j] = max((longest[i] + apart[i, j] for i in np.flatnonzero(flows[:, j])), default=0)
    for label in set(solution.components):
        inside = solution.components == label
        low, high = inside.sum() / (level + penalty * longest[inside].max()), inside.sum() / level
        assert low - 1e-12 <= solution.weights[inside].sum() <= high + 1e-12


@pytest.mark.parametrize("seed", range(105))
def test_agrees_with_the_conic_solver(seed):
    x, penalty, options = case(seed)
    ours, conic = solve_wpf(x, penalty, **options), solve_wpf(x, penalty, solver="conic", **options)
    assert (ours.status, conic.status) == ("optimal", "conic")
    assert ours.gap <= 1e-8 * len(x)
    assert ours.objective == pytest.approx(conic.objective, abs=1e-5 * len(x))
    assert ours.weights == pytest.approx(conic.weights, abs=1e-3)
    assert ours.masses == pytest.approx(ours.weights + ours.flows.sum(axis=1), abs=1e-12)
    assert ours.initial_weights.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(210))
def test_warm_equals_cold(seed):
    x, penalty, options = case(seed)
    for stop, warm in enumerate(rolling_wpf(x, penalty, **options), 1):
        groups = None if options["groups"] is None else options["groups"][:stop]
        cold = solve_wpf(x[:stop], penalty, **{**options, "groups": groups})
        assert warm.status == "optimal"
        assert warm.weights == pytest.approx(cold.weights, abs=1e-9)
    for factors in ([4, 2, 1.3, 1], [0.3, 0.6, 1]):
        along = wpf_path(x, [penalty * factor for factor in factors], **options)[-1]
        assert along.weights == pytest.approx(warm.weights, abs=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_ties_favour_the_latest(seed):
    """Against a linear program over all flows with the optimal masses and cost."""
    x, size = np.random.default_rng(seed).poisson(3, 14), 14
    solution = solve_wpf(x, 2 + seed % 4)
    arcs = [(i, j) for i, j in itertools.combinations(range(-1, size + 1), 2) if j - i <= size]
    tail, head = np.array(arcs).T
    cost = np.where((tail >= 0) & (head < size), abs(x[tail] - x[head % size]), 0)
    balance = np.vstack(
        [head == np.arange(size)[:, None], tail == np.arange(size)[:, None], tail < 0, cost]
    )
    spent = (solution.flows.toarray() * abs(x[:, None] - x)).sum()
    totals = [*solution.masses, *solution.masses, 1, spent]
    best = linprog(-1.0 * (head == size) * 1.5**tail, A_eq=balance, b_eq=totals).x
    assert solution.weights == pytest.approx(best[head == size], abs=1e-6)


def test_extreme_penalties():
    assert solve_wpf(EXAMPLE, 0).weights.tolist() == pytest.approx([0, 0, 0, 0, 0, 1])
    assert solve_wpf(EXAMPLE, np.inf).weights == pytest.approx(np.full(6, 1 / 6))
    assert solve_wpf([1, 2, 1], np.inf).weights == pytest.approx([0, 1 / 3, 2 / 3])
    assert solve_wpf(EXAMPLE, 0, groups=list("aaaabb")).weights[4:] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("metric", SCIPY)
def test_a_users_distances(metric):
    x = np.random.default_rng(1).poisson(2, (30, 3))
    apart, expected = cdist(x, x, SCIPY[metric]), solve_wpf(x, 3, metric, stickiness=0.2).weights
    for given in (
        solve_wpf(x, 3, apart, stickiness=0.2),
        solve_wpf(apart + 0.2 * (apart > 0), 3, "precomputed"),
        solve_wpf(x, 3, lambda a, b: cdist([a], [b], SCIPY[metric])[0, 0], stickiness=0.2),
    ):
        assert given.weights == pytest.approx(expected, abs=1e-9)


def test_max_history_is_a_solve_on_the_latest():
    x = np.random.default_rng(2).normal(size=60)
    *_, last = rolling_wpf(x, 5, start=10, max_history=20)
    assert last.weights == pytest.approx([0] * 40 + [*solve_wpf(x[40:], 5).weights], abs=1e-9)
    assert (last.components[:40] == -1).all()
    assert last.components[40:].min() == 0


def test_long_histories_need_no_table(monkeypatch):
    x = np.random.default_rng(3).normal(size=(300, 2))
    expected = solve_wpf(x, 50, "l2").weights
    monkeypatch.setattr(geometry, "MAX_TABLE_WIDTH", 10)
    assert solve_wpf(x, 50, "l2").weights == pytest.approx(expected, abs=1e-9)


def test_the_gap_bounds_a_poor_flow():
    shape, _ = geometry.make_geometry(EXAMPLE, "l1", None, 0, None)
    geometry.tabulate(shape, 0, 0, 6)
    every, end = np.arange(6), np.full(6, 6)
    alone = np.append(end, every), np.append(every, end), np.full(12, 1 / 6)
    objective, gap = certify(shape, 0, 6, 4.0, *alone, np.zeros(6))
    assert gap >= solve_wpf(EXAMPLE, 4).objective - objective > 1


@pytest.fixture
def batches(monkeypatch):
    """The number of origins that each call of the main kernel finishes."""
    counts, optimise = [], batch.optimise_origins

    def counting(*arguments):
        result = optimise(*arguments)
        counts.append(result[0])
        return result

    monkeypatch.setattr(batch, "optimise_origins", counting)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize("readings", [1, 3])
@pytest.mark.parametrize("max_history", [None, 20])
@pytest.mark.parametrize("kind", ["normal", "counts"])
def test_a_block_equals_origin_by_origin(batches, kind, max_history, readings):
    random = np.random.default_rng(5)
    shape = 200, readings
    rows = random.normal(size=shape) if kind == "normal" else 1.0 * random.poisson(3, shape)
    pooled = (rows.reshape(-1, 1), np.full(len(rows), readings)) if readings > 1 else ()
    data, memo = Observations(rows, *pooled), {}
    origins = np.r_[2:40, 40:140:2, 140:201:15]
    for penalty in (0, 5, 8, np.inf):  # 8 starts from the flow that 5 left in the memo
        model = WPF(penalty=penalty, max_history=max_history, relative=True)
        block = list(model.weigh_origins(data, origins, memo))
        for known, estimate in zip(origins, block, strict=True):
            (alone,) = model.weigh_origins(data, np.array([known]), {})
            np.testing.assert_allclose(estimate.values, alone.values, rtol=0, atol=1e-9)
            assert estimate.gap <= 1e-8 * known * readings
            assert not estimate.fallback
    assert max(batches) > 5


def test_a_batch_keeps_the_distances_that_its_certificates_need(monkeypatch, batches):
    monkeypatch.setattr(geometry, "SPARE_ROWS", 3)
    monkeypatch.setattr(solver.Solver, "_rescue", None)
    x = np.random.default_rng(6).normal(size=80)
    objectives = [solution.objective for solution in rolling_wpf(x, 5, 20, max_history=20)]
    assert objectives == pytest.approx([solve_wpf(x[k : k + 20], 5).objective for k in range(61)])
    assert max(batches) == 4


@pytest.mark.parametrize("limit", ["BATCH_ARCS", "WORK_PER_CALL"])
def test_a_batch_that_runs_out_takes_up_again(monkeypatch, limit):
    x = np.random.default_rng(7).poisson(3, 60)
    expected = [solve_wpf(x[:stop], 2).weights for stop in range(1, 61)]
    monkeypatch.setattr(solver, limit, 1)
    monkeypatch.setattr(solver.Solver, "_rescue", None)
    for solution, weights in zip(list(rolling_wpf(x, 2)), expected, strict=True):
        assert solution.weights == pytest.approx(weights, abs=1e-9)
        assert solution.masses == pytest.approx(weights + solution.flows.sum(axis=1), abs=1e-9)


@pytest.mark.parametrize("careful_works", [True, False])
def test_a_failed_certificate_within_a_batch_falls_back(monkeypatch, careful_works):
    x, optimise = np.random.default_rng(4).poisson(4, 120), batch.optimise_origins
    expected, places = list(rolling_wpf(x, 3, 20, max_history=20)), []

    def spoil_origin_25(*arguments):
        *_, recorded, _, _, stops, _, careful, _ = arguments
        count, outcome, steps = optimise(*arguments)
        for k in np.flatnonzero(stops[:count] == 25):
            places.append((k, count))
            if not (careful and careful_works):
                recorded.flow[recorded.first[k] : recorded.first[k + 1]] *= 1.01
        return count, outcome, steps

    monkeypatch.setattr(batch, "optimise_origins", spoil_origin_25)
    for solution, right in zip(rolling_wpf(x, 3, 20, max_history=20), expected, strict=True):
        conic = len(solution.weights) == 25 and not careful_works
        assert solution.status == ("fallback" if conic else "optimal")
        assert solution.weights == pytest.approx(right.weights, abs=1e-3 if conic else 1e-9)
    (place, count), retry = places
    assert 0 < place < count - 1
    assert retry == (0, 1)


def test_a_solve_that_never_finishes_falls_back(monkeypatch):
    expected = solve_wpf(EXAMPLE, 4).weights
    monkeypatch.setattr(batch, "optimise_origins", lambda *_: (0, active_set.UNFINISHED, 1000))
    solution = solve_wpf(EXAMPLE, 4)
    assert solution.status == "fallback"
    assert solution.weights == pytest.approx(expected, abs=1e-3)


def test_a_signal_is_served_within_a_long_block(batches):
    data, origins = (
        Observations(np.random.default_rng(8).normal(size=(20_000, 1))),
        np.arange(300, 20_000),
    )
    estimates = WPF(penalty=10, max_history=300).weigh_origins(data, origins, {})
    next(estimates)
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)  # of this process's work, not of the clock
        with pytest.raises(KeyboardInterrupt):
            sum(1 for _ in estimates)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
    assert sum(batches) < len(origins) / 2
    assert max(batches) <= batch.MAX_ORIGINS


def test_large_origins_return_to_python_one_by_one(monkeypatch, batches):
    monkeypatch.setattr(solver, "BATCH_ARCS", 10**6)
    list(rolling_wpf(np.random.default_rng(9).normal(size=3005), np.inf, 3000))
    assert batches == [1] * 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, np.nan]}, "row 1"),
        ({"x": []}, "empty"),
        ({"penalty": -1}, "penalty"),
        ({"penalty": np.nan}, "penalty"),
        ({"metric": "l3"}, "unknown"),
        ({"metric": np.ones((2, 2))}, "3 by 3"),
        ({"metric": -np.ones((3, 3))}, "negative"),
        ({"groups": [0, 1, 0]}, "sort"),
        ({"groups": [0]}, "one label"),
        ({"stickiness": -1}, "stickiness"),
        ({"solver": "magic"}, "unknown"),
        ({"max_history": 0}, "max_history"),
        ({"x": np.arange(1001), "solver": "conic"}, "at most 1000"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_wpf(**{"x": [1, 2, 3], "penalty": 1, **arguments})
