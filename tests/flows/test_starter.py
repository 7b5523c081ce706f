"""What `init` chooses rests on the training periods, and on no unit, name or single row."""

import numpy as np
import pandas as pd
import pytest

import flows
from storage import InputError
from support import CASES, drifting
from tasks.prepare.schedule import make_schedule
from tasks.prepare.stage import prepare
from tasks.sweep.file import load_sweep
from wpfmodels.weighting.base import Observations
from wpfmodels.wpf.model import WPF

DAYS = pd.date_range("2022-01-03", periods=400)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def recommended(tmp_path_factory):
    def call(frame, **options):
        sweep = flows.starter_sweep(frame, **options)
        sweep["output"] = {"report": False}
        cube = tmp_path_factory.mktemp("cube") / "cube.zarr"
        flows.run_sweep(sweep, cube, direct=True, workers=1)
        return flows.read_forecast(cube, recommended=True).select_dtypes(float).to_numpy()

    return call


def daily(**columns):
    return pd.DataFrame({"date": DAYS[: len(next(iter(columns.values())))], **columns})


def panel(random, spans, times=DAYS):
    return pd.concat(
        pd.DataFrame({"item": name, "time": times[a:b], "sales": random.poisson(30, b - a)})
        for name, (a, b) in spans.items()
    )


def first_tested(sweep, frame):
    """Each series' last training period, which the reductions must find too."""
    prepared, starts = prepare(load_sweep(sweep), frame), {}
    for item, schedule in zip(prepared.dataset.panel, prepared.schedules, strict=True):
        again = make_schedule(prepared.sweep, item.labels, prepared.sweep.least_known)
        assert again.train == schedule.train
        starts[item.name] = item.labels[schedule.train - 1]
    return starts


@pytest.mark.parametrize("train", [100, 0.25, "2022-04-12"])
@pytest.mark.parametrize("later", ["season", "walk", "signs", "fractions"])
def test_no_later_value_moves_a_choice(random, train, later):
    values = random.poisson(50, 400) * 1.0
    changed = values.copy()
    changed[100:] += {
        "season": 40 * (np.arange(300) % 7 == 0),
        "walk": np.arange(300) * 5,
        "signs": -100 * (random.random(300) < 0.5),
        "fractions": random.random(300),
    }[later]
    keys = {"backtest.train": train}
    assert flows.starter_sweep(daily(x=changed), keys=keys) == flows.starter_sweep(
        daily(x=values), keys=keys
    )


def test_no_later_reading_moves_a_pooled_choice(random):
    hours = pd.date_range("2022", periods=24 * 100, freq="h")
    frame = pd.DataFrame({"time": hours, "x": random.normal(50, 5, len(hours))})
    changed = frame.copy()
    changed.loc[24 * 20 :, "x"] *= 1000
    changed.loc[2000:2010, "x"] = np.nan
    keys = {"backtest.train": 20}
    assert flows.starter_sweep(changed, keys=keys) == flows.starter_sweep(frame, keys=keys)


@pytest.mark.parametrize("unit", [1, 6, 0.001, 2.54])
@pytest.mark.parametrize("zero_at", [None, 3, -1])
def test_absent_rows_of_a_slow_seller_are_zeros(random, unit, zero_at):
    frame = daily(sales=random.poisson(0.7, 400) * unit).query("sales > 0").copy()
    if zero_at is not None:
        frame.iloc[zero_at, 1] = 0
    assert flows.starter_sweep(frame)["data"]["gaps"] == "zero"


def test_no_choice_turns_on_a_name(random):
    flat, growing = random.poisson(50, 400), random.poisson(50 + 3 * np.arange(400))
    sweeps = [
        flows.starter_sweep(pd.concat([daily(x=flat, item=name), daily(x=growing, item="m")]))
        for name in "az"
    ]
    assert sweeps[0] == sweeps[1]


def test_no_choice_turns_on_the_order_of_many_series(random):
    values = random.poisson(20, (100, 70))
    values[::2] += 30 * (np.arange(70) % 7 == 0)
    sweeps = [
        flows.starter_sweep(
            pd.concat(daily(sales=row, item=f"i{k:03}") for k, row in enumerate(rows))
        )
        for rows in (values, np.roll(values, 1, axis=0))
    ]
    assert sweeps[0] == sweeps[1]


def unit_cases():
    random = np.random.default_rng(1)
    walks = 50 + random.normal(0, 1, (2, 90)).cumsum(axis=1)
    hours = pd.date_range("2022", periods=24 * 40, freq="h")
    return {
        "counts": (daily(x=1 + random.poisson(5, 90)), {}),
        "short": (daily(x=walks[0, :18]), {"problem": "forecast"}),
        "logged": (daily(x=walks[0]), {"problem": "forecast", "transform": "log"}),
        "levels": (daily(x=walks[0], z=walks[1]), {"problem": "regression", "transform": "none"}),
        "changes": (daily(x=walks[0], z=walks[1]), {"problem": "regression", "transform": "diff"}),
        "pooled": (pd.DataFrame({"date": hours, "x": random.gamma(5, 2, len(hours))}), {}),
    }


@pytest.mark.slow
@pytest.mark.parametrize("case", unit_cases())
def test_the_recommendation_follows_the_units(recommended, case):
    frame, options = unit_cases()[case]
    expected = recommended(frame, **options)
    for unit in (2.54, 0.001):
        scaled = (frame.set_index("date") * unit).reset_index()
        np.testing.assert_allclose(recommended(scaled, **options) / unit, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "keys", [{"transform": "log"}, {"transform": "boxcox"}, {"transform": "diff"}]
)
def test_no_scale_needs_a_zero_that_the_preparation_has_moved(random, keys):
    frame = daily(x=100 + random.poisson(9, 400).cumsum())
    for method in flows.starter_sweep(frame, problem="forecast", keys=keys)["methods"].values():
        assert method.get("scale") not in ("base", "root")
        assert "logs" not in method


@pytest.mark.parametrize("times", [DAYS, np.arange(1, 401)], ids=["dates", "numbers"])
@pytest.mark.parametrize(
    "spans",
    [
        {"a": (0, 400), "b": (50, 400), "late": (320, 400)},
        {"a": (0, 400), "b": (0, 250), "c": (0, 160)},
        {"a": (0, 120), "b": (130, 230), "c": (260, 400)},
    ],
    ids=["late", "end apart", "other years"],
)
def test_the_split_stays_put_and_loses_no_series(random, spans, times):
    frame = panel(random, spans, times)
    earlier = frame[frame.groupby("item").cumcount(ascending=False) >= 10]
    sweep = flows.starter_sweep(earlier, series="item")
    assert first_tested(sweep, earlier) == first_tested(sweep, frame)
    assert set(first_tested(sweep, frame)) == set(spans)


def test_a_late_series_is_tested_after_its_baseline(random):
    frame = panel(random, {"a": (0, 400), "b": (0, 400), "late": (330, 400)})
    sweep = flows.starter_sweep(frame, keys={"baseline_days": 28})
    assert isinstance(sweep["backtest"]["train"], str)
    assert first_tested(sweep, frame)["late"] >= DAYS[330 + 28]


def test_a_late_series_gets_an_order(random, recommended):
    frame = panel(random, {"a": (0, 120), "b": (10, 120), "late": (100, 120)})
    orders = recommended(frame)
    assert len(orders) == 3
    np.testing.assert_allclose(orders, 34.6, atol=5)


def test_no_history_is_invented(random):
    frame = daily(sales=random.poisson(100, 400) * 1.0)
    frame.loc[[20, 90], "sales"] = np.nan
    data = flows.starter_sweep(frame.drop([50, 51, 300]))["data"]
    assert (data["missing"], data["gaps"]) == ("unobserved", "unobserved")
    assert flows.starter_sweep(frame.drop(range(60, 340)))["data"]["gaps"] == "ignore"


def test_the_rule_of_thumb_for_changes_is_no_change(random):
    weekly = np.resize([1, -1, 0, 1, -1, 0, 0], 400)
    for strength, season in ((0.5, None), (5, 7)):
        changes = random.normal(0, 1, 400) + strength * weekly
        sweep = flows.starter_sweep(daily(x=changes), problem="forecast")
        assert sweep["data"]["values_are"] == "changes"
        assert sweep["methods"]["naive"].get("season") == season
        sweep = flows.starter_sweep(daily(x=changes.cumsum()), problem="forecast", transform="diff")
        assert sweep["methods"]["naive"].get("season") == season


@pytest.mark.parametrize(("frequency", "spread"), [("B", 0.012), ("B", 0.002), ("MS", 0.08)])
def test_returns_in_percent_are_noticed(random, capsys, frequency, spread):
    dates = pd.date_range("2010", periods=150, freq=frequency, name="date")
    returns = pd.DataFrame(random.normal(0, spread, (150, 3)), dates, list("ABC"))
    assert "scale" not in flows.starter_sweep(returns.reset_index())["data"]
    assert flows.starter_sweep((100 * returns).reset_index())["data"]["scale"] == 0.01
    assert "percent" in capsys.readouterr().err


@pytest.mark.parametrize("rate", [0, 0.0001])
@pytest.mark.parametrize("assets", [3, 14])
def test_a_constant_return_is_cash(random, capsys, rate, assets):
    frame = daily(**{f"s{k}": random.normal(0, 0.01, 100) for k in range(assets)}, cash=rate)
    sweep = flows.starter_sweep(frame.assign(version=3))
    assert "Left out, as constants: 'version';" in capsys.readouterr().err
    assert sweep["problem"]["kind"] == "portfolio"
    assert sweep["data"]["columns"] == list(frame)[1:]


def test_a_constant_price_is_cash():
    sweep = flows.starter_sweep(CASES / "cash-column.csv", problem="portfolio")
    assert prepare(load_sweep(sweep)).dataset.columns == ["AAA", "BBB", "CCC", "cash"]


def yearly(random, periods):
    values = 100 + (10 + random.normal(0, 1, periods)).cumsum()
    return pd.DataFrame({"date": pd.date_range("2004", periods=periods, freq="YS"), "y": values})


@pytest.mark.parametrize("problem", ["forecast", "newsvendor"])
def test_a_short_series_keeps_its_trend(random, recommended, problem):
    frame = yearly(random, 16)
    assert recommended(frame, problem=problem)[0, 0] == pytest.approx(frame.y.iloc[-1] + 10, abs=2)


@pytest.mark.parametrize("problem", ["forecast", "newsvendor"])
@pytest.mark.parametrize("periods", [5, 6, 8])
def test_a_trend_never_makes_a_series_too_short(random, problem, periods):
    frame = yearly(random, periods)
    prepare(load_sweep(flows.starter_sweep(frame, problem=problem)), frame)


def test_no_later_value_changes_a_columns_role(random):
    frame = pd.concat(
        daily(u=random.gamma(9, 900, 100), v=random.normal(9, 2, 100), item=name) for name in "ab"
    )
    changed = frame.assign(v=frame.v.where(frame.date < DAYS[80], frame.v * 1000))
    assert flows.starter_sweep(changed) == flows.starter_sweep(frame)


@pytest.mark.parametrize("readings", [1, 5])
def test_a_relative_penalty_knows_no_unit_block_or_later_value(random, readings):
    values = random.normal(0, 1, (60, readings))
    values[:3] = 1

    def weights(rows, origins):
        pooled = (rows.reshape(-1, 1), np.full(len(rows), readings)) if readings > 1 else ()
        model = WPF(penalty=5, relative=True)
        estimates = model.weigh_origins(Observations(rows, *pooled), np.array(origins), {})
        return np.concatenate([estimate.values for estimate in estimates])

    origins = range(2, 60, 3)
    alone = [weights(1000 * values[:known], [known]) for known in origins]
    np.testing.assert_allclose(weights(values, origins), np.concatenate(alone), atol=1e-6)


def test_unobserved_periods_do_not_make_noise_wander(random):
    frame = daily(sales=random.poisson(100, 400) * 1.0)
    holed = frame.assign(sales=frame.sales.where(np.arange(400) % 13 < 2))
    methods = [flows.starter_sweep(each)["methods"]["saa"] for each in (frame, holed)]
    assert methods[0]["level_rate"] == methods[1]["level_rate"]


def test_a_policy_that_needs_the_panel_base_is_refused_for_other_problems():
    with pytest.raises(InputError, match="serves only forecasts and orders"):
        flows.starter_sweep(
            drifting(80), problem="regimes", keys={"backtest.short_series": "forecast"}
        )
