import json

import numpy as np
import pandas as pd
import pytest

from examples import WEIGHED, data_for, sweep_for
from storage import InputError
from support import cells_of, drifting, run, sweep_of


def ml_poly(offers, slope, delay):
    """(offer, origin) to the mix at each origin, from the paper's definition."""
    regret, squares, mixed = np.zeros(len(offers)), np.zeros(len(offers)), []
    for t in range(offers.shape[1]):
        if t >= delay:
            instant = slope(t - delay, mixed[t - delay]) * (mixed[t - delay] - offers[:, t - delay])
            regret, squares = regret + instant, squares + instant**2
        weights = np.where(regret > 1e-9, regret / np.maximum(squares, 1e-300), 0)
        mixed.append(np.average(offers[:, t], weights=weights if weights.any() else None))
    return np.array(mixed)


@pytest.mark.parametrize("lead", [1, 3])
def test_two_levels_of_ml_poly_on_final_costs(tmp_path, lead):
    frame, sweep = drifting(70, 1), sweep_of(problem={"lead_time": lead})
    sweep["methods"]["blend"] = {"model": "blend", "of": ["window", "smoothing"]}
    run(sweep, tmp_path / "cube", frame)
    demand = frame.a.rolling(lead).sum().values[13 + lead :]

    def slope(t, order):
        return (order > demand[t]) - 0.8

    offers = [
        cells_of(tmp_path / "cube", n).decision.values[0, ..., 0] for n in ("window", "smoothing")
    ]
    wanted = ml_poly(np.array([ml_poly(own, slope, lead) for own in offers]), slope, lead)
    np.testing.assert_allclose(cells_of(tmp_path / "cube", "blend").decision.values.ravel(), wanted)
    assert not (tmp_path / "cube/methods/blend").exists()


@pytest.mark.parametrize("problem", WEIGHED)
def test_a_blend_of_one_is_that_method(tmp_path, problem):
    sweep = sweep_for(problem, ["saa", "blend"])
    summary = pd.DataFrame(run(sweep, tmp_path / "cube", data_for(problem)).summary)
    scores = summary.groupby("method").score.apply(list)
    assert scores["blend"] == pytest.approx(scores["saa"])


def test_a_blend_leaves_a_bad_method_and_shows_it(cli):
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=300).cumsum()})
    methods = {name: {"model": name} for name in ("naive", "saa", "blend")}
    result = run(sweep_of("forecast", methods, backtest={"train": 100}), "cube", frame)
    naive, saa, blend = (record["score"] for record in result.summary)
    assert blend < 1.05 * naive < 0.5 * saa

    def rows(*arguments):
        return pd.DataFrame(json.loads(cli(*arguments, "cube", "--format", "json").out))

    shares = rows("query", "--weights", "--method", "blend").pivot(index="origin", columns="member")
    assert shares.weight.sum(axis=1).values == pytest.approx(1)
    assert shares.weight.naive.iloc[0] == 0.5
    assert shares.weight.naive.iloc[-50:].mean() > 0.9
    coming = rows("forecast").set_index("method").value
    assert coming["blend"] == pytest.approx(shares.weight.iloc[-1] @ coming[["naive", "saa"]])
    costs = rows("query", "--method", "blend", "--from", 100, "--reduce", "mean")
    assert costs.cost.item() == pytest.approx(blend)


@pytest.mark.parametrize(
    ("kind", "methods", "message"),
    [
        ("newsvendor", {"b": {"model": "blend"}}, "must mix other methods"),
        (
            "newsvendor",
            {"s": {"model": "saa"}, "b": {"model": "blend", "of": "t"}},
            "no method 't'",
        ),
        ("regimes", {"h": {"model": "hmm"}, "b": {"model": "blend"}}, "does not serve"),
    ],
)
def test_a_blend_that_cannot_be_made(tmp_path, kind, methods, message):
    with pytest.raises(InputError, match=message):
        run(sweep_of(kind, methods), tmp_path / "cube", drifting())
