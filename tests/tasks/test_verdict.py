"""One row for many horizons, and a verdict that follows its interval."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

from flows import read_summary, report_figures
from support import CASES, DIRECT, drifting, group, run, sweep_of, write_sweep
from tasks.reduce.horizons import averaged_costs, averaged_losses
from wpfmodels.stats import cosine
from wpfmodels.stats.saving import tested_saving as saving_with_interval

METHODS = {
    "naive": {"model": "naive"},
    "saa": {"model": "saa"},
    "window": {"model": "window", "size": [2, 10]},
    "blend": {"model": "blend"},
}


def sweep_ahead(horizons=(1, 2, 4), **tables):
    return sweep_of("forecast", METHODS, problem={"horizons": list(horizons)}, **tables)


def shops(count, periods=70, seed=0):
    frames = {f"s{k}": (k + 1) * drifting(periods, 1, seed + k)[k:] for k in range(count)}
    return pd.concat(frames, names=["shop"])


def test_the_mean_over_origins_is_the_mean_over_horizons():
    random = np.random.default_rng(0)
    costs, counted = random.exponential(size=(5, 12, 4)), random.random((5, 12, 4)) < 0.6
    counted[0, :, 3] = counted[:, 5] = False
    expected = np.ma.array(costs, mask=~counted).mean(axis=1).mean(axis=1).data
    for average in (averaged_costs, averaged_losses):
        assert np.nanmean(average(costs, counted), axis=1) == pytest.approx(expected)
    steady = averaged_losses(np.broadcast_to([1.0, 2, 3, 4], costs.shape), counted)
    assert np.nanstd(steady, axis=1) == pytest.approx(0)


def test_the_interval_is_fiellers():
    reference, losses = np.random.default_rng(0).normal([[10], [8]], 1, (2, 30))

    def paired(first, second):
        difference = first - second
        return 2 * student.sf(abs(difference.mean(1)) / difference.std(1, ddof=1) * 30**0.5, 29)

    means = np.array([losses.mean(), reference.mean()])
    form = np.outer(means, means) - student.ppf(0.95, 29) ** 2 * np.cov(losses, reference) / 30
    ends = 1 - np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]])
    saving = saving_with_interval(losses, reference, True, paired, 0.1)
    assert [saving.low, saving.high] == pytest.approx(sorted(ends), abs=1e-4)


@pytest.mark.parametrize("relative", [True, False])
def test_the_interval_holds_zero_exactly_when_the_test_accepts(relative):
    random, signs = np.random.default_rng(0), set()

    def test(first, second):
        return cosine.contrast(first, second, cosine.term_count(first.shape[-1])).pvalue

    for _ in range(200):
        losses, reference = random.lognormal(0, random.uniform(0.1, 2), (2, random.integers(8, 60)))
        losses *= random.uniform(0.3, 2)
        saving = saving_with_interval(losses, reference, relative, test, 0.1)
        assert saving.low <= saving.estimate <= saving.high
        assert bool(saving.sign) == (test(losses[None], reference[None])[0] < 0.1)
        signs.add(saving.sign)
    assert signs == {-1, 0, 1}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_verdict_never_disagrees_with_its_interval(cli, seed):
    count, sweep = 1 + 3 * (seed % 2), sweep_ahead(data={"series": "shop"})
    if seed % 4 > 1:
        del sweep["methods"]["blend"]
    run({**sweep, "output": {"report": seed < 2}}, "cube", shops(count, 60 + 10 * seed, 10 * seed))
    board = read_summary("cube", overall=True, by_horizon=False).set_index("method")
    said, name = board.attrs["verdict"], group("cube", "summary").attrs["recommended"]
    first = re.split(r"\. ", said)[0]
    row = board.loc[board.saving.idxmax() if name == "naive" else name]
    assert f"{name} is recommended" in first
    assert ("a real gain" in first) == ("and beats" in first) == (row.saving_low > 0)
    assert ("a real loss" in first) == (row.saving_high < 0)
    if count > 1 and name != "naive" and row.skill_low > 0:
        assert "a real gain" in said
    table = cli("summary", "cube", "--overall").out
    assert (
        table.count(re.search(r"interval(?: of the saving)?: (.*?)\)", first)[1]) >= 2
        and said in table
    )
    if seed < 2:
        assert f">{said}</h" in Path("cube/report.html").read_text()


def test_averaged_rows_are_the_means_of_those_by_horizon(cli):
    run(sweep_ahead(data={"series": "shop"}), "cube", shops(3))
    for overall, keys, fields in (
        (False, ["series", "method"], ["score", "mase", "coverage"]),
        (True, ["method"], ["total", "scaled_loss"]),
    ):
        apart = read_summary("cube", overall=overall)
        averaged = read_summary("cube", overall=overall, by_horizon=False)
        assert "saving" not in apart and "horizon" not in averaged
        expected = apart.groupby(keys, sort=False)[fields].mean()
        pd.testing.assert_frame_equal(averaged.set_index(keys)[fields], expected)
    assert len(json.loads(cli("summary", "cube", "--format", "json").out)) == 36
    assert len(json.loads(cli("summary", "cube", "--format", "json", "--averaged").out)) == 12
    assert cli("summary", "cube").out.startswith("Over all series.")
    assert "Horizon" in cli("summary", "cube", "--by-horizon").out


@pytest.mark.slow
def test_a_run_may_keep_only_the_averages(tmp_path):
    sweep = sweep_ahead(data={"series": "shop"}, backtest={"step": 2})
    run(sweep, tmp_path / "full", shops(3))
    result = run({**sweep, "output": {"by_horizon": False}}, tmp_path / "cube", shops(3))
    stored, scores = group(tmp_path / "cube", "summary"), [r["score"] for r in result.summary]
    assert "horizon" not in stored.dims and "tuned_size" not in stored
    assert stored.cost.mean("origin").values.ravel() == pytest.approx(scores)
    assert stored.score.values.ravel() == pytest.approx(scores)
    pd.testing.assert_frame_equal(read_summary(tmp_path / "cube"), read_summary(tmp_path / "full"))
    titles = report_figures(tmp_path / "cube")
    assert {"Error by horizon, over all series", "s0: The coming periods"} <= set(titles)


@pytest.mark.slow
@pytest.mark.parametrize("by_horizon", [True, False])
def test_series_without_a_cost_are_passed_over(tmp_path, by_horizon):
    frame = pd.concat({"old": drifting(60, 1), "new": drifting(25, 1)}, names=["shop"])
    sweep = sweep_ahead(
        [4, 5], data={"series": "shop"}, output={"by_horizon": by_horizon, "report": True}
    )
    run(sweep, tmp_path / "some", frame)
    summary = read_summary(tmp_path / "some", by_horizon=False)
    assert "1 of 2 series have no cost to compare yet" in " ".join(summary.attrs["notes"])
    assert summary.attrs["verdict"].startswith("Over 1 series")
    run(sweep, tmp_path / "none", frame.loc[["new"]])
    assert "no verdict yet" in read_summary(tmp_path / "none").attrs["verdict"]


def test_a_short_test_still_gives_the_saving(tmp_path):
    run(sweep_ahead(), tmp_path / "cube", drifting(30, 1))
    said = read_summary(tmp_path / "cube").attrs["verdict"]
    assert re.search(r"[\d.]+% (of|to) the mean absolute error, but there are too few", said)


def test_a_loss_is_not_worded_as_a_negative_saving(tmp_path):
    rising = drifting(80, 1).add(np.arange(80.0), axis=0)
    methods = {name: METHODS[name] for name in ("naive", "saa")}
    run(sweep_of("forecast", methods), tmp_path / "cube", rising)
    said = read_summary(tmp_path / "cube").attrs["verdict"]
    assert re.search(r"saa, adds \d[\d.]+% to the .* interval of the saving: .*a real loss", said)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 3, 5, 8])
def test_a_run_prints_a_screen_and_each_caveat_once(cli, tmp_path, count):
    sweep = sweep_ahead(range(1, 7), data={"series": "shop"}, backtest={"warm_up": 12})
    write_sweep(tmp_path / "sweep.toml", sweep, shops(count, 36))
    done = cli("run", "sweep.toml", "--out", "cube", *DIRECT)
    lines = (done.err + done.out).splitlines()
    assert len(lines) <= 40
    assert sum("too few test origins" in line for line in lines) == 1


@pytest.mark.slow
def test_a_large_gain_on_the_rule_of_thumb_is_called_real(cli):
    horizons = "--set", "problem.horizons=[1,2,3]"
    cli("init", CASES / "promo-verdict.csv", "--problem", "forecast", *horizons)
    shown = cli("run", "sweep.toml", "--out", "cube", *DIRECT).out
    assert "blend is recommended, and beats the rule of thumb, naive: it saves" in shown
