"""An unobserved period has no cost and teaches nothing; units go forward and back."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from examples import COVARIATES, PROBLEMS, RECIPES, informed
from flows import read_forecast
from storage.cubes.status import Status
from support import ROOT, assert_same_cube, cells_of, drifting, prepared, run, sweep_of
from tasks.sweep.file import load_sweep
from wpfmodels.series import Covariates
from wpfmodels.usual import with_usual_values

GAPS = [3, 15, 16, 24, 31]


@pytest.mark.parametrize("problem", ["newsvendor", "lead_time", "forecast", "pinball"])
@pytest.mark.parametrize("name", [name for name in RECIPES if name != "blend"])
def test_what_holds_an_unobserved_place_moves_no_decision(problem, name):
    frame = informed()
    frame.iloc[GAPS, 0] = np.nan
    series = prepared(frame, missing="unobserved", covariates=COVARIATES).panel[0].series
    other = replace(series, values=np.where(series.observed[:, None], series.values, 1e4))
    sweep = load_sweep(sweep_of(methods={name: RECIPES[name]}, problem=PROBLEMS[problem]))
    origins = np.arange(26, len(series) + 1)
    for model in sweep.methods[0].models(sweep.folder):
        first, second = (sweep.problem.evaluate(model, s, origins, {}) for s in (series, other))
        np.testing.assert_allclose(first["decision"], second["decision"], rtol=1e-9)
        np.testing.assert_allclose(first["cost"], second["cost"], rtol=1e-9)
        assert not first["weights"][:, GAPS].any()


def test_weights_are_those_of_the_series_without_its_unobserved_periods(tmp_path):
    frame = drifting(40, 1)
    frame.iloc[GAPS] = np.nan
    methods = sweep_of()["methods"] | {"naive": {"model": "naive"}}
    for policy in ("unobserved", "drop"):
        assert not run(
            sweep_of(methods=methods, data={"missing": policy}), tmp_path / policy, frame
        ).failed
    for name in methods:
        kept, dropped = (cells_of(tmp_path / policy, name) for policy in ("unobserved", "drop"))
        np.testing.assert_allclose(kept.decision.sel(origin=dropped.origin), dropped.decision)
        before_gaps = kept.sel(origin=frame.index[np.array(GAPS[1:]) - 1])
        assert (before_gaps.status == Status.UNSCORED).all()
        assert before_gaps.cost.isnull().all()


def test_a_blank_that_is_filled_in_later_is_computed_again(tmp_path):
    whole, sweep = drifting(40, 1), sweep_of(data={"missing": "unobserved"})
    whole.iloc[30] = whole.iloc[29]  # so only the mark tells the two apart
    run(sweep, tmp_path / "grown", whole.mask(whole.index.to_series() == whole.index[30], axis=0))
    assert run(sweep, tmp_path / "grown", whole).computed
    run(sweep, tmp_path / "fresh", whole)
    assert_same_cube(tmp_path / "grown", tmp_path / "fresh")


@pytest.mark.parametrize("baseline", [None, 14])
@pytest.mark.parametrize("transform", ["none", "log", "diff", "return", "log_return"])
def test_units_lead_back_to_the_data(transform, baseline):
    frame = drifting(60).set_axis(pd.date_range("2024-01-01", periods=60))
    series = prepared(frame, transform=transform, scale=3, baseline_days=baseline).panel[0].series
    periods, data = np.arange(len(series)), frame.to_numpy()[-len(series) :]
    np.testing.assert_allclose(series.units.to_data(series.values, periods), data)
    np.testing.assert_allclose(series.units.from_data(data, periods), series.values, atol=1e-12)
    zero = series.units.zero(periods, 1, 1, 2)
    np.testing.assert_allclose(series.units.to_data(zero, periods), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("known", "season", "usual"),
    [
        ([1, 1, 1, 1, 1, 1, 0] * 5 + [1] * 6, 7, 0),  # shut on the coming weekday
        ([1, 1, 1, 0, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 0], 1, 1),  # the last day was an odd one
        ([5.0] * 20 + [6.0] * 20 + [7.0] * 3, 1, 7),  # a price that stays once it has changed
    ],
)
def test_an_unknown_covariate_is_what_is_usual_for_it(known, season, usual):
    covariates = Covariates(("x",), (False,), np.array(known, float)[:, None])
    assert with_usual_values(covariates, np.arange(len(known) + 1) % season)[-1, 0] == usual


def test_a_cube_from_before_a_correction_warns_and_is_computed_again(tmp_path):
    """The archive has a format 2 cube of demand near 0.03 under a log, whose order was 1."""
    with zipfile.ZipFile(ROOT / "tests/fixtures/before-corrections.zip") as archive:
        archive.extractall(tmp_path)
    cube = tmp_path / "tonnes.zarr"
    old = read_forecast(cube, method="errors")
    assert old.forecast.item() == 1
    assert "run the sweep again" in old.attrs["notes"][0]
    result = run(tmp_path / "tonnes.toml", cube)
    assert result.reused == result.cells / 3  # plain SAA was right
    new = read_forecast(cube, method="errors")
    assert new.forecast.item() == pytest.approx(0.035, rel=0.4)
    assert not any("again" in note for note in new.attrs["notes"])
    assert run(tmp_path / "tonnes.toml", cube).computed == 0
