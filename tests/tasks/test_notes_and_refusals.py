"""What a run says of holidays, upgrades and keys that cannot be swept, and what it lets fail."""

import json

import numpy as np
import pandas as pd
import pytest

from storage.cubes.status import Status
from support import drifting, prepared, run, sweep_of
from tasks.compute.cells import BlockFiller
from tasks.prepare.holidays import with_holidays
from tasks.sweep.file import load_sweep
from wpfmodels.problems.newsvendor import Newsvendor
from wpfmodels.weighting.saa import SAA


class Mine(SAA):
    pass


def fill_after(error, model, monkeypatch):
    """Fill a block of two series whose fast path raises, and return the series done one by one."""
    items, singly = prepared(drifting(), each_column=True).panel, []
    labels = items[0].labels
    values = {"status": np.full((2, 1, 1), Status.PENDING, np.uint8)}

    def fail(*arguments):
        raise error

    monkeypatch.setattr(Newsvendor, "side_by_side", fail)
    monkeypatch.setattr(BlockFiller, "_fill_series", lambda self, item, row: singly.append(row))
    BlockFiller(Newsvendor(), {0: model}, labels[-1:], labels, values, 1, set()).fill(items)
    return singly


@pytest.mark.parametrize(
    ("error", "model"), [(ValueError, SAA), (ZeroDivisionError, SAA), (KeyError, Mine)]
)
def test_a_bad_cell_is_looked_for_series_by_series(monkeypatch, error, model):
    assert fill_after(error, model(), monkeypatch) == [0, 1]


@pytest.mark.parametrize(
    ("error", "model"), [(MemoryError, SAA), (IndexError, SAA), (MemoryError, Mine)]
)
def test_any_other_error_of_the_fast_path_is_raised(monkeypatch, error, model):
    with pytest.raises(error):
        fill_after(error, model(), monkeypatch)


def holiday_lines(region, start, reach=1):
    days = pd.date_range(start, periods=60, name="day")
    dataset = prepared(pd.DataFrame({"sold": np.arange(60.0)}, days))
    lines = with_holidays(dataset, region, reach).ledger.lines()
    return " ".join(line for line in lines if "holidays" in line)


def test_a_country_whose_parts_have_more_holidays_gets_a_hint():
    hint = holiday_lines("GB", "2024-03-01")
    assert "Easter Monday" in hint
    assert '"GB-ENG"' in hint
    assert holiday_lines("GB-ENG", "2024-03-01") == holiday_lines("SE", "2024-03-01") == ""


def test_years_that_the_package_does_not_cover_are_named():
    assert "in 1990," in holiday_lines("DE-BW", "1990-12-01")
    assert "in 2101 to 2102," in holiday_lines("DE-BW", "2100-10-01", reach=500)
    assert holiday_lines("DE-BW", "1991-01-01") == ""
    assert "2001 to 2035" in holiday_lines("IN-MH", "2000-03-01")


def test_a_swedish_sunday_is_no_holiday():
    days = pd.date_range("2024-09-01", periods=60, name="day")
    dataset = with_holidays(prepared(pd.DataFrame({"sold": np.arange(60.0)}, days)), "SE", 1)
    assert not dataset.panel[0].series.covariates.first(60).any()


@pytest.mark.slow
def test_an_upgrade_that_may_change_results_is_recorded_and_noted(tmp_path, monkeypatch, capsys):
    from tasks.compute import provenance

    sweep, cube = sweep_of(methods={"saa": {"model": "saa"}}), tmp_path / "cube"
    run(sweep, cube, drifting())
    before = json.loads((cube / "zarr.json").read_text())["attributes"]["versions"]
    assert "--start-over" not in capsys.readouterr().err
    upgraded = before | {"scikit-learn": "99", "holidays": "98"}
    monkeypatch.setattr(provenance, "package_version", upgraded.get)
    run(sweep, cube, drifting(41))
    said = capsys.readouterr().err
    assert f"scikit-learn {before['scikit-learn']} to 99" in said
    assert f"holidays {before['holidays']} to 98" in said


def test_a_list_of_columns_is_a_grid_and_one_column_keeps_its_key():
    listed = {"mine": {"model": "column", "column": ["a", "b"]}}
    assert load_sweep(sweep_of(methods=listed)).methods[0].grid == {"forecasts_column": ["a", "b"]}
    methods = {name: {"model": "column", "column": name} for name in "ab"}
    assert [m.fixed["column"] for m in load_sweep(sweep_of(methods=methods)).methods] == ["a", "b"]
