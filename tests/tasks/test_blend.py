import json
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

from examples import BLENDED, data_for, sweep_for
from storage import InputError
from support import cells_of, drifting, run, sweep_of
from wpfmodels.rules.blend import Feedback, Loss, mix


def ml_poly(offers, slope, delay, unit=10**20):
    """Mix (offer, origin) by the paper's ML-Poly, whose rate is 1 / (1 + sum of squared regrets).

    The linearised losses are multiplied by `unit`. The blend leaves out the 1, so it must be the
    limit as `unit` grows. The sums are taken anew at each origin, to 80 digits.
    """
    losses, mixed = [], []
    with localcontext(prec=80):
        for t, offered in enumerate(np.vectorize(Decimal)(offers.T)):
            regrets = np.array([ours - theirs for ours, theirs in losses[: max(t + 1 - delay, 0)]])
            rates = 1 / (1 + (regrets**2).sum(axis=0))
            weights = rates * np.maximum(regrets.sum(axis=0), 0)
            weights = weights if np.any(weights) else np.ones(len(offers), object)
            mixed.append(weights @ offered / weights.sum())
            if t + delay < offers.shape[1]:
                gradient = unit * Decimal(slope(t, float(mixed[t])))
                losses.append((gradient * mixed[t], gradient * offered))
    return np.array(mixed, float)


def mix_under_squared_loss(offers, outcomes):
    """Return the blend's mix and shares, for offers as (offer, origin)."""
    feedback = Feedback(int(Loss.SQUARED), outcomes[:, None], np.ones(1), np.ones(1))
    mixed, shares = mix(offers[:, :, None], feedback, np.arange(len(outcomes)))
    return mixed[:, 0], shares


def test_the_first_weights_go_as_one_over_the_regret():
    offers = np.array([[90.0, 90], [100, 100], [112, 112]])
    shares = mix_under_squared_loss(offers, np.array([90.0, 90]))[1]
    # The equal mix is 302 / 3, which the first two offers undercut by 32 / 3 and 2 / 3.
    np.testing.assert_allclose(shares, [[1 / 3, 1 / 3, 1 / 3], [1 / 17, 16 / 17, 0]])


def test_the_blend_is_free_of_scale_where_the_papers_rate_is_not():
    random = np.random.default_rng(0)
    offers, outcomes = random.normal(size=(3, 40)), random.normal(size=40)

    def slope(t, forecast):
        return forecast - outcomes[t]

    limit = ml_poly(offers, slope, 1)
    assert abs(ml_poly(offers, slope, 1, unit=1) - limit).max() > 0.1
    for scale in (1e-6, 1, 1e6):
        mixed = mix_under_squared_loss(scale * offers, scale * outcomes)[0]
        np.testing.assert_allclose(mixed / scale, limit)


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
    wanted = ml_poly(np.array([ml_poly(offer, slope, lead) for offer in offers]), slope, lead)
    np.testing.assert_allclose(cells_of(tmp_path / "cube", "blend").decision.values.ravel(), wanted)
    assert not (tmp_path / "cube/methods/blend").exists()


@pytest.mark.slow
@pytest.mark.parametrize("problem", BLENDED)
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
