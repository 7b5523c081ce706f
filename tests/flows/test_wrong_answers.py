"""Inputs that once gave a wrong answer without a word. Each test holds the right one."""

import itertools

import numpy as np
import pandas as pd
import pytest

from flows import read_forecast, read_query, read_summary
from journeys import cube_of, recommended, scores, starter
from storage import InputError
from support import CASES

DAYS = pd.date_range("2022-01-03", periods=200)  # from a Monday
NAIVE, SAA = {"model": "naive"}, {"model": "saa"}
PLAN = {"model": "column", "column": "plan"}
WEEKS = {"frequency": "1W", "duplicates": "sum"}


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def cube(tmp_path):
    """Run these methods, or else init's sweep with these options."""
    count = itertools.count()

    def call(source, methods=None, **given):
        sweep = {**given, "methods": methods} if methods else starter(source, **given)
        return cube_of(sweep, tmp_path / str(next(count)), source)

    return call


def daily(**columns):
    length = len(next(iter(columns.values())))
    return pd.DataFrame({"date": pd.date_range(DAYS[0], periods=length), **columns})


def only(frame):
    assert len(frame) == 1
    return frame.iloc[0]


def notes(frame):
    return " ".join(frame.attrs["notes"])


def walk(random, periods=200):
    return 100 + random.normal(size=periods).cumsum()


# Covariates that are not known for the coming period


@pytest.mark.parametrize("flag", ["open", "closed"])
def test_an_unknown_flag_is_taken_as_usual_and_named(cube, random, flag):
    is_open = 1 * (random.random(200) > 0.08)
    frame = daily(sales=random.poisson(100, 200) * is_open)
    frame[flag] = is_open if flag == "open" else 1 - is_open
    today = recommended(cube(frame))
    assert only(today).forecast == pytest.approx(108, abs=6)
    assert flag in notes(today)


def test_an_unknown_category_is_taken_as_usual_and_named(cube, random):
    state = np.where(random.random(200) < 0.1, "closed", "trading")
    state[[0, -1]] = "closed"
    frame = daily(sales=random.poisson(100, 200) * (state == "trading"), state=state)
    today = recommended(cube(frame, covariates="state", problem="newsvendor"))
    assert only(today).forecast == pytest.approx(108, abs=6)
    assert "state" in notes(today)


def test_an_unknown_price_is_not_taken_as_nothing(cube, random):
    price = random.uniform(9, 11, 200).round(2)
    frame = daily(sales=random.poisson(200 - 10 * price), price=price)
    today = recommended(cube(frame, covariates="price", problem="newsvendor"))
    assert only(today).forecast == pytest.approx(109, abs=7)
    assert "price" in notes(today)


@pytest.mark.parametrize(("days", "order"), [(196, 108), (195, 0)], ids=["Monday", "Sunday"])
def test_a_shop_that_shuts_on_sundays_orders_for_the_coming_weekday(cube, random, days, order):
    is_open = 1 * (DAYS.day_of_week < 6)
    frame = daily(sales=random.poisson(100, 200) * is_open, open=is_open)[:days]
    assert only(recommended(cube(frame))).forecast == pytest.approx(order, abs=7)


# Periods that the rows do not cover


@pytest.mark.parametrize(
    ("name", "options", "period", "bounds"),
    [
        ("partial-last-month", {"frequency": "1M"}, "2024-07-01", (5000, 5800)),
        (
            "partial-last-week",
            {"frequency": "1W", "problem": "newsvendor"},
            "2024-07-01",
            (800, 920),
        ),
    ],
)
def test_an_unfinished_period_is_named_and_is_the_one_forecast(cube, name, options, period, bounds):
    today = recommended(cube(CASES / f"{name}.csv", **options))
    assert pd.Timestamp(only(today).period) == pd.Timestamp(period)
    assert bounds[0] < only(today).forecast < bounds[1]
    assert period[:7] in notes(today)


def test_a_file_that_ends_on_a_monday_orders_for_that_week(cube, random):
    frame = daily(sales=random.poisson(20, 7 * 60 + 1))
    today = only(recommended(cube(frame, frequency="1W")))
    assert pd.Timestamp(today.period) == frame.date.iloc[-1]
    assert today.forecast == pytest.approx(150, abs=8)


@pytest.mark.parametrize(("keys", "mean"), [({}, 70), ({"first_period": "complete"}, 68)])
def test_a_partial_first_week_is_left_out_unless_it_is_called_complete(cube, keys, mean):
    frame = daily(sales=np.full(7 * 30, 10))[6:]
    problem = {"kind": "forecast", "loss": "squared"}
    result = cube(frame, {"saa": SAA}, data=WEEKS | keys, problem=problem)
    assert only(recommended(result)).forecast == pytest.approx(mean)


@pytest.mark.parametrize(
    ("days", "last_period", "week", "last_value"),
    [(2, "auto", 30, 70), (2, "complete", 31, 20), (7, "auto", 31, 70), (7, "unfinished", 30, 70)],
)
def test_a_key_overrules_what_is_assumed_of_the_last_week(
    cube, days, last_period, week, last_value
):
    frame, keys = daily(sales=np.full(7 * 30 + days, 10)), WEEKS | {"last_period": last_period}
    result = cube(frame, {"naive": NAIVE}, data=keys, problem={"kind": "forecast"})
    today = only(recommended(result))
    assert pd.Timestamp(today.period) == DAYS[0] + pd.Timedelta(weeks=week)
    assert today.forecast == pytest.approx(last_value)


def test_an_unfinished_day_of_readings_is_no_sample_of_a_day(cube, random):
    times = pd.date_range(DAYS[0], periods=24 * 40 + 5, freq="h")
    load = np.where(times.hour < 6, 10, 50) + random.normal(size=len(times))
    frame = pd.DataFrame({"time": times, "load": load})
    tables = {"data": {"period": "1D"}, "problem": {"kind": "distribution"}}
    today = recommended(cube(frame, {"naive": NAIVE}, **tables))
    assert pd.Timestamp(only(today).period) == DAYS[40]
    assert only(today).forecast == pytest.approx(50, abs=2)
    assert str(DAYS[40].date()) in notes(today)


def test_a_week_with_a_blank_day_is_not_scored_as_a_low_week(cube):
    frame = daily(sales=np.full(7 * 40, 10.0))
    frame.loc[7 * 34 + 2, "sales"] = np.nan
    keys = WEEKS | {"missing": "unobserved"}
    result = cube(frame, {"naive": NAIVE, "saa": SAA}, data=keys, problem={"kind": "forecast"})
    assert scores(result).score.tolist() == pytest.approx([0, 0])


# Where the data's zero lies


@pytest.mark.parametrize("transform", ["log", "boxcox"])
def test_small_demand_gets_a_small_order_under_a_transform(cube, random, transform):
    frame = daily(tonnes=random.lognormal(np.log(0.03), 0.2, 200))
    result = cube(frame, problem="newsvendor", transform=transform)
    assert only(recommended(result)).forecast == pytest.approx(0.0355, abs=0.003)
    assert read_forecast(result).forecast.between(0.028, 0.045).all()


@pytest.mark.parametrize("keys", [{"baseline_days": 56}, {"transform": "diff"}], ids=str)
def test_an_order_may_fall_below_the_baseline_or_the_last_value(cube, random, keys):
    frame = daily(sales=np.append(random.normal(100, 10, 199), 100))
    methods = {"naive": NAIVE, "smooth": SAA | {"base": "holt_winters"}}
    problem = {"kind": "newsvendor", "underage": 1, "overage": 9}
    result = cube(frame, methods, data=keys, problem=problem)
    assert read_forecast(result).forecast.between(65, 95).all()
    assert (scores(result).score < 35).all()


def test_a_forecast_under_logs_may_fall_below_one(cube, random):
    rate = 1.003 * np.exp(0.002 * np.arange(200)[::-1] + random.normal(0, 1e-4, 200))
    trend = SAA | {"base": "last"}
    problem = {"kind": "forecast", "horizons": [20]}
    result = cube(daily(rate=rate), {"trend": trend}, data={"transform": "log"}, problem=problem)
    assert only(recommended(result)).forecast == pytest.approx(1.003 * np.exp(-0.04), abs=0.002)


@pytest.mark.parametrize(
    "keys", [{"transform": "log"}, {"transform": "diff"}, {"scale": 0.01}], ids=str
)
def test_fill_rate_and_surplus_are_in_the_datas_units(cube, random, keys):
    frame = daily(sales=random.lognormal(0, 0.5, 200), plan=np.full(200, 1.2))
    tables = {"problem": {"kind": "newsvendor"}, "backtest": {"train": "2022-05-31"}}
    plan = scores(cube(frame, {"plan": PLAN}, data=keys, **tables)).loc["plan"]
    sales = frame.sales[frame.date > "2022-05-31"]
    assert plan.fill_rate == pytest.approx(sales.clip(upper=1.2).sum() / sales.sum())
    assert plan.mean_surplus == pytest.approx((1.2 - sales).clip(0).mean())


# Filled values


def with_blanks(random):
    sales = random.poisson(100, 200) * 1.0
    sales[1:-1][random.random(198) < 0.4] = np.nan
    return daily(sales=sales)


def test_blanks_do_not_make_no_change_look_best(cube, random):
    result = cube(with_blanks(random), problem="forecast")
    assert scores(result).score["naive"] > 1.15 * scores(result).score["saa"]
    assert only(recommended(result)).forecast == pytest.approx(100, abs=4)


@pytest.mark.parametrize("policy", ["fill", "unobserved"])
@pytest.mark.parametrize("key", ["missing", "gaps"])
def test_an_unobserved_period_has_no_cost_and_teaches_nothing(cube, random, key, policy):
    frame = with_blanks(random)
    source = frame if key == "missing" else frame.dropna()
    tables = {"problem": {"kind": "forecast", "loss": "squared"}, "backtest": {"train": 140}}
    result = cube(source, {"saa": SAA}, data={key: policy, "frequency": "1D"}, **tables)
    errors = (frame.sales - frame.sales.expanding().mean().shift())[140:]
    assert only(recommended(result)).forecast == pytest.approx(frame.sales.mean())
    assert only(scores(result)).score == pytest.approx((errors**2).mean())
    cells = read_query(result, first=DAYS[139], last=DAYS[198])
    assert (cells.status == "unscored").tolist() == errors.isna().tolist()


# Decisions that were made elsewhere


def test_a_daily_plan_is_summed_with_the_daily_sales(cube, random):
    sales = random.poisson(20, 7 * 40)
    frame, problem = daily(sales=sales, plan=sales), {"kind": "newsvendor"}
    plan = only(scores(cube(frame, {"plan": PLAN}, data=WEEKS, problem=problem)))
    assert (plan.score, plan.fill_rate) == pytest.approx((0, 1))


@pytest.mark.parametrize("transform", ["diff", "return", "log_return", "boxcox"])
def test_a_plan_for_tomorrow_comes_back_as_it_was_written(cube, random, transform):
    level = walk(random)
    frame = daily(y=np.append(level[:-1], np.nan), plan=level)
    result = cube(
        frame, {"plan": PLAN}, data={"transform": transform}, problem={"kind": "forecast"}
    )
    assert only(recommended(result)).forecast == pytest.approx(level[-1])


@pytest.fixture
def order_from_file(cube, random, tmp_path):
    """Return the orders that a file of forecasts with these columns gives."""

    def call(columns, **keys):
        rows = {"unique_id": "sales", "ds": DAYS[1:], "cutoff": DAYS[:-1], **columns}
        pd.DataFrame(rows).to_csv(tmp_path / "cv.csv", index=False)
        method = {"model": "column", "column": "ETS", "path": str(tmp_path / "cv.csv"), **keys}
        frame = daily(sales=random.normal(100, 10, 200))
        result = cube(frame, {"ets": method}, problem={"kind": "newsvendor"})
        return set(read_query(result, variable="decision").decision.dropna())

    return call


def test_an_order_from_a_file_is_its_matching_quantile(order_from_file):
    assert order_from_file({"ETS": 100, "ETS-lo-60": 92, "ETS-hi-60": 108}) == {108}


def test_a_file_without_the_matching_quantile_is_refused(order_from_file):
    with pytest.raises(InputError, match=r"(?s)(?=.*ETS-hi-60)(?=.*as_order)"):
        order_from_file({"ETS": 100, "ETS-hi-80": 113})


def test_a_files_point_forecast_is_the_order_if_it_is_said_to_be(order_from_file):
    assert order_from_file({"ETS": 100, "ETS-hi-60": 108}, as_order=True) == {100}


# Changes and returns


def test_nothing_beats_no_change_on_the_bars_of_a_random_walk(cube, random):
    close = 100 * np.exp(random.normal(0, 0.01, 200).cumsum())
    bars = {"Open": close, "High": close * 1.01, "Low": close * 0.99, "Close": close}
    frame = pd.DataFrame({"Date": pd.bdate_range("2021-01-04", periods=200), **bars})
    result = cube(frame)
    naive = read_summary(result, spa=True).set_index("method").loc["naive"]
    assert naive.score == pytest.approx(np.mean(np.diff(np.log(close))[-naive.periods :] ** 2))
    assert naive.in_mcs
    assert naive.spa_pvalue > 0.1
    assert only(read_forecast(result, method="naive")).forecast == pytest.approx(close[-1])


@pytest.mark.parametrize("values_are", ["changes", "returns", "log_returns"])
def test_the_rule_of_thumb_for_a_file_of_changes_is_no_change(cube, random, values_are):
    frame, keys = daily(y=random.normal(0, 0.01, 200)), {"values_are": values_are}
    result = cube(frame, {"naive": NAIVE}, data=keys, problem={"kind": "forecast"})
    assert set(read_query(result, variable="decision").decision) == {0}


@pytest.fixture
def returns(random):
    return pd.DataFrame(random.normal(0.002, 0.03, (120, 3)), DAYS[:120].rename("date"), [*"abc"])


def assert_wealth_of_equal_weights(summary, returns):
    naive = summary.loc["naive"]
    wealth = (1 + returns[-naive.periods :].mean(axis=1)).cumprod()
    assert naive.final_wealth == pytest.approx(wealth.iloc[-1])
    assert naive.largest_drawdown == pytest.approx((1 - wealth / wealth.cummax().clip(1)).max())


def test_init_notices_returns_in_percent(cube, returns):
    assert starter(100 * returns)["data"].get("scale") == 0.01
    assert_wealth_of_equal_weights(scores(cube(100 * returns)), returns)


def test_a_sweep_on_returns_in_percent_gets_a_note_and_no_wealth(cube, returns):
    summary = read_summary(cube(100 * returns, {"naive": NAIVE}, problem={"kind": "portfolio"}))
    assert "percent" in notes(summary)
    assert pd.isna(only(summary).get("final_wealth"))


@pytest.mark.parametrize(
    "keys", [{"transform": "log_return"}, {"values_are": "log_returns"}], ids=str
)
def test_log_returns_compound_to_the_same_wealth(cube, returns, keys):
    frame = (1 + returns).cumprod() if "transform" in keys else np.log1p(returns)
    result = cube(frame, {"naive": NAIVE}, data=keys, problem={"kind": "portfolio"})
    assert_wealth_of_equal_weights(scores(result), returns)


@pytest.mark.slow
def test_stocks_that_are_shut_at_the_weekend_are_held_on_monday(cube):
    path = CASES / "weekend-portfolio.csv"
    result = cube(path, problem="portfolio")
    assert read_forecast(result, method="naive").forecast.tolist() == pytest.approx([1 / 3] * 3)
    assert scores(result).turnover["naive"] < 0.05
    prices = pd.read_csv(path, index_col=0)
    assert_wealth_of_equal_weights(scores(result), prices.ffill().pct_change())


# Units, and intervals


@pytest.mark.parametrize(("factor", "transform"), [(0.001, "none"), (1000, "none"), (1, "log")])
def test_the_regressor_follows_a_random_walk_in_any_units(cube, random, factor, transform):
    methods = {"naive": NAIVE, "ridge": SAA | {"base": "regressor"}}
    frame, keys = daily(y=factor * walk(random, 400)), {"transform": transform}
    score = scores(cube(frame, methods, data=keys, problem={"kind": "forecast"})).score
    assert score["ridge"] < 1.15 * score["naive"]


@pytest.mark.parametrize("loss", ["absolute", "squared"])
def test_the_forecast_of_steady_growth_lies_inside_its_interval(cube, random, loss):
    years = pd.date_range("2004-01-01", periods=16, freq="YS")
    frame = pd.DataFrame({"date": years, "y": 100 + random.normal(10, 1, 16).cumsum()})
    today = only(recommended(cube(frame, problem="forecast", keys={"problem.loss": loss})))
    assert today.lower < today.forecast < today.upper
    assert today.forecast == pytest.approx(frame.y.iloc[-1] + 10, abs=4)


def test_no_recommendation_of_a_short_yearly_panel_lies_outside_its_interval(cube, random):
    growth = random.normal(random.uniform(-3, 12, 30), random.uniform(1, 8, 30), (16, 30))
    years = pd.date_range("1995-01-01", periods=16, freq="YS", name="date")
    frame = pd.DataFrame(300 + growth.cumsum(axis=0), years).add_prefix("item ")
    today = recommended(cube(frame, problem="forecast", keys={"problem.horizons": [1, 2]}))
    assert len(today) == 60
    assert today.forecast.between(today.lower, today.upper).all()
