import numpy as np
import pytest

from storage import InputError
from support import assert_same_cube, drifting, group, run, sweep_of
from wpfmodels.wpf.model import WPF

RETURNS = drifting(41, 3).pct_change().dropna()


def robust(kind, radius):
    more = {} if radius is None else {"radius": radius}
    methods = {"saa": {"model": "saa", **more}, "wpf": {"model": "wpf", **more, "penalty": [5, 50]}}
    return sweep_of(kind, methods)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["portfolio", "newsvendor", "regression"])
def test_radii_share_their_weights_and_zero_is_the_plain_problem(tmp_path, monkeypatch, kind):
    plain = run(robust(kind, None), tmp_path / "grown", RETURNS)
    before = {name: group(tmp_path / "grown", f"methods/{name}") for name in ("saa", "wpf")}
    solves, weigh = [], WPF.weigh_origins
    monkeypatch.setattr(WPF, "weigh_origins", lambda *a: solves.append(len(a[2])) or weigh(*a))
    sweep = robust(kind, [0, 0.01, 0.1])
    run(sweep, tmp_path / "fresh", RETURNS)
    assert sum(solves) == 2 * 27
    for name, old in before.items():
        new = group(tmp_path / "fresh", f"methods/{name}").decision
        np.testing.assert_array_equal(new.sel(radius=0), old.decision)
        assert abs(new.sel(radius=0.1) - old.decision).max() > 1e-3
    assert run(sweep, tmp_path / "grown", RETURNS).reused == plain.cells
    assert_same_cube(tmp_path / "grown", tmp_path / "fresh")


@pytest.mark.parametrize(
    ("kind", "scale", "said"), [("forecast", 1, "no robust form"), ("portfolio", 100, "percent")]
)
def test_a_radius_that_makes_no_sense_is_refused(tmp_path, kind, scale, said):
    with pytest.raises(InputError, match=said):
        run(robust(kind, 0.1), tmp_path / "cube", scale * RETURNS)
    assert not (tmp_path / "cube").exists()


def test_wealth_against_a_ledger_and_a_trading_cost_computes_no_cell(tmp_path):
    methods = {"window": {"model": "window", "size": [2, 5, 20]}}
    run(sweep_of("portfolio", methods), tmp_path / "cube", RETURNS)
    free = group(tmp_path / "cube", "summary").tuned_size
    result = run(
        sweep_of("portfolio", methods, problem={"trading_cost": 0.05}), tmp_path / "cube", RETURNS
    )
    sizes = group(tmp_path / "cube", "summary").tuned_size.squeeze(drop=True)
    assert result.computed == 0
    assert sizes.mean() > free.mean()  # short windows trade more
    held = group(tmp_path / "cube", "methods/window").decision.sel(size=sizes, origin=sizes.origin)
    money, path, trades = held.values[0, 0], [1.0], []
    for target, earned in zip(held.values[0], RETURNS.values[22:], strict=False):
        trades.append(np.abs(target - money / money.sum()).sum())
        money = money.sum() * (1 - 0.05 * trades[-1]) * target * (1 + earned)
        path.append(money.sum())
    (record,) = result.summary
    assert record["final_wealth"] == pytest.approx(path[-1])
    assert record["turnover"] == pytest.approx(np.mean(trades[1:]))
    assert record["largest_drawdown"] == pytest.approx(max(1 - path / np.maximum.accumulate(path)))
