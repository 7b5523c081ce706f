"""Which values the screen sets aside, and what it says of them."""

import numpy as np
import pandas as pd
import pytest

from storage import InputError
from support import prepared
from tasks.reduce.pull import BoundedSum

BAR_CODE = 4006381333931


def daily(values, **columns):
    dates = pd.date_range("2021-01-04", periods=len(values), name="date")
    return pd.DataFrame({"units": np.array(values, float), **columns}, dates)


def steady(days=200, mean=20, seed=0):
    return np.random.default_rng(seed).poisson(mean, days).astype(float)


def screened(frame, **keys):
    return prepared(frame, **{"wild": "set_aside", "columns": ["units"], **keys})


def set_aside(frame, **keys):
    observed = screened(frame, **keys).panel[0].series.observed
    return [] if observed is None else np.flatnonzero(~observed).tolist()


def named(frame, **keys):
    """The values that a warning calls wild."""
    found = screened(frame, **keys).ledger.wild
    return [each["value"] for each in found if each["fate"] != "forerunner"]


@pytest.mark.parametrize("wild", [1616, BAR_CODE, -500, 1e300])
@pytest.mark.parametrize("day", [12, 100, 199])
def test_one_wild_value_is_set_aside_named_and_kept(wild, day):
    values = steady()
    values[day] = wild
    dataset = screened(daily(values))
    series = dataset.panel[0].series
    assert np.flatnonzero(~series.observed).tolist() == [day]
    assert series.values[day, 0] == values[day - 1]
    assert series.given[day, 0] == wild
    assert (
        f"{wild:.15g} in 'units' at {daily(values).index[day]:%Y-%m-%d}"
        in dataset.ledger.warnings[0]
    )


def test_one_wild_value_hides_no_other_and_two_bar_codes_confirm_nothing():
    values = steady()
    values[[50, 51, 90, 150]] = BAR_CODE, BAR_CODE, 1616, BAR_CODE
    assert set_aside(daily(values)) == [50, 51, 90, 150]


@pytest.mark.parametrize(("factor", "waited"), [(3, []), (20, [100]), (100, [100, 101])])
def test_a_step_is_followed_once_it_is_confirmed(factor, waited):
    values = steady()
    values[100:] *= factor
    assert set_aside(daily(values)) == waited
    assert named(daily(values)) == []


def test_a_yearly_peak_is_learnt_from_its_second_year():
    frame = daily(steady(1000))
    frame.loc[(frame.index.month == 2) & (frame.index.day == 14), "units"] = 400
    assert frame.index[set_aside(frame)].year.tolist() == [2021]
    assert named(frame) == []


def test_a_planned_promotion_and_a_holiday_are_not_wild():
    values, promo = steady(mean=100), np.zeros(200)
    values[150], promo[150], values[88] = 1200, 1, 0  # day 88 is Good Friday
    assert set_aside(daily(values)) == [88, 150]
    assert set_aside(daily(values, promo=promo), covariates=["promo"], holidays="DE") == []
    values[150] = BAR_CODE
    assert set_aside(daily(values, promo=promo), covariates=["promo"], holidays="DE") == [150]


def test_launches_and_lumpy_demand_are_seldom_wild():
    assert set_aside(daily([0] * 100 + [130, 124, 133])) == []
    random = np.random.default_rng(0)
    lumps = np.ceil(random.lognormal(2, 1, (400, 50))) * (random.random((400, 50)) < 0.15)
    frame = pd.DataFrame(lumps, daily(lumps[:, 0]).index).add_prefix("item ")
    assert len(prepared(frame, wild="set_aside", each_column=True).ledger.wild) <= 5


def test_a_crash_is_no_wild_return_but_a_misplaced_point_is():
    returns = np.random.default_rng(0).normal(0, 0.01, 300)
    returns[[200, 250]] = -0.22, 150
    assert set_aside(daily(returns), values_are="returns") == [250]


@pytest.mark.parametrize("seed", range(20))
def test_what_is_set_aside_depends_on_no_later_value(seed):
    random = np.random.default_rng(seed)
    factors = random.choice([1, 0, -30, 30, 1e4], (2, 120), p=[0.88, 0.03, 0.03, 0.03, 0.03])
    first, second = steady(120, 100, seed) * factors
    cut = int(random.integers(3, 110))
    second[:cut] = first[:cut]
    promo = 1.0 * (random.random(120) < 0.1)
    early = [
        screened(daily(values, promo=promo), covariates=["promo"]).panel[0].series.head(cut)
        for values in (first, second)
    ]
    np.testing.assert_array_equal(early[0].outcomes, early[1].outcomes)
    np.testing.assert_array_equal(early[0].values, early[1].values)


def test_a_sweep_without_the_key_keeps_its_values_and_gets_a_warning():
    values = steady()
    values[100] = 1616
    dataset = prepared(daily(values))
    assert dataset.panel[0].series.values[:, 0].tolist() == values.tolist()
    assert 'data.wild = "set_aside"' in dataset.ledger.warnings[0]
    assert not prepared(daily(values), wild="ignore").ledger.warnings


def test_the_remedies_that_the_warnings_give_work():
    values = steady()
    values[[0, 100]] = BAR_CODE, 1616
    frame = daily(values)
    (warning,) = screened(frame).ledger.warnings
    assert 'data.exclude = ["units @ 2021-01-04"]' in warning
    dataset = screened(frame, exclude=["units @ 2021-01-04"])
    assert dataset.panel[0].series.values.max() < 50
    assert 'data.vouch = ["units @ 2021-04-14"]' in dataset.ledger.warnings[0]
    dataset = screened(frame, exclude=["units @ 2021-01-04"], vouch=["units @ 2021-04-14"])
    assert (dataset.panel[0].series.values.max(), dataset.ledger.warnings) == (1616, [])


def test_an_entry_marks_every_period_that_it_overlaps():
    weeks = daily(steady(140)).iloc[::7]
    assert set_aside(weeks, exclude=["2021-01-20..2021-01-25", "units @ 2021-03"]) == [
        2,
        3,
        *range(8, 13),
    ]
    assert "Did you mean 'units'" in screened(weeks, exclude="unit @ 2021-03").ledger.warnings[0]
    for entry in ("spring", "2021-05..2021-04", "units @"):
        with pytest.raises(InputError, match="names no period"):
            screened(weeks, exclude=entry)


def test_a_blank_after_a_wild_value_holds_no_copy_of_it():
    values = steady()
    values[100:102] = BAR_CODE, np.nan
    assert screened(daily(values), missing="unobserved").panel[0].series.values.max() < 50


def test_a_mistyped_price_makes_no_return_and_a_change_of_unit_is_named():
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.01, (200, 2)).cumsum(axis=0))
    prices[100, 0] *= 100
    prices[150:, 1] /= 100
    frame = pd.DataFrame(prices, daily(prices[:, 0]).index, ["A", "B"])
    dataset = prepared(frame, "portfolio", transform="return", wild="set_aside")
    assert np.nanmax(np.abs(dataset.panel[0].series.values[:, 0])) < 0.05
    assert "'B' goes from" in dataset.ledger.warnings[1]
    assert "like a change of unit" in dataset.ledger.warnings[1]


def test_a_bounded_sum_is_plain_until_one_series_dwarfs_the_next():
    scores = np.random.default_rng(0).uniform(1, 3, (12, 4, 6, 1))
    np.testing.assert_allclose(BoundedSum.of(scores, 10).total(), scores.sum(axis=0))
    scores[[3, 9], 0] *= 1e100
    whole = BoundedSum.of(scores, 10).total()
    assert whole.max() < 3 * (10 + 2 * 4)
    np.testing.assert_allclose(
        (BoundedSum.of(scores[7:], 10) + BoundedSum.of(scores[:7], 10)).total(), whole
    )


def test_a_wild_covariate_is_unknown_in_the_past_and_in_the_plans():
    values, promo = steady(), 1.0 * (np.arange(200) % 9 == 0)
    values[-3:], promo[[100, 198]] = np.nan, (BAR_CODE, 11)
    dataset = screened(daily(values, promo=promo), covariates=["promo"])
    assert np.flatnonzero(np.isnan(dataset.panel[0].series.covariates.values)).tolist() == [
        100,
        198,
    ]
    assert "11 in 'units/promo' at 2021-07-21" in dataset.ledger.warnings[0]
