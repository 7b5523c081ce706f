import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from wpfmodels.stats import diebold_mariano, model_confidence_set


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


def test_dm_has_about_its_nominal_size():
    losses = correlated(np.random.default_rng(0), (250, 2, 2000)).T
    assert 0.04 < np.mean([diebold_mariano(*pair).pvalue < 0.05 for pair in losses]) < 0.075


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
