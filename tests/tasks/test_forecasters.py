"""A user's forecaster and the pretrained one, as methods and as bases."""

import numpy as np
import pandas as pd
import pytest

import forecasters
from examples import informed
from flows import read_forecast, read_summary, starter_sweep
from journeys import assert_same_decisions, cube_of, disturbed
from storage import InputError, open_cube
from support import cells_of, drifting, run, sweep_of

SMALL = "amazon/chronos-bolt-small"
OWN = {
    "point": {"model": "forecasters:Recent", "span": [2, 6]},
    "spread": {"model": "forecasters:Spread"},
    "together": {"model": "forecasters:Together"},
    "weighed": {"model": "wpf", "penalty": 5, "base": "forecasters:Recent", "span": 2},
    "blend": {"model": "blend", "shared": "panel"},
}
PRETRAINED = {
    "bolt": {"model": "chronos", "checkpoint": SMALL, "first_origin": "2016-12-01"},
    "weighed": {"model": "saa", "base": "chronos", "checkpoint": SMALL, "first_origin": "2016-12"},
    "blend": {"model": "blend", "shared": "panel"},
}
BOTH = [OWN, pytest.param(PRETRAINED, marks=pytest.mark.slow)]


def forecasting(methods, **data):
    problem = {"loss": "pinball", "levels": [0.1, 0.5, 0.9], "horizons": [1, 2]}
    return sweep_of("forecast", methods, problem=problem, data={"each_column": True, **data})


def test_a_point_is_the_forecast_as_it_is_given(tmp_path):
    frame = drifting()
    cube = cube_of(forecasting(OWN), tmp_path / "cube", frame)
    medians = cells_of(cube, "point").decision.sel(series="a", level=0.5, horizon=2)
    for span in (2, 6):
        expected = frame.a.rolling(span).mean()[medians.origin.values]
        np.testing.assert_allclose(medians.sel(span=span).squeeze(), expected)
    assert set(read_summary(cube, spa=False).dropna(subset="score").method) == set(OWN)


def test_a_base_is_its_forecast_plus_its_past_errors(tmp_path):
    forecasters.CALLS.clear()
    frame, methods = drifting(columns=1), {"m": {"model": "saa", "base": "forecasters:Recent"}}
    cube = cube_of(sweep_of("forecast", methods, problem={"loss": "squared"}), tmp_path, frame)
    points = frame.a.rolling(4, min_periods=1).mean()
    made = sorted({known for _, known in forecasters.CALLS if known < len(frame)})
    errors = [frame.a.iloc[known] - points.iloc[known - 1] for known in made]
    assert read_forecast(cube).forecast.item() == pytest.approx(points.iloc[-1] + np.mean(errors))


def test_a_night_makes_only_the_new_forecasts_and_a_revision_only_that_series(tmp_path):
    sweep, frame = forecasting({"point": {"model": "forecasters:Recent"}}), drifting(41)
    run(sweep, tmp_path, frame[:40])
    forecasters.CALLS.clear()
    run(sweep, tmp_path, frame)
    assert sorted(forecasters.CALLS) == [("a", 41), ("b", 41)]
    forecasters.CALLS.clear()
    frame.iloc[38, 1] += 1
    run(sweep, tmp_path, frame)
    assert sorted(forecasters.CALLS) == [("b", 39), ("b", 40), ("b", 41)]


@pytest.mark.parametrize("methods", BOTH, ids=["own", "pretrained"])
def test_a_grown_cube_equals_a_fresh_one(tmp_path, methods):
    sweep, frame = forecasting(methods), drifting(38, 3)
    for nightly in (frame[["b", "c"]][:35], frame[:36], frame):
        cube_of(sweep, tmp_path / "grown", nightly)
    cube_of(sweep, tmp_path / "fresh", frame)
    for name in methods:
        grown, fresh = (cells_of(tmp_path / cube, name) for cube in ("grown", "fresh"))
        np.testing.assert_allclose(grown.decision.sortby("series"), fresh.decision, rtol=1e-5)


@pytest.mark.parametrize("methods", BOTH, ids=["own", "pretrained"])
def test_later_data_moves_no_decision(tmp_path, methods):
    sweep = forecasting(methods, covariates=["holiday", "price", "weather"], missing="unobserved")
    frame, changed = informed(38), informed(38)
    changed.iloc[33:, :2] = disturbed(frame.iloc[33:, :2].to_numpy(), signs=True)
    changed.iloc[35:, 3] = 1000.0  # the price, beyond the last origin's horizons
    real, other = (cube_of(sweep, tmp_path / n, f) for n, f in (("a", frame), ("b", changed)))
    assert_same_decisions(real, [other], methods, frame.index[33])


def test_a_forecaster_that_fails_once_fails_that_cell_and_says_why(tmp_path, capsys):
    result = run(forecasting({"m": {"model": "forecasters:Fragile"}}), tmp_path, drifting())
    assert result.failed == 2
    assert "not finite, on series 'a' after 30 periods" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["newsvendor", "inventory"])
def test_a_forecaster_gives_orders(tmp_path, kind):
    methods = {name: OWN[name] for name in ("spread", "weighed", "blend")}
    sweep = sweep_of(kind, methods, problem={"lead_time": 2}, data={"each_column": True})
    answer = read_forecast(cube_of(sweep, tmp_path, drifting()), recommended=True)
    assert answer.select_dtypes("number").iloc[:, 0].between(35, 50).all()  # two months of 20


@pytest.mark.slow
def test_the_pretrained_forecast_is_its_makers(tmp_path):
    import torch
    from chronos import BaseChronosPipeline

    frame = drifting(columns=1)
    cube = cube_of(forecasting({"bolt": PRETRAINED["bolt"]}), tmp_path, frame)
    pipeline = BaseChronosPipeline.from_pretrained(SMALL, device_map="cpu")
    theirs = pipeline.predict_quantiles([torch.tensor(frame.a.to_numpy())], 2, [0.1, 0.5, 0.9])[0]
    np.testing.assert_allclose(read_forecast(cube).forecast, theirs.ravel(), rtol=1e-4)
    assert any("pretrained" in note for note in read_summary(cube).attrs["notes"])
    assert [len(digest) for digest in open_cube(cube).attrs["weights"]["bolt"]] == [64]


def test_init_says_what_to_install(monkeypatch):
    monkeypatch.setattr("tasks.starter.pretrained.is_installed", lambda: False)
    with pytest.raises(InputError, match=r"wpfsweep\[pretrained\]"):
        starter_sweep(drifting(), horizon=2, pretrained=True)


def test_columns_of_a_forecast_file_are_tuned_as_a_grid(tmp_path):
    frame = drifting(columns=1)
    made = {"cutoff": frame.index[:-1], "ds": frame.index[1:], "unique_id": "a"}
    truth = frame.a.to_numpy()[1:]
    pd.DataFrame(made | {"near": truth + 0.1, "far": truth + 5}).to_csv(tmp_path / "f.csv")
    method = {"model": "column", "path": str(tmp_path / "f.csv"), "column": ["far", "near"]}
    cube = cube_of(sweep_of("forecast", {"theirs": method}), tmp_path / "cube", frame)
    (record,) = read_summary(cube, spa=False).itertuples()
    assert (record.parameters, record.score) == ({"forecasts_column": "near"}, pytest.approx(0.1))
