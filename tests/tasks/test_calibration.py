"""A small, seeded part of the calibration benchmark."""

import pytest

from benchmarks import planned
from benchmarks.calibration import measure, measure_panels
from benchmarks.designs import DESIGNS


@pytest.mark.drill
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_the_summary_holds_its_level_and_has_power(design):
    percent = measure(design, design.periods[0], 400)
    assert max(percent["dm"], percent["spa"]) <= 7.5
    assert percent["mcs"] >= 85
    assert percent["dm_power"] > 20


@pytest.mark.drill
@pytest.mark.parametrize("kind", ["newsvendor", "forecast"])
def test_the_leaderboard_holds_its_level(kind):
    percent = measure_panels(kind, 150)
    assert percent["dm"] <= 8
    assert min(percent[name] for name in ("mcs", "total", "skill", "win_rate")) >= 83
    assert percent["power"] > 40


@pytest.mark.drill
@pytest.mark.parametrize("shape", [planned.SHAPES[3], planned.SHAPES[-1]], ids=lambda s: s.name)
def test_the_verdict_holds_its_level_over_horizons(shape):
    shares = planned.measure(shape, 100)
    assert max(shares[name] for name in ("dm", "planned", "picked")) <= 10
    assert min(shares["mcs"], shares["covers"]) >= 82
    assert shares["planned_power"] > shares["mcs_power"] > 20
