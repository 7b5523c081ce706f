import tracemalloc

import arch.data.sp500
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_score

from wpfmodels import WKMeans, sliding_windows
from wpfmodels.generators.switching import Switching
from wpfmodels.problems.regimes import RegimeProblem
from wpfmodels.regimes.hmm import HMM
from wpfmodels.regimes.medians import presort
from wpfmodels.regimes.mkmeans import MKMeans
from wpfmodels.regimes.scores import accuracies, cluster_indices, mean_kernel, mmd_scores
from wpfmodels.regimes.windows import votes
from wpfmodels.regimes.wkmeans import WKMeansModel
from wpfmodels.series import Series


def mixed(seed=0, count=120):
    random = np.random.default_rng(seed)
    return random.normal(size=(count, 15)) * random.choice([1, 3, 9], (count, 1))


def test_windows_start_every_length_less_overlap():
    assert sliding_windows(range(9), 4, 2).tolist() == [[0, 1, 2, 3], [2, 3, 4, 5], [4, 5, 6, 7]]
    assert votes(np.array([0, 1, 1]), 4, 2, 9, 2).T.tolist() == [
        [1] * 4 + [0] * 5,
        [0, 0, 1, 1, 2, 2, 1, 1, 0],
    ]
    with pytest.raises(ValueError, match="overlap"):
        sliding_windows(range(9), 4, 4)


@pytest.mark.parametrize("seed", range(12))
def test_a_fit_is_a_fixed_point_under_scipys_distances(seed):
    windows, p = mixed(seed).round(seed % 3), 1 + seed % 2
    fitted = WKMeans(2 + seed % 4, p, seed).fit(windows)
    centres = fitted.cluster_centers_
    first = [
        [stats.wasserstein_distance(window, centre) for centre in centres] for window in windows
    ]
    distances = np.array(first) if p == 1 else cdist(np.sort(windows), centres) / np.sqrt(15)
    assert fitted.transform(windows) == pytest.approx(distances)
    assert distances[np.arange(120), fitted.labels_] == pytest.approx(distances.min(axis=1))
    assert fitted.inertia_ == pytest.approx((distances.min(axis=1) ** p).sum())
    for c, centre in enumerate(centres):
        assert centre == pytest.approx(
            (np.median if p == 1 else np.mean)(np.sort(windows[fitted.labels_ == c]), axis=0)
        )
    assert (np.diff(centres.var(axis=1)) > 0).all()


@pytest.mark.parametrize("step", [2.0**-52, 1e-7, 1, 1e200])
def test_presorting_is_exact_at_any_scale(step):
    rows = 1 + np.random.default_rng(0).integers(-400, 400, (500, 3)) * step
    rows[0] = -7
    order, _ = presort(rows)
    assert np.take_along_axis(rows.T, order, 1).tolist() == np.sort(rows.T).tolist()


def test_an_empty_cluster_is_refilled():
    windows = mixed()
    assert set(
        WKMeans(3, init=[windows[0], windows[0], windows[0] + 1e6]).fit(windows).labels_
    ) == {0, 1, 2}


@pytest.mark.parametrize("windows", [np.ones((9, 4)), [[1, 2], [2, 1], [3, 4]], [[1, 2]]])
def test_too_few_distinct_windows(windows):
    with pytest.raises(ValueError, match="distinct windows"):
        WKMeans(3).fit(windows)


@pytest.mark.parametrize("model", [WKMeansModel, MKMeans, HMM])
@pytest.mark.parametrize("mode", ["in_sample", "walk_forward"])
def test_constant_returns_are_one_degenerate_regime(model, mode):
    problem = RegimeProblem(mode=mode).with_truth_defaults(False)
    series = Series(np.full((80, 1), 0.1), np.arange(80.0))
    cell = problem.evaluate(model(), series, np.array([80 if mode == "in_sample" else 79]), {})
    assert (cell["regime"], cell["degenerate"]) == ([0], [True])
    assert cell["cost"] == pytest.approx([1 if mode == "in_sample" else 0], abs=1e-9)


def test_slices_see_a_change_of_correlation_alone():
    random, truth = np.random.default_rng(0), np.arange(200) % 2
    first, free = random.normal(size=(2, 200, 40))
    windows = np.stack([first, (1.6 * truth - 0.8)[:, None] * first + 0.6 * free], axis=2)
    assert abs((WKMeans().fit_predict(windows) == truth).mean() - 0.5) > 0.49
    assert abs((WKMeans().fit_predict(windows[:, :, 1]) == truth).mean() - 0.5) < 0.12


def test_autumn_2008_is_turbulent():
    returns = np.log(arch.data.sp500.load()["Adj Close"]).diff().dropna()
    labels, ends = WKMeans().fit_predict(sliding_windows(returns, 35, 28)), returns.index[34::7]
    assert labels[(ends >= "2008-09-20") & (ends <= "2008-12-31")].all()
    assert not labels[ends.year == 2017].any()


@pytest.mark.slow
@pytest.mark.parametrize(("process", "least"), [("gbm", 0.93), ("merton", 0.98)])
def test_accuracy_over_fifty_paths(process, least):
    scores = []
    for seed in range(50):
        path = Switching(process=process).draw(np.random.default_rng(seed))
        assert path.truth.sum() == 8820
        labels = WKMeans().fit_predict(sliding_windows(path.values[:, 0], 35, 28))
        scores.append(accuracies(votes(labels, 35, 7, len(path), 2), path.truth[:, 0])["accuracy"])
    assert np.mean(scores) >= least


def test_accuracies_count_votes():
    scores = accuracies(np.array([[2.0, 0], [1, 1], [0, 2], [0, 0]]), np.array([0, 1, 1, 1]))
    assert scores == pytest.approx({"accuracy": 5 / 6, "regime_on": 3 / 4, "regime_off": 1})


def test_indices_against_the_full_distance_matrix():
    windows = mixed()
    fitted, rows = WKMeans(3).fit(windows), np.sort(windows)
    labels, apart, centres = fitted.labels_, cdist(rows, rows, "cityblock"), fitted.cluster_centers_
    same = labels[:, None] == labels
    scatter = [cdist(rows[labels == c], centres[[c]], "cityblock").mean() for c in range(3)]
    ratios = np.add.outer(scatter, scatter) / (
        cdist(centres, centres, "cityblock") + np.diag([np.inf] * 3)
    )
    expected = {
        "silhouette": silhouette_score(apart, labels, metric="precomputed"),
        "davies_bouldin": ratios.max(axis=1).mean(),
        "dunn": apart[~same].min() / apart[same].max(),
    }
    assert cluster_indices(windows[:, :, None], labels) == pytest.approx(expected)
    kernel = np.exp(-cdist(windows[0, :, None], windows[1, :, None], "sqeuclidean") / 8).mean()
    assert mean_kernel(
        windows[:, :, None].copy(), np.array([0]), np.array([1]), 2.0
    ) == pytest.approx([kernel])
    mmd = mmd_scores(windows[:, :, None], labels, None)
    assert mmd["mmd_between"] > 2 * mmd["mmd_within"]


def test_scores_need_no_square_of_memory():
    windows, labels = mixed(count=6000)[:, :, None], np.arange(6000) % 2
    cluster_indices(windows[:9], labels[:9])
    tracemalloc.start()
    cluster_indices(windows, labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * windows.nbytes < 6000**2


def test_the_forecast_follows_the_transitions():
    history = np.array([[0.0, 1], [0, 9]])[[0, 0, 0, 1, 0, 0]]
    model = WKMeansModel()
    assert model.forecast(history, model.fit(history)) == pytest.approx([0, 3])
