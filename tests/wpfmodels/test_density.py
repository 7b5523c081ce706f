import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from wpfmodels import TDX
from wpfmodels.density.basis_model import TDXModel
from wpfmodels.density.edd import EDD, Dynamics
from wpfmodels.density.likelihood import Likelihood, ilr_basis
from wpfmodels.density.reference import skew_normal_mixture, smoothed_histograms
from wpfmodels.generators.skew_normal import STREAMS, SkewNormal
from wpfmodels.problems.density import Density


def stream(seed=0, size=600):
    random = np.random.default_rng(seed)
    t = random.integers(12, size=size) / 11
    return random.normal(3 * (random.random(size) < 0.2 + 0.5 * t), 0.8).round(1), t


def test_derivatives_against_finite_differences():
    likelihood = Likelihood(*stream(), np.linspace(-1, 4, 5), 0.7, 2, 1.5, 0.3)
    point = np.random.default_rng(1).normal(size=12)
    _, gradient, hessian = likelihood(point.reshape(3, 4))
    assert gradient == pytest.approx(
        optimize.approx_fprime(point, lambda p: likelihood(p.reshape(3, 4))[0], 1e-7), abs=1e-3
    )
    assert hessian == pytest.approx(
        optimize.approx_fprime(point, lambda p: likelihood(p.reshape(3, 4))[1], 1e-7), abs=1e-3
    )


def test_the_objective_is_the_papers():
    x, t = stream()
    fitted = TDX(6, 0.6, 2, 0.5, 0.2).fit(x, t)
    shares = special.softmax(np.vander(t, 3, True) @ fitted.coef_.T @ ilr_basis(6).T, axis=1)
    density = (shares * stats.norm.pdf(x[:, None], fitted.centers_, 0.6)).sum(axis=1)
    assert fitted.pdf(x, t) == pytest.approx(density)
    assert fitted.weights(t) == pytest.approx(shares)
    penalty = 0.5 * (fitted.coef_[:, 1:] ** 2).sum()
    assert fitted.objective_ == pytest.approx(0.5 ** ((1 - t) / 0.2) @ np.log(density) - penalty)


def test_the_beijing_case(data):
    pm = pd.read_csv(data / "beijing-pm25.csv", index_col=0, parse_dates=True).iloc[:, 0]
    t = np.asarray((pm.index.year - 2010) * 12 + pm.index.month - 1) / 59
    kept = (pm > 0) & (t >= 0.5) & (t < 0.8)
    assert kept.sum() == 12753
    assert -8029.82 <= TDX(12, 0.4, 2, 1, 0.1).fit(np.log(pm[kept]), t[kept]).objective_ < -8029.7


@pytest.mark.parametrize("when", [0.5, 1.3, 1e6])
def test_densities_integrate_to_one_despite_outliers(when):
    x, t = stream()
    x[:2] = 1e9, -1e4
    fitted, grid = TDX(order=3).fit(x, t), np.linspace(-10, 15, 5001)
    assert np.trapezoid(fitted.pdf(grid, when), grid) == pytest.approx(1, abs=1e-9)
    assert np.isfinite([fitted.objective_, fitted.logpdf(1e9, when)]).all()
    levels = np.array([1e-6, 0.1, 0.5, 0.99])
    assert fitted.cdf(fitted.quantiles(levels, when), when) == pytest.approx(levels, abs=1e-10)


def test_timestamps_run_from_zero_to_one():
    x, t = stream()
    stamps = pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(np.round(110 * t), "D")
    dated = TDX(half_life=dt.timedelta(days=22)).fit(x, stamps)
    numbered = TDX(half_life=0.2).fit(x, t)
    assert dated.pdf([0, 3], stamps.min() + pd.Timedelta(days=121)) == pytest.approx(
        numbered.pdf([0, 3], 1.1), rel=1e-4
    )
    with pytest.raises(ValueError, match="kind"):
        dated.pdf(0, 1.1)


def test_degenerate_input_has_a_defined_answer():
    x, t = stream()
    still = TDX().fit(x, 0 * t)
    assert still.pdf(1, 9) == pytest.approx(
        TDX(order=0, half_life=np.inf).fit(x, t).pdf(1, 0), rel=1e-4
    )
    assert TDX().fit(0 * x + 4, t).quantiles([0.01, 0.99], 2) == pytest.approx(4, abs=1e-4)
    with pytest.raises(ValueError, match="equal vectors"):
        TDX().fit(x, t[1:])


def test_warm_starts_are_nearly_as_good_and_ignore_the_block():
    series = SkewNormal(periods=24, readings=60).draw(np.random.default_rng(0))

    def costs(origins, **settings):
        return Density().evaluate(TDXModel(**settings), series, np.array(origins), {})["cost"][:, 0]

    warm = costs(range(15, 23))
    assert warm[-3:].tolist() == costs([20, 21, 22]).tolist()
    assert warm == pytest.approx(costs(range(15, 23), restart_every=1), abs=0.01)


def test_edd_against_the_plain_kernel_sums():
    samples = np.sort(np.random.default_rng(2).normal(0.2 * np.arange(6)[:, None], 1, (6, 30)))
    gram = np.exp(-0.5 * ((samples[:, None, :, None] - samples[:, None]) / 0.5) ** 2).mean(
        axis=(2, 3)
    )
    dynamics, x = Dynamics(samples, np.full(6, 30), 0.5, 0.01), np.linspace(-8, 9, 2001)
    assert dynamics.gram == pytest.approx(gram, abs=1e-7)
    beta = np.linalg.solve(gram[:-1, :-1] + 0.01 * np.eye(5), gram[:-1, -1])
    plain = np.maximum(stats.norm.pdf(x[:, None, None], samples[1:], 0.5).mean(axis=2) @ beta, 0)
    densities = np.exp(dynamics.log_density(0, x, np.array([1, 200])))
    assert densities[0] == pytest.approx(plain / np.trapezoid(plain, x), abs=1e-3)
    assert np.trapezoid(densities, x) == pytest.approx([1, 1], abs=2e-3)


def test_edd_scores_outliers_and_constant_data():
    series = SkewNormal(periods=6, readings=20).draw(np.random.default_rng(0))
    series.values[[1, 5], -1] = 1e7, 1e9
    assert np.isfinite(
        Density().evaluate(EDD(bandwidth=0.2), series, np.array([5]), {})["cost"]
    ).all()
    series.values[:] = 3
    assert Density().evaluate(EDD(), series, np.array([5]), {})["degenerate"].all()


@pytest.mark.parametrize("name", STREAMS)
def test_streams_follow_their_truth(name):
    series = SkewNormal(stream=name, readings=3000).draw(np.random.default_rng(0))
    x = np.linspace(0, 12, 1201)
    for t in (0, -1):
        parts = series.truth[t].reshape(-1, 4)
        density = sum(w * stats.skewnorm.pdf(x, a, at, scale) for w, at, scale, a in parts)
        assert skew_normal_mixture(series.truth[t], x) == pytest.approx(density)
        assert np.trapezoid(density, x) == pytest.approx(1, abs=1e-4)
        assert np.searchsorted(series.values[t], x) / 3000 == pytest.approx(
            density.cumsum() / 100, abs=0.03
        )


def test_the_histogram_baseline_is_near_the_density():
    x = np.linspace(-6, 6, 200)
    baseline = smoothed_histograms(np.random.default_rng(0).normal(size=20000))(x)
    assert baseline == pytest.approx(stats.norm.pdf(x), abs=0.015)
