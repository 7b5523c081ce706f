"""A small, seeded part of the calibration benchmark."""

import pytest

from benchmarks.calibration import measure, measure_panels
from benchmarks.designs import DESIGNS


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_the_summary_holds_its_level_and_has_power(design):
    found = measure(design, design.periods[0], 400)
    assert max(found["dm"], found["spa"]) <= 7.5
    assert found["mcs"] >= 85
    assert found["dm_power"] > 20


@pytest.mark.parametrize("kind", ["newsvendor", "forecast"])
def test_the_leaderboard_holds_its_level(kind):
    found = measure_panels(kind, 150)
    assert found["dm"] <= 8
    assert min(found[name] for name in ("mcs", "total", "skill", "win_rate")) >= 83
    assert found["power"] > 40
