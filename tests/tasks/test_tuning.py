import numpy as np
import pandas as pd
import pytest

from support import drifting, group, run, sweep_of
from tasks.reduce.choose import best, rolling_scores
from tasks.sweep.grids import expand
from wpfmodels.scoring import Scoring


def test_rolling_tuning_against_a_plain_loop(tmp_path):
    run(sweep_of(), tmp_path / "cube", drifting(60))
    costs = group(tmp_path / "cube", "methods/wpf").cost[0]
    tuned = group(tmp_path / "cube", "summary").sel(method_name="wpf", series="all")
    for k in range(8, costs.sizes["origin"]):
        penalty = costs[:, k - 6 : k].mean("origin").round(9).idxmin().item()
        now = tuned.sel(origin=costs.origin[k])
        assert now.tuned_penalty == penalty
        np.testing.assert_equal(now.cost.item(), costs.sel(penalty=penalty)[k].item())
    assert len(set(tuned.tuned_penalty.values)) > 1


def test_a_failed_origin_leaves_the_settings_comparable(tmp_path):
    (tmp_path / "marker").touch()
    touchy = {"model": "faulty:Touchy", "marker": str(tmp_path / "marker"), "power": [0, 1, 30]}
    rising = pd.DataFrame({"x": np.arange(45.0) ** 2})
    result = run(sweep_of(methods={"own": touchy}), tmp_path / "cube", rising)
    assert result.failed == 1
    assert set(group(tmp_path / "cube", "summary").tuned_power.values.ravel()) == {30}
    assert any("origins that they share" in note for note in result.notes)


@pytest.mark.parametrize("aversion", [0, 0.9])
def test_rolling_scores_are_on_shared_origins(aversion):
    random, scoring = np.random.default_rng(0), Scoring(risk_aversion=aversion, tail=0.3)
    costs = random.normal(size=(3, 4, 40))
    costs[0, :, 11] = costs[1, 2, 20] = costs[2, 0] = np.nan
    costs[1, 1, 3] = 1e30
    scores = rolling_scores(scoring, costs, np.ones((3, 4), bool), np.arange(1, 41), 7)
    assert np.isinf(scores[2, 0]).all()
    for s, stop in np.ndindex(3, 40):
        window = pd.DataFrame(costs[s, s // 2 :, max(stop - 6, 0) : stop + 1]).dropna(axis=1)
        assert scores[s, s // 2 :, stop] == pytest.approx(
            scoring.losses(window.values).mean(axis=1)
        )


def test_ex_post_tuning_pools_replications(tmp_path):
    data = {"generator": "multimodal", "replications": 12, "periods": 31, "modes": [1, 2]}
    result = run(
        sweep_of(data=data, backtest={"origins": [30], "train": 30, "tuning": "ex_post"}),
        tmp_path / "cube",
    )
    costs = group(tmp_path / "cube", "methods/window").cost.values.reshape(2, 12, 2)
    scores = [record["score"] for record in result.summary if record["method"] == "window"]
    assert scores == pytest.approx(costs.mean(axis=1).min(axis=1))


def test_ties_go_to_the_first_and_phases_go_in_turn():
    everything = np.ones(4, bool)
    assert best(np.array([[2.0], [1 + 1e-13], [1], [3]]), everything, {"a": 4}, []) == [1]
    scores, shape = np.array([[5.0], [1], [4], [3]]), {"a": 2, "b": 2}
    assert best(scores, everything, shape, []) == [1]
    assert best(scores, everything, shape, [["a"], ["b"]]) == [3]


@pytest.mark.parametrize(
    ("given", "whole", "values"),
    [
        ({"start": 0.1, "stop": 0.3, "step": 0.1}, False, [0.1, 0.2, 0.3]),
        ({"start": 1, "stop": 100, "num": 5, "scale": "log"}, True, [1, 4, 10, 32, 100]),
        ([0, {"start": 1, "stop": 2, "num": 3}, np.inf], False, [0, 1, 1.5, 2, np.inf]),
    ],
)
def test_ranges(given, whole, values):
    assert expand(given, "key", whole) == values


def test_counts_fractions_and_dates_agree(tmp_path):
    results = [
        run(sweep_of(backtest={"train": train}), tmp_path / str(k), drifting()).summary
        for k, train in enumerate([22, 0.56, "2016-10", "2016-10-01"])
    ]
    assert results[0][0]["periods"] == 18
    assert results[1:] == results[:1] * 3
