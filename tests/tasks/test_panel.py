"""Many series: the leaderboard, tuning them together, and the verdict in words."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control, gmean

from storage import InputError
from support import DIRECT, assert_same_cube, drifting, group, run, sweep_of, write_sweep

METHODS = {
    "naive": {"model": "naive", "size": 2},
    "saa": {"model": "saa"},
    "window": {"model": "window", "size": [1, 3, 10, 30]},
}
KEYS = {"series": ["store", "item"]}


def panel():
    """Of unequal length and scale. One never sells, and one is a constant."""
    frames = {
        (store, f"0{k}"): 10.0**k * drifting(70, 1, 7 * k + ord(store))[2 * k : 70 - k]
        for store in "AB"
        for k in range(4)
    }
    frames["B", "none"], frames["B", "same"] = 0 * drifting(70, 1), 0 * drifting(60, 1) + 5
    return pd.concat(frames, names=["store", "item"])


def rows(cli, *arguments):
    return pd.DataFrame(json.loads(cli("summary", *arguments, "--format", "json").out))


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("panel") / "cube"
    run(sweep_of(methods=METHODS, data=KEYS), path, panel())
    return path


def test_the_leaderboard_against_its_definitions(cli, cube):
    each, board = rows(cli, cube), rows(cli, cube, "--overall").set_index("method")
    scores = each.pivot(index="series", columns="method", values="score")[board.index]
    assert board.total.values == pytest.approx(scores.sum().values)
    ratios = scores.div(scores.naive, axis=0).fillna(1).clip(0.01, 100)
    assert board.skill.values == pytest.approx(1 - gmean(ratios))
    assert board.win_rate.values == pytest.approx((3 - scores.rank(axis=1)).mean().values / 2)
    assert (board.total_low < board.total).all() and (board.total < board.total_high).all()
    assert board.mcs_pvalue[board.total.idxmin()] == 1
    for name, of_method in each[each.method != "naive"].groupby("method"):
        assert of_method.dm_adjusted_pvalue.values == pytest.approx(
            false_discovery_control(of_method.dm_pvalue)
        )
        significant = of_method[of_method.dm_adjusted_pvalue < 0.05].difference
        assert (board.better_in[name], board.worse_in[name]) == (
            sum(significant < 0),
            sum(significant > 0),
        )


def test_by_a_key_equals_those_series_alone(cli, cube):
    split = rows(cli, cube, "--by", "store").query("store == 'A'")
    alone = rows(cli, cube, "--overall", *(f"--series=A/0{k}" for k in range(4)))
    columns = ["total", "skill", "win_rate", "dm_pvalue", "mcs_pvalue"]
    pd.testing.assert_frame_equal(split[columns], alone[columns])
    assert rows(cli, cube, "--by", "item").item.iloc[0] == "00"
    assert "By store:" in cli("summary", cube, "--by", "store").out
    assert "Did you mean 'store'" in cli("summary", cube, "--by", "stor", code=2).err


def test_a_baseline_of_zero(cli):
    frame = pd.concat({k: 0 * drifting(50, 1) + k for k in (1, 2)}, names=["shop"]).assign(plan=2)
    methods = {"naive": {"model": "naive"}, "plan": {"model": "column", "column": "plan"}}
    run(sweep_of(methods=methods, data={"series": "shop"}), "cube", frame)
    plan = rows(cli, "cube", "--overall").iloc[1]
    assert (plan.total, plan.skill, plan.win_rate) == pytest.approx((1, 1 - 10, 0.25))


def test_errors_are_tested_on_each_series_own_scale(cli):
    results, frame = [], panel()
    for factor in (1, 1e-6):
        frame.loc["A", "a"] = factor * frame.loc["A", "a"].values
        run(sweep_of("forecast", METHODS, data=KEYS), "cube", frame, start_over=True)
        results.append(rows(cli, "cube", "--overall")[["skill", "scaled_loss", "dm_pvalue"]])
    pd.testing.assert_frame_equal(*results)


def test_portions_change_nothing(cli, cube, tmp_path, monkeypatch):
    whole = rows(cli, cube, "--overall", "--tune-by", "store")
    monkeypatch.setattr("tasks.reduce.results.PORTION_NUMBERS", 400)
    run(sweep_of(methods=METHODS, data=KEYS), "parts", panel())
    assert len(list(tmp_path.glob("parts/summary/cost/c.*"))) > 1
    assert_same_cube(cube, "parts")
    pd.testing.assert_frame_equal(rows(cli, "parts", "--overall", "--tune-by", "store"), whole)


def test_a_run_on_many_series_prints_the_leaderboard(cli, tmp_path):
    write_sweep(tmp_path / "sweep.toml", sweep_of(methods=METHODS, data=KEYS), panel())
    shown = cli("run", "sweep.toml", "--out", "cube", *DIRECT).out
    assert "Win rate" in shown and "Over 10 series: " in shown and "A/00" not in shown


@pytest.mark.parametrize(("by", "stores"), [("panel", "AB"), ("store", "A")])
def test_tuning_together_against_a_plain_loop(cli, by, stores):
    run(sweep_of(methods=METHODS, data=KEYS, backtest={"tune_by": by}), "cube", panel())
    costs = group("cube", "methods/window").cost.to_series().dropna().unstack("size")
    tuned = group("cube", "summary").tuned_size.sel(series="A/01", method_name="window")
    for origin, size in tuned.to_series().dropna().items():
        final = costs[costs.index.get_level_values("origin") < origin]
        means = final.groupby("series").tail(6).groupby("series").mean()
        assert size == means[means.index.str[0].isin(list(stores))].sum().idxmin()
    alone = rows(cli, "cube", "--series", "A/01")
    assert alone.score.tolist() == rows(cli, "cube").query("series == 'A/01'").score.tolist()


@pytest.mark.parametrize("tuning", ["rolling", "holdout"])
def test_tuning_together_does_not_look_ahead_in_other_series(tmp_path, tuning):
    sweep = sweep_of(
        "forecast", METHODS, data=KEYS, backtest={"tune_by": "panel", "tuning": tuning}
    )
    changed, chosen = panel(), []
    later = changed.index.get_level_values("month") > "2016-10-01"  # the first test origin
    changed.loc[later, "a"] = 1e4 * np.arange(later.sum())
    for name, frame in (("real", panel()), ("changed", changed)):
        run(sweep, tmp_path / name, frame)
        chosen.append(group(tmp_path / name, "summary").tuned_size.sel(method_name="window"))
    assert chosen[0].sel(origin="2016-10-01").equals(chosen[1].sel(origin="2016-10-01"))
    assert not chosen[0].equals(chosen[1])


def test_an_unknown_key_to_tune_by_is_refused_first(tmp_path):
    with pytest.raises(InputError, match="No column 'shop' names the series"):
        run(sweep_of(data=KEYS, backtest={"tune_by": "shop"}), tmp_path / "cube", panel())
    assert not (tmp_path / "cube").exists()


def test_the_verdict_says_when_the_rule_of_thumb_stands(cli):
    walk = pd.DataFrame({"x": np.random.default_rng(0).normal(size=400).cumsum()})
    smooth = {"model": "saa", "base": "holt_winters", "level_rate": 0.95}
    methods = {"naive": {"model": "naive"}, "saa": {"model": "saa"}, "smooth": smooth}
    run(sweep_of("forecast", methods), "cube", walk)
    shown = cli("summary", "cube").out
    assert "which may be luck" in shown and "a real gain" not in shown


@pytest.mark.parametrize(
    ("problem", "periods", "reason"),
    [
        ({"kind": "newsvendor"}, 28, "about 8 would do."),
        ({"kind": "newsvendor", "lead_time": 6}, 40, "about 18 would do, as 6 at a time overlap"),
        ({"kind": "portfolio"}, 40, "about 20 would do, for the CVaR's tail"),
    ],
)
def test_a_test_that_the_data_cannot_support_is_null(tmp_path, problem, periods, reason):
    result = run(sweep_of(methods=METHODS, problem=problem), tmp_path / "cube", drifting(periods))
    assert {r[key] for r in result.summary for key in ("dm_pvalue", "mcs_pvalue", "in_mcs")} == {
        None
    }
    assert any(reason in note for note in result.notes)


def test_the_portfolios_standard_error_is_that_of_its_score(cli):
    returns = pd.DataFrame(np.random.default_rng(0).standard_t(5, (700, 2)) * [0.01, 0.02])
    methods = {"naive": {"model": "naive"}, "saa": {"model": "saa"}}
    run(sweep_of("portfolio", methods, backtest={"train": 100}), "cube", returns.add_prefix("x"))
    costs = group("cube", "summary").cost.values[0, :, :-1]
    drawn = costs[:, np.random.default_rng(1).integers(0, 600, (2000, 600))]
    scores = 0.1 * drawn.mean(axis=-1) + 0.9 * np.sort(drawn)[..., -30:].mean(axis=-1)
    assert rows(cli, "cube").standard_error[1] == pytest.approx(np.diff(scores.T).std(), rel=0.15)
    classical = rows(cli, "cube", "--tests", "classical").standard_error[1]
    threshold = np.sort(costs)[:, [-31]]
    losses = 0.1 * costs + 0.9 * (threshold + (costs - threshold).clip(0) / 0.05)
    assert classical == pytest.approx(np.diff(losses.T).std(ddof=1) / np.sqrt(600))
