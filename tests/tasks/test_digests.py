"""A series' chain of digests changes from the period that changes, and no sooner."""

from dataclasses import replace

import numpy as np
import pytest

from tasks.prepare.digests import history_digests
from tasks.prepare.named_series import NamedSeries
from wpfmodels.series import Covariates, Series
from wpfmodels.timeline import Timeline

PERIODS, REACH = 30, 3
KNOWN = np.arange(1, PERIODS + 1)


def digests(values, prices, **more):
    timeline = Timeline(np.arange(1, len(prices) + 1))
    series = Series.on(timeline, values, None, Covariates(("price",), (False,), prices))
    item = NamedSeries("a", "a", timeline.labels[: len(values)], replace(series, **more))
    return history_digests(item, KNOWN[: len(values)], REACH)


@pytest.mark.parametrize("seed", range(10))
def test_a_change_shows_from_its_period_on(seed):
    random = np.random.default_rng(seed)
    values, prices = random.normal(size=(PERIODS, 2)), random.normal(size=(PERIODS + REACH, 1))
    before, t = digests(values, prices), int(random.integers(1, PERIODS))
    at_t = (t + 1 == KNOWN)[:, None]
    for changed in (
        digests(np.where(at_t, np.nextafter(values, 9), values), prices),
        digests(np.where(at_t, values[:, ::-1], values), prices),
        digests(values, prices, observed=~at_t[:, 0]),
        digests(values, prices, given=np.where(at_t, values, np.nan)),
    ):
        assert list(changed != before) == list(t < KNOWN)
    dearer = prices + (np.arange(len(prices)) == t)[:, None]
    assert list(digests(values, dearer) != before) == list(t < KNOWN + REACH)
    assert list(digests(values[:t], prices)) == list(before[:t])
    assert list(digests(np.c_[values, np.full(PERIODS, np.nan)], prices)) == list(before)
