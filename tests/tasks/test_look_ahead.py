"""Changing data after an origin changes nothing decided at or before it.

The cases come from the registry and from the keys of [data], so a new model, problem or step of
preparation fails here until it has an example.
"""

from typing import get_args

import numpy as np
import pytest
import xarray as xr

from examples import (
    COVARIATES,
    MODELS,
    PROBLEMS,
    RECIPES,
    WEIGHED,
    data_for,
    informed,
    is_pooled,
    models_for,
    recipe_sweep,
    sweep_for,
)
from storage import open_cube
from storage.tables.sheet import ReadOptions
from support import cells_of, group, run
from tasks.sweep.sections import FileData
from wpfmodels import registry
from wpfmodels.scenarios.recipe import Recipe

TRANSFORMS = get_args(FileData.model_fields["transform"].annotation)
PREPARATIONS = [
    *(("newsvendor", {"transform": name}) for name in TRANSFORMS),
    ("newsvendor", {"transform": "boxcox", "boxcox_periods": 9}),
    ("newsvendor", {"frequency": "1M", "duplicates": "sum", "gaps": "zero"}),
    ("portfolio", {"missing": "fill", "gaps": "fill", "duplicates": "last"}),
    ("newsvendor", {"missing": "fill", "gaps": "fill", "duplicates": "mean", "scale": 2}),
    ("newsvendor", {"missing": "zero", "gaps": "zero", "duplicates": "last", "each_column": True}),
    ("newsvendor", {"missing": "drop", "gaps": "ignore", "duplicates": "sum", "keep_above": 17}),
    *(("distribution", {"transform": name}) for name in TRANSFORMS),
    ("distribution", {"min_share": 0.85, "baseline_days": 8, "timezone": "Asia/Tokyo"}),
]
NOT_DECISIONS = {"cost", "status", "coverage", "accuracy", "regime_on", "regime_off"}


def test_every_model_problem_and_step_has_an_example():
    assert MODELS.keys() == registry.MODELS.keys()
    assert {problem["kind"] for problem in PROBLEMS.values()} == registry.PROBLEMS.keys()
    assert {name for problem in PROBLEMS for name in models_for(problem)} == MODELS.keys()
    assert {keys.get("base") for keys in RECIPES.values()} >= registry.BASES.keys()
    scales = {own for keys in RECIPES.values() for own in np.ravel(keys.get("scale", "none"))}
    assert scales == set(get_args(Recipe.model_fields["scale"].annotation))
    steps = FileData.model_fields.keys() - ReadOptions.model_fields.keys() - {"path", "period"}
    steps -= {"open_days", "open_hours", "series_as_columns"}  # these read no value
    assert steps == {key for _, keys in PREPARATIONS for key in keys}


def check(tmp_path, sweep, frame):
    cut = frame.index[int(0.8 * len(frame))].normalize()
    changed, later = frame.copy(), frame.index >= cut
    random, targets = np.random.default_rng(0), frame.columns.difference(COVARIATES, sort=False)
    changed.loc[later, targets] *= random.uniform(1, 30, (later.sum(), len(targets)))
    if "covariates" in sweep["data"]:  # those of the periods decided on are known in advance
        beyond = frame.index[later][3:]
        changed.loc[beyond, COVARIATES] = [7, 1000.0, "hail"]
    if sweep["data"].get("period"):  # so that the counts change too
        changed = changed.iloc[np.repeat(np.arange(len(frame)), 1 + later)]
    if "timezone" in sweep["data"]:
        frame, changed = (own.tz_localize("UTC") for own in (frame, changed))
    cubes = []
    for name, own in (("real", frame), ("changed", changed)):
        assert not run(sweep, tmp_path / name, own).failed
        cubes.append(open_cube(tmp_path / name))
    assert not cubes[0]["summary"].cost.equals(cubes[1]["summary"].cost)
    for path in ["summary", *sweep["methods"]]:
        real, other = (
            group(tmp_path / name, path) if path == "summary" else cells_of(tmp_path / name, path)
            for name in ("real", "changed")
        )
        early = {"origin": real.origin[real.origin < cut]}
        assert len(early["origin"]) >= 3
        for name in (
            name for name in real if "origin" in real[name].dims and name not in NOT_DECISIONS
        ):
            pair = xr.align(
                real[name].sel(early), other[name].sel(early), join="outer", fill_value=0
            )
            xr.testing.assert_allclose(*pair, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("problem", [name for name in PROBLEMS if name != "in_sample"])
def test_models(tmp_path, problem):
    check(tmp_path, sweep_for(problem), data_for(problem))


@pytest.mark.parametrize("problem", WEIGHED)
def test_bases_scales_context_and_blends(tmp_path, problem):
    check(tmp_path, recipe_sweep(problem), data_for(problem) if is_pooled(problem) else informed())


@pytest.mark.parametrize(("problem", "keys"), PREPARATIONS, ids=str)
def test_preparation(tmp_path, problem, keys):
    frame = data_for(problem)
    if "missing" in keys:
        frame.iloc[[10, 31, 33], 0] = np.nan
        frame = frame.iloc[sorted([*set(range(len(frame))) - {6, 29}, 12])]
    sweep = sweep_for(problem, ["saa", "wpf"])
    sweep["data"].update(keys)
    check(tmp_path, sweep, frame)
