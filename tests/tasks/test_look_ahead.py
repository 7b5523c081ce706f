"""Changing data after an origin changes nothing decided at or before it.

The cases come from the registry and from the keys of [data], so a new model, problem or step of
preparation fails here until it has an example.
"""

from typing import get_args

import numpy as np
import pytest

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
from journeys import assert_same_decisions, cube_of, disturbed
from storage.tables.sheet import ReadOptions
from support import drifting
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
    ("forecast", {"missing": "unobserved", "gaps": "unobserved", "duplicates": "last"}),
    ("regression", {"missing": "unobserved", "gaps": "unobserved", "duplicates": "last"}),
    ("lead_time", {"missing": "unobserved", "gaps": "unobserved", "duplicates": "last"}),
    ("pinball", {"missing": "fill", "gaps": "fill", "duplicates": "last", "transform": "diff"}),
    (
        "newsvendor",
        {"missing": "zero", "leading_blanks": "zero", "gaps": "zero", "duplicates": "sum"},
    ),
    ("forecast", {"values_are": "changes"}),
    ("forecast", {"wild": "set_aside", "vouch": "2017-10", "exclude": "2016-02", "floor": 0}),
    ("newsvendor", {"wild": "set_aside", "ceiling": 21, "restart_at_launch": True}),
    ("portfolio", {"wild": "set_aside"}),
    ("forecast", {"holidays": "DE-BW"}),
    ("newsvendor", {"frequency": "1M", "first_period": "unfinished", "last_period": "unfinished"}),
    *(("distribution", {"transform": name}) for name in TRANSFORMS),
    ("distribution", {"min_share": 0.85, "baseline_days": 8, "timezone": "Asia/Tokyo"}),
]
POSITIVE = ("log", "return", "log_return", "boxcox")


def test_every_model_problem_and_step_has_an_example():
    assert MODELS.keys() == registry.MODELS.keys() - {"chronos"}  # test_forecasters.py has it
    assert {problem["kind"] for problem in PROBLEMS.values()} == registry.PROBLEMS.keys() - {
        "inventory"  # its costs belong to paths, and test_inventory.py looks ahead along them
    }
    assert {name for problem in PROBLEMS for name in models_for(problem)} == MODELS.keys()
    assert {keys.get("base") for keys in RECIPES.values()} >= registry.BASES.keys() - {
        "panel",  # test_learning.py looks ahead across series
        "file",
    }
    scales = {scale for keys in RECIPES.values() for scale in np.ravel(keys.get("scale", "none"))}
    assert scales == set(get_args(Recipe.model_fields["scale"].annotation))
    steps = FileData.model_fields.keys() - ReadOptions.model_fields.keys() - {"path", "period"}
    steps -= {"open_days", "open_hours", "series_as_columns", "stock"}  # these read no value
    steps -= {"stock_columns", "negative_stock", "shut_ahead"}  # these reach no cell
    steps -= {"holiday_effects", "past_covariates"}  # test_holiday_effects.py looks ahead
    steps -= {"totals", "attributes"}  # these reach no cell
    steps -= {"like", "succeeds"}  # these only join rows; test_planning.py has them
    steps -= {"history"}  # test_partial_exports.py shows that it gives the whole file's cells
    assert steps == {key for _, keys in PREPARATIONS for key in keys}


def futures(sweep, frame, cut, starts):
    """Yield the frame with other values from the cut on. Each starts in one of these ways."""
    data, later = sweep["data"], frame.index >= cut
    signs = data.get("transform") not in POSITIVE
    targets = frame.columns.difference(COVARIATES, sort=False)
    plans = [name for name in targets if "plan" in name]
    targets, beyond = targets.drop(plans), frame.index[later][3:]
    for start in starts:
        changed = frame.copy()
        values = frame.loc[later, targets].to_numpy()
        changed.loc[later, targets] = disturbed(values, signs=signs, start=start)
        changed.loc[beyond, plans] *= 9  # plans and covariates are known up to the longest horizon
        if "covariates" in data:
            changed.loc[beyond, COVARIATES] = [7, 1000.0, "hail"]
        if data.get("period"):  # so that the counts change too
            changed = changed.iloc[np.repeat(np.arange(len(frame)), 1 + later)]
        yield changed


def check(tmp_path, sweep, frame, starts=("low",)):
    cut = frame.index[int(0.8 * len(frame))].normalize()
    if not sweep["data"].get("period"):
        sweep["data"].setdefault("missing", "unobserved")
    frames = [frame, *futures(sweep, frame, cut, starts)]
    if "timezone" in sweep["data"]:
        frames = [frame.tz_localize("UTC") for frame in frames]
    real, *others = (cube_of(sweep, tmp_path / str(k), frame) for k, frame in enumerate(frames))
    assert_same_decisions(real, others, sweep["methods"], cut)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [name for name in PROBLEMS if name != "in_sample"])
def test_models(tmp_path, problem):
    check(tmp_path, sweep_for(problem), data_for(problem))


@pytest.mark.slow
@pytest.mark.parametrize("problem", WEIGHED)
def test_bases_scales_context_and_blends(tmp_path, problem):
    """A blend learns only on which side an outcome fell, so the next one falls on each."""
    frame = data_for(problem) if is_pooled(problem) else informed()
    check(tmp_path, recipe_sweep(problem), frame, ("low", "high"))


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "keys"), PREPARATIONS, ids=str)
def test_preparation(tmp_path, problem, keys):
    frame = data_for(problem)
    if "missing" in keys:
        frame.iloc[[10, 31, 33], 0] = np.nan
        frame = frame.iloc[sorted([*set(range(len(frame))) - {6, 29}, 12])]
    sweep = sweep_for(problem, ["saa", "wpf"])
    if not is_pooled(problem):
        sweep["methods"]["errors"] = {"model": "saa", "base": "last", "scale": "volatility"}
        sweep["methods"] |= {"naive": {"model": "naive"}, "blend": {"model": "blend"}}
    if "holidays" in keys:
        sweep["methods"]["errors"] |= {"base": "structural", "unlike_covariate": 0.1}
    sweep["data"].update(keys)
    check(tmp_path, sweep, frame, ("low", "blank") if "missing" in keys else ("low",))


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["newsvendor", "pinball"])
@pytest.mark.parametrize("transform", ["none", "diff"])
def test_a_later_negative_value_lifts_no_earlier_floor(tmp_path, problem, transform):
    """Demand is so often near 0 that many scenarios rest on the floor."""
    frame = informed()
    frame[["a", "b"]] = np.random.default_rng(1).gamma(0.4, 10, (len(frame), 2))
    sweep = recipe_sweep(problem)
    sweep["data"]["transform"] = transform
    sweep["problem"] = sweep["problem"] | ({"overage": 9} if problem == "newsvendor" else {})
    check(tmp_path, sweep, frame)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "transform"),
    [
        *(("newsvendor", name) for name in TRANSFORMS),
        ("lead_time", "none"),
        ("forecast", "none"),
        ("forecast", "diff"),
        ("regression", "log_return"),
    ],
)
def test_decisions_made_elsewhere(tmp_path, problem, transform):
    frame, sweep = drifting(), sweep_for(problem, ["saa", "column", "blend"])
    sweep["data"]["transform"], pattern = transform, "{column}_plan"
    if problem == "forecast":
        sweep["problem"] = {"kind": "forecast", "horizons": [1, 2]}
        pattern += "_{horizon}"
    sweep["methods"]["column"]["column"] = pattern
    frame.iloc[31] = np.nan  # the last before the cut, from which a planned change starts
    for column, plan in drifting(seed=1).items():
        for horizon in (1, 2):
            frame[pattern.format(column=column, horizon=horizon)] = plan + horizon
    check(tmp_path, sweep, frame)
