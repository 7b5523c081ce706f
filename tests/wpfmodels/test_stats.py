import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from wpfmodels.stats import cosine, diebold_mariano, model_confidence_set


def correlated(random, shape):
    return signal.lfilter([1], [1, -0.2], random.normal(size=shape), axis=0)


@pytest.mark.parametrize(
    ("size", "lag", "used"), [(50, None, 3), (243, None, 4), (80, 0, 0), (80, 9, 9)]
)
def test_dm_agrees_with_statsmodels(size, lag, used):
    a, b = correlated(np.random.default_rng(size), (size, 2)).T
    options = {"maxlags": used, "use_correction": False}
    fit = sm.OLS(a - b, np.ones(size)).fit(cov_type="HAC", cov_kwds=options)
    test = diebold_mariano(a, b, lag)
    assert (test.statistic, test.pvalue, test.lag) == pytest.approx(
        (*fit.tvalues, *fit.pvalues, used)
    )


def test_the_small_sample_correction_gives_students_test():
    a, b = np.random.default_rng(0).normal(size=(2, 12))
    assert diebold_mariano(a, b, 0, small_sample=True).pvalue == pytest.approx(
        stats.ttest_rel(a, b).pvalue
    )
    assert diebold_mariano(a, b, horizon=8).lag == 7


def test_the_unweighted_variance_is_that_of_r():
    a, b = correlated(np.random.default_rng(3), (60, 2)).T
    covariances = sm.tsa.acovf(a - b, nlag=3)
    plain = (a - b).mean() / np.sqrt((2 * covariances.sum() - covariances[0]) / 60)
    test = diebold_mariano(a, b, horizon=4, small_sample=True, variance="acf")
    assert test.statistic == pytest.approx(plain * np.sqrt((61 - 8 + 12 / 60) / 60))
    assert test.pvalue == pytest.approx(2 * stats.t.sf(abs(test.statistic), 59))
    jagged = b + np.arange(60) % 2
    assert diebold_mariano(jagged, b, horizon=2, variance="acf") == diebold_mariano(jagged, b, 0)


def test_the_cosine_test_on_independent_occasions_is_students():
    a = np.r_[np.arange(-5, 6), 0] + 1.5  # with no skew
    comparison = cosine.contrast(a, 0 * a, cosine.term_count(12, independent=True))
    assert (comparison.statistic, comparison.pvalue) == pytest.approx(stats.ttest_1samp(a, 0)[:2])


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_the_calibrated_tests_on_degenerate_losses(scale):
    a, b = scale * np.random.default_rng(0).normal(size=(2, 40))

    def kept(*losses):
        return cosine.confidence_set(np.array([losses]), 5, 20_000, 0)[0].tolist()

    assert kept(a) == [1]
    assert kept(a + scale, a, a) == [0, 1, 1]
    assert kept(0 * a, 0 * a) == [1, 1]
    assert kept(a, b, a, b) == 2 * kept(a, b)
    assert min(kept(a, b)) == pytest.approx(cosine.contrast(a, b, 5).pvalue, abs=0.01)
    assert cosine.contrast(a + scale, a, 5)[:2] == (np.inf, 0)
    assert cosine.contrast(a * (1 + 1e-13), a, 5)[:2] == (0, 1)
    assert cosine.best_of_many(a, np.array([a, a + scale]), 5, 1000, 0) == 1
    assert cosine.best_of_many(a, np.array([b, a - scale]), 5, 1000, 0) == 0


def test_dm_has_about_its_nominal_size():
    losses = correlated(np.random.default_rng(0), (250, 2, 2000)).T
    assert 0.04 < np.mean([diebold_mariano(*pair).pvalue < 0.05 for pair in losses]) < 0.075


@pytest.mark.slow
def test_the_mcs_has_about_its_nominal_coverage():
    random = np.random.default_rng(0)
    sets = np.array(
        [
            model_confidence_set(
                correlated(random, (250, 4)) + np.array([0, 0, 0, 1]), seed, replications=200
            ).included
            for seed in range(800)
        ]
    )
    assert 0.83 < sets[:, :3].all(axis=1).mean() < 0.94
    assert not sets[:, 3].any()


def test_degenerate_losses_have_defined_answers():
    a, b = np.random.default_rng(0).normal(size=(2, 40))
    assert diebold_mariano(a, a).pvalue == diebold_mariano(0 * a, 0 * a).pvalue == 1
    worse = diebold_mariano(a + 0.1, a)
    assert (worse.statistic, worse.pvalue) == (np.inf, 0)
    assert model_confidence_set(a).pvalues.tolist() == [1]
    assert model_confidence_set(np.c_[a + 1, a, a]).pvalues.tolist() == [0, 1, 1]
    alone = model_confidence_set(np.c_[a, b]).pvalues
    assert model_confidence_set(np.c_[a, b, a, b]).pvalues.tolist() == [*alone, *alone]


def test_the_mcs_takes_counts_that_tie():
    losses = np.array([np.roll([1, 0, 0, 0, 1, 0, 0, 1], k) for k in range(4)]).T
    assert model_confidence_set(losses).included.all()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_tests_ignore_units(scale):
    losses = np.random.default_rng(1).normal([0, 0.1, 0.5], size=(60, 3))
    assert model_confidence_set(losses * scale).pvalues == pytest.approx(
        model_confidence_set(losses).pvalues
    )
    assert diebold_mariano(*losses.T[:2] * scale).pvalue == pytest.approx(
        diebold_mariano(*losses.T[:2]).pvalue
    )


def test_too_little_or_bad_input_gets_a_reason():
    with pytest.raises(ValueError, match="at least 2 periods"):
        diebold_mariano([1], [2])
    with pytest.raises(ValueError, match="at least 3 periods"):
        model_confidence_set([[1, 2], [4, 3]])
    with pytest.raises(ValueError, match="row 1"):
        diebold_mariano([1, np.nan, 2], [1, 2, 3])
