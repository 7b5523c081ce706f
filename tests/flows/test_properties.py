"""What must hold of every recommendation, from init through the run to the forecast."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from flows import read_forecast, read_query, read_summary
from journeys import assert_same_decisions, cube_of, disturbed, recommended, scores, starter

START = pd.Timestamp("2022-01-03")  # a Monday
PERIODS, TRAIN, TODAY = 56, 36, 48
READINGS = 12  # a day
POSITIVE = ("log", "return", "log_return", "boxcox")


class Case(NamedTuple):
    """A kind of problem, the sort of values in its table, and the keys that init is given."""

    kind: str
    values: str
    keys: dict[str, Any]

    @property
    def rows(self):
        """The number of rows in a period."""
        return READINGS if self.values == "readings" else 7 if "frequency" in self.keys else 1

    @property
    def columns(self):
        return ["a", "b"] if self.kind in ("regression", "portfolio") else ["a"]

    def table(self):
        random, shape = np.random.default_rng(1), (PERIODS * self.rows, len(self.columns))
        noise = random.normal(size=shape)
        values = {
            "walk": 50 * np.exp(0.02 * noise.cumsum(axis=0)),
            "counts": 1.0 * random.poisson(9, shape),
            "demand": 30 * np.exp(0.2 * noise),
            "readings": 30 * np.exp(0.1 * noise),
            "returns": 0.02 * noise,
        }[self.values]
        if self.keys.get("missing"):
            values[[9, 20, 21, 39, 44]] = np.nan
        step = "2h" if self.values == "readings" else "D"
        times = pd.date_range(START, periods=len(values), freq=step, name="date")
        return pd.DataFrame(values, times, self.columns)

    def sweep(self, table):
        """Return init's sweep, with only the ends of each list of settings, to save time."""
        keys = {"backtest.train": TRAIN, **self.keys}
        sweep = starter(table, problem=self.kind, columns=self.columns, keys=keys)
        for method in sweep["methods"].values():
            for key, values in method.items():
                if isinstance(values, list) and len(values) > 2:
                    method[key] = [values[0], values[-1]]
        return sweep


PLAIN, SUMMED = {"transform": "none"}, {"frequency": "1W", "duplicates": "sum"}
CASES = {
    "absolute": Case("forecast", "walk", {"problem.horizons": [1, 3]}),
    "squared-log": Case("forecast", "walk", {"problem.loss": "squared", "transform": "log"}),
    "pinball-diff": Case("forecast", "walk", {"problem.loss": "pinball", "transform": "diff"}),
    "forecast-return": Case("forecast", "walk", {"transform": "return"}),
    "forecast-boxcox": Case("forecast", "demand", {"transform": "boxcox"}),
    "forecast-unobserved": Case("forecast", "demand", {"missing": "unobserved"}),
    "order-counts": Case("newsvendor", "counts", {}),
    "order-log": Case("newsvendor", "demand", {"transform": "log"}),
    "order-baseline": Case("newsvendor", "demand", {"baseline_days": 14}),
    "order-scale": Case("newsvendor", "demand", {"scale": 0.01}),
    "order-summed": Case("newsvendor", "counts", SUMMED),
    "order-unobserved": Case(
        "newsvendor", "counts", {"missing": "unobserved", "problem.lead_time": 2}
    ),
    "regression": Case("regression", "walk", PLAIN),
    "regression-log_return": Case("regression", "walk", {"transform": "log_return"}),
    "portfolio": Case("portfolio", "walk", {"transform": "return"}),
    "distribution": Case("distribution", "readings", {"period": "1D"}),
    "distribution-log": Case("distribution", "readings", {"period": "1D", "transform": "log"}),
    "density": Case("density", "readings", {"period": "1D", "backtest.tuning_window": 2}),
    "regimes": Case("regimes", "walk", {"problem.mode": "walk_forward", "transform": "log_return"}),
}


def cases(*kinds):
    return [name for name, case in CASES.items() if case.kind in kinds]


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    def call(sweep, table):
        return cube_of(sweep, tmp_path_factory.mktemp("cube") / "cube", table)

    return call


@pytest.fixture(scope="module")
def reference(cube):
    """Return the cube of a case's first periods, which is made once for all properties."""
    made = {}

    def call(name, periods=PERIODS):
        if (name, periods) not in made:
            table = CASES[name].table()[: periods * CASES[name].rows]
            made[name, periods] = cube(CASES[name].sweep(table), table)
        return made[name, periods]

    return call


def assert_same_recommendation(actual, expected, factor=1):
    actual, expected = recommended(actual), recommended(expected)
    amounts = expected.select_dtypes(float).columns
    assert expected.forecast.notna().all()
    pd.testing.assert_frame_equal(actual.drop(columns=amounts), expected.drop(columns=amounts))
    np.testing.assert_allclose(actual[amounts] / factor, expected[amounts], rtol=1e-5, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "factor"),
    [*zip(CASES, [2.54, 0.001] * len(CASES), strict=False), ("order-counts", 0.001)],
)
def test_the_units_change_no_recommendation(cube, reference, name, factor):
    case = CASES[name]
    table = factor * case.table()
    actual = cube(case.sweep(table), table)
    assert_same_recommendation(actual, reference(name), 1 if case.kind == "portfolio" else factor)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows"),
    [("order-summed", 1), ("order-summed", 6), ("distribution", 3), ("density", 7)],
)
def test_an_unfinished_period_changes_no_recommendation(cube, reference, name, rows):
    case = CASES[name]
    table = case.table()[: TODAY * case.rows + rows]
    assert_same_recommendation(cube(case.sweep(table), table), reference(name, TODAY))


def with_plan(case, sweep, table, plan):
    """Add a method that reads `plan` (period, column), and return the table that holds it."""
    horizons = case.keys.get("problem.horizons", [1])
    levels = [0.1, 0.5, 0.9] if case.keys.get("problem.loss") == "pinball" else []
    pattern = "plan_{column}" + "_{horizon}" * (len(horizons) > 1) + "_{level}" * bool(levels)
    sweep["methods"]["plan"] = {"model": "column", "column": pattern}
    columns = {
        pattern.format(column=column, horizon=horizon, level=level): plan[column]
        for column in case.columns
        for horizon in horizons
        for level in levels or [None]
    }
    return table.assign(**columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases("forecast", "newsvendor", "regression"))
def test_a_perfect_plan_costs_nothing(cube, name):
    case = CASES[name]
    table = case.table()
    sweep, lead = case.sweep(table), case.keys.get("problem.lead_time", 1)
    sweep["methods"] = {"naive": sweep["methods"]["naive"]}
    table = with_plan(case, sweep, table, table.rolling(lead).sum().shift(1 - lead).fillna(1))
    summary = scores(cube(sweep, table))
    assert summary.score[["plan"]].max() <= 1e-9 * summary.score[["naive"]].min()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("forecast", PLAIN),
        ("forecast", {"transform": "diff", "problem.loss": "squared"}),
        ("forecast", {"transform": "return"}),
        ("forecast", {"transform": "log", "missing": "unobserved"}),
        ("regression", {"transform": "log_return"}),
    ],
    ids=str,
)
def test_random_walks_are_not_beaten_more_often_than_the_level_allows(cube, kind, keys):
    random, walks = np.random.default_rng(2), 24
    values = 100 * np.exp(random.normal(0, 0.01, (100, walks)).cumsum(axis=0))
    if "missing" in keys:
        values[1:-1][random.random((98, walks)) < 0.15] = np.nan
    table = pd.DataFrame(values, pd.date_range(START, periods=100, name="date")).add_prefix("walk ")
    keys = {"backtest.train": 40, "each_column": True, **keys}
    summary = read_summary(cube(starter(table, problem=kind, keys=keys), table), spa=False)
    kept = summary.in_mcs[summary.method == "naive"]
    assert len(kept) == walks
    assert walks - kept.sum() <= binom.ppf(0.99, walks, 0.1)


def assert_recorded_later(today, later, series=None):
    """The recommended method's decision is its cell in the later cube, as that was tuned then."""
    advice = recommended(today)
    (method,) = set(advice.method)
    levels = [0.105, 0.505, 0.905]  # among those at which a distribution is stored
    rows = read_forecast(today, method=method, series=series, quantile=levels)
    (origin,) = set(rows.origin)
    where = {"method": method, "series": series, "first": origin, "last": origin}
    summary = read_summary(later, series=series, first=origin, last=origin, spa=False)
    tuned = summary[summary.method == method]
    kind = "regime" if "regime" in rows else "decision" if "column" in rows else "forecast"
    for record in tuned.to_dict("records"):
        cells = read_query(later, variable=kind, **where)
        asked = rows
        for key, value in record["parameters"].items():
            cells = cells[cells[key] == value] if key in cells else cells
        if "horizon" in record:
            asked, cells = (table[table.horizon == record["horizon"]] for table in (rows, cells))
        if kind == "forecast":
            cells = cells.iloc[[10, 50, 90]]
        expected = asked.regime[:1] if kind == "regime" else asked.value
        np.testing.assert_allclose(cells[kind], expected, rtol=1e-7, atol=1e-9)
    assert len(tuned)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name != "density"])
def test_todays_recommendation_is_what_the_backtest_later_records(cube, reference, name):
    case, table = CASES[name], CASES[name].table()
    sweep = case.sweep(table[: TODAY * case.rows])  # a later init may fit a base at other dates
    later = cube(sweep, table) if "panel" in sweep["methods"] else reference(name)
    assert_recorded_later(reference(name, TODAY), later)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["forecast", "newsvendor"])
def test_todays_recommendation_is_later_recorded_on_a_ragged_panel(cube, kind):
    days, random = pd.date_range(START, periods=90), np.random.default_rng(3)
    table = pd.concat(
        pd.DataFrame({"date": days, "item": item, "sales": random.poisson(mean, 90)})[start:]
        for item, mean, start in [("bread", 120, 0), ("buns", 40, 17), ("cake", 15, 38)]
    )
    known = table[table.date < days[83]]
    sweep = starter(known, problem=kind)
    today, later = cube(sweep, known), cube(sweep, table)
    for item in ("bread", "buns", "cake"):
        assert_recorded_later(today, later, item)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_no_later_value_moves_an_earlier_decision(cube, reference, name):
    case = CASES[name]
    table, cut = case.table(), (TODAY - 6) * case.rows
    signs = case.keys.get("transform") not in POSITIVE
    start = ("low", "high", "blank", "small")[list(CASES).index(name) % 4]
    table.iloc[cut:] = disturbed(table.to_numpy()[cut:], signs=signs, start=start)
    sweep = case.sweep(table)
    assert_same_decisions(reference(name), [cube(sweep, table)], sweep["methods"], table.index[cut])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["absolute", "pinball-diff", "order-summed", "forecast-boxcox"])
def test_no_later_value_moves_a_plan_or_its_share_of_the_blend(cube, name):
    case, cubes = CASES[name], []
    real, cut = case.table(), TODAY * case.rows
    changed, signs = real.copy(), case.keys.get("transform") not in POSITIVE
    changed.iloc[cut:] = disturbed(real.to_numpy()[cut:], signs=signs)
    for table in (real, changed):
        sweep = case.sweep(table)
        sweep["methods"] = {
            key: keys
            for key, keys in sweep["methods"].items()
            if key in ("naive", "windowing", "wpf", "blend")
        }
        planned = with_plan(
            case, sweep, table, table.shift(3 * case.rows).ffill().bfill().abs() + 1
        )
        cubes.append(cube(sweep, planned))
    assert_same_decisions(cubes[0], cubes[1:], sweep["methods"], real.index[cut])


@pytest.mark.parametrize("change", ["season", "trend", "signs", "fractions"])
def test_init_chooses_nothing_by_the_periods_after_training(change):
    days = pd.date_range(START, periods=400, name="date")
    real = pd.DataFrame({"sales": 1.0 * np.random.default_rng(4).poisson(50, 400)}, days)
    later = {
        "season": 40 * (days.day_of_week > 4),
        "trend": 5 * np.arange(400),
        "signs": -50,
        "fractions": np.random.default_rng(5).random(400),
    }[change]
    changed = real.add(later * (np.arange(400) >= 100), axis=0)
    sweeps = [starter(table, keys={"backtest.train": 100}) for table in (real, changed)]
    assert sweeps[0] == sweeps[1]
