"""The panel base keeps the promises, and every live series gets an answer."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

import flows
from storage import InputError
from support import CASES, assert_same_cube, cells_of, run, snapshot, sweep_of
from tasks.learn import stage
from wpfmodels.panel.learners import Fit
from wpfmodels.panel.trees import export_trees

DAYS = pd.date_range("2024-01-01", periods=130)
BASE = {"base": "panel", "season": 7, "first_fit": "2024-02-19", "refit_every": 30, "error_step": 2}


def shops(days=120, count=12):
    """Sales that rise with a promotion. Every third shop opens late, and a few days are blank."""
    random, rows = np.random.default_rng(0), []
    for k in range(count):
        promo = 1 * (random.random(len(DAYS)) < 0.2)
        sales = random.poisson((20 + 5 * k) * (1 + promo + 0.5 * (DAYS.day_of_week == 5)))
        sales = np.where(random.random(len(DAYS)) < 0.02 * (DAYS[100] > DAYS), np.nan, sales)
        shop = pd.DataFrame({"shop": f"s{k}", "date": DAYS, "promo": promo, "sales": sales})
        rows.append(shop[9 * k * (k % 3 == 2) : days + 3])
    frame = pd.concat(rows, ignore_index=True)
    return frame.assign(sales=frame.sales.where(frame.date < DAYS[days]))


def sweep(problem=None, **base):
    methods = {
        "naive": {"model": "naive"},
        "panel": {"model": "saa", **BASE, **base},
        "wpf": {"model": "wpf", "penalty": 20, **BASE, **base},
        "blend": {"model": "blend", "shared": "panel"},
    }
    data = {"series": "shop", "covariates": ["promo"], "missing": "unobserved", "frequency": "1D"}
    backtest = {"warm_up": None, "train": "2024-03-20", "step": 2, "lead_in": 12}
    return sweep_of(
        methods=methods,
        problem=problem or {"kind": "forecast", "horizons": [1, 2, 3]},
        data=data,
        backtest=backtest | {"short_series": "forecast"},
    )


def decisions(cube, method="blend"):
    return cells_of(cube, method).decision


@pytest.fixture
def fits(monkeypatch):
    """The dates of the fits that are made."""
    made, make_fit = [], stage.make_fit
    monkeypatch.setattr(
        stage, "make_fit", lambda r, task: made.append(task[1]) or make_fit(r, task)
    )
    return made


@pytest.mark.slow
def test_it_learns_what_the_series_share(tmp_path):
    scores = {}
    for learner in ("none", "linear", "mixed"):
        result = run(sweep(learner=learner), tmp_path / learner, shops())
        scores[learner] = pd.DataFrame(result.summary).query("method == 'panel'").score.mean()
    assert scores["mixed"] < 0.7 * scores["none"]
    assert scores["linear"] < 0.8 * scores["none"]


@pytest.mark.slow
@pytest.mark.parametrize("problem", [None, {"kind": "newsvendor", "lead_time": 2}], ids=str)
def test_no_series_later_values_move_an_earlier_decision(tmp_path, problem):
    frame, cut = shops(), DAYS[96]
    changed, random = frame.copy(), np.random.default_rng(1)
    changed.loc[frame.date > cut, "sales"] *= random.choice(
        [-3, 0, np.nan, 40], (frame.date > cut).sum()
    )
    changed.loc[frame.date > cut + pd.Timedelta(days=3), "promo"] = 7
    for name, table in (("real", frame), ("changed", changed)):
        assert not run(sweep(problem), tmp_path / name, table).failed
    for method in ("panel", "wpf", "blend"):
        real, other = (decisions(tmp_path / name, method) for name in ("real", "changed"))
        early = {"origin": real.origin[real.origin <= cut], "series": other.series}
        np.testing.assert_allclose(real.sel(early), other.sel(early), rtol=1e-9)


@pytest.mark.slow
def test_a_night_refits_only_when_it_is_due_and_equals_a_fresh_cube(tmp_path, fits):
    run(sweep(), tmp_path / "grown", shops(106))
    assert sorted(fits) == [0, 1]
    run(sweep(), tmp_path / "grown", shops(108))
    late = shops(108, 13).query("shop != 's12' or date > '2024-04-10'")
    assert run(sweep(), tmp_path / "grown", late).reused
    assert len(fits) == 2
    later = shops(112, 13).query("shop != 's12' or date > '2024-04-10'")
    run(sweep(), tmp_path / "grown", later)
    assert fits[2:] == [2]
    run(sweep(), tmp_path / "fresh", later)
    assert_same_cube(tmp_path / "grown", tmp_path / "fresh")
    assert not any(
        b"sklearn.ensemble" in content for content in snapshot(tmp_path / "grown").values()
    )


@pytest.mark.slow
@pytest.mark.parametrize("change", ["revised", "gone", "joined"])
def test_a_change_to_one_series_reaches_the_others(tmp_path, change):
    before = after = shops()
    if change == "revised":
        after = before.assign(
            sales=before.sales.mask((before.shop == "s1") & (before.date == DAYS[70]), 900)
        )
    else:
        before, after = (before, before.query("shop != 's1'"))[:: 1 if change == "gone" else -1]
    for frame in (before, after):
        run(sweep(learner="linear"), tmp_path / "grown", frame)
    run(sweep(learner="linear"), tmp_path / "fresh", after)
    grown, fresh = decisions(tmp_path / "grown"), decisions(tmp_path / "fresh")
    np.testing.assert_allclose(grown.sel(series=fresh.series), fresh, rtol=1e-9)


@pytest.mark.slow
def test_workers_units_and_the_order_of_rows_change_nothing(tmp_path):
    frame = shops()
    run(sweep(), tmp_path / "one", frame)
    run(sweep(), tmp_path / "two", frame, workers=2)
    run(sweep(), tmp_path / "other", frame[::-1].assign(sales=frame.sales * 2.54))
    one, two, other = (decisions(tmp_path / name) for name in ("one", "two", "other"))
    np.testing.assert_array_equal(one, two)
    np.testing.assert_allclose(other.sel(series=one.series), 2.54 * one, rtol=1e-6)


def test_any_regressor_can_be_the_learner(tmp_path):
    keys = {"learner": "regressor", "regressor": "sklearn.tree:DecisionTreeRegressor"}
    assert not run(sweep(**keys, regressor_max_depth=3), tmp_path / "cube", shops()).failed
    with pytest.raises(InputError, match="cannot use the regressor"):
        run(sweep(**keys, regressor_depth=3), tmp_path / "other", shops())


def test_scikit_learns_trees_can_still_be_kept_as_arrays():
    """It rests on private attributes. Without them every night fits again."""
    random = np.random.default_rng(0)
    features = np.where(random.random((500, 4)) < 0.1, np.nan, random.normal(size=(500, 4))).astype(
        "f"
    )
    fitted = HistGradientBoostingRegressor(max_iter=9).fit(features, np.nan_to_num(features).sum(1))
    kept = Fit.from_arrays(Fit({}, {"correction": export_trees(fitted, features[:9])}).as_arrays())
    np.testing.assert_allclose(
        kept.models["correction"].predict(features), fitted.predict(features)
    )


def test_another_models_errors_are_weighed(tmp_path):
    y, days = np.random.default_rng(0).normal(50, 3, 60).round(3), DAYS[:62]
    cutoffs = np.arange(9, 60, 5)
    theirs = pd.DataFrame(
        [("y", days[t + h], days[t], 40.0 + h) for t in cutoffs for h in (1, 2)],
        columns=["unique_id", "ds", "cutoff", "Theirs"],
    )
    theirs.to_csv(tmp_path / "cv.csv", index=False)
    base = {
        "base": "file",
        "forecasts_path": str(tmp_path / "cv.csv"),
        "forecasts_column": "Theirs",
    }
    tables = sweep_of(
        "forecast",
        {"weighed": {"model": "saa", **base}},
        problem={"horizons": [1, 2], "loss": "squared"},
    )
    run(tables, tmp_path / "cube", pd.DataFrame({"y": y}, days[:60]))
    expected = [y[cutoffs[:-1] + h].mean() for h in (1, 2)]  # their bias is taken out
    np.testing.assert_allclose(flows.read_forecast(tmp_path / "cube").forecast, expected)


def recommended(tmp_path, data, **keys):
    tables = flows.starter_sweep(data, **keys)
    tables["output"]["report"] = False
    assert not run(tables, tmp_path / "cube").failed
    return flows.read_forecast(tmp_path / "cube", recommended=True)


def test_a_new_item_gets_an_order_and_is_marked(tmp_path):
    orders = recommended(tmp_path, CASES / "new-and-ended-items.csv", problem="newsvendor")
    orders = orders.set_index("item_id")
    assert "ended" not in orders.index
    assert orders.forecast["new3"] == pytest.approx(55, rel=0.2)
    assert orders.tested.to_dict() == {"steady": True, "new3": False}


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 6])
@pytest.mark.parametrize("lengths", [[1], [2], [5], [1, 2, 3], [40, 40, 40, 1, 3]], ids=str)
def test_every_series_has_an_interval_from_its_first_value_on(tmp_path, lengths, horizon):
    random, months = np.random.default_rng(0), pd.date_range("2020-01-01", periods=40, freq="MS")
    frame = pd.concat(
        pd.DataFrame({"item": f"i{k}", "month": months[-n:], "sales": random.normal(100, 5, n)})
        for k, n in enumerate(lengths)
    )
    keys = {"series": "item", "columns": "sales", "frequency": "1M", "horizon": horizon}
    answer = recommended(tmp_path, frame, **keys)
    assert len(answer) == len(lengths) * horizon
    assert ((answer.lower < answer.forecast) & (answer.forecast < answer.upper)).all()
    np.testing.assert_allclose(answer.forecast, 100, rtol=0.4)


@pytest.fixture(scope="module")
def mostly_new(tmp_path_factory):
    """A cube of monthly series, of which most are too short for the rule of thumb."""
    random, rows = np.random.default_rng(5), []
    for k, length in enumerate([2, 5, 5, 5, 6, 6, 6, 40, 40, 40]):
        months = pd.date_range(end="2025-05-01", periods=length, freq="MS")
        sold = random.poisson(400, length) if k else 2
        rows.append(pd.DataFrame({"item": f"i{k}", "month": months, "sold": sold}))
    frame, cube = pd.concat(rows), tmp_path_factory.mktemp("new") / "cube"
    tables = flows.starter_sweep(frame, keys={"problem.horizons": [1, 2, 3, 4, 5, 6]})
    return cube, run({**tables, "output": {"report": False}}, cube, frame)


def test_two_equal_values_do_not_make_a_series_look_certain(mostly_new):
    first = flows.read_forecast(mostly_new[0], recommended=True).query("item == 'i0'").iloc[0]
    assert first.upper - first.lower > 0.2


def test_the_leaderboard_keeps_the_rule_of_thumb_where_most_series_lack_it(mostly_new):
    board = mostly_new[1].printouts[0]
    assert "Saving" in board.header


@pytest.mark.slow
def test_live_fits_follow_the_backtests_and_a_grown_cube_agrees(tmp_path, fits):
    """The fits fall on days 50 and 80, and then on every 14th day."""
    tables = sweep(backtest_fits=2, live_refit_every=14)
    made = []
    for days in (93, 94, 107, 108):
        fits.clear()
        run(tables, tmp_path / "grown", shops(days))
        made.append(sorted(fits))
    assert made == [[0, 1], [2], [], [3]]
    run(tables, tmp_path / "fresh", shops(108))
    assert_same_cube(tmp_path / "grown", tmp_path / "fresh")


def test_init_refits_every_four_weeks_after_the_backtest():
    days = pd.date_range("2020-01-01", periods=900, name="date")
    sales = pd.DataFrame(np.random.default_rng(0).poisson(9, (900, 2)), days, ["a", "b"])
    base = flows.starter_sweep(sales, horizon=7)["methods"]["panel"]
    assert base["refit_every"] > 100
    assert (base["backtest_fits"], base["live_refit_every"]) == (4, 28)
