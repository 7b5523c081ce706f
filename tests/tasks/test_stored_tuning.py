"""A run stores what its tuning gives, and the answers read that."""

import numpy as np
import pandas as pd
import pytest

from flows.stages.run import Run
from storage.cubes.address import location_of
from storage.errors import UnfinishedError
from support import drifting, run, sweep_of
from tasks.answer.forecast import forecasts
from tasks.cube.stored_results import forget_tuning
from tasks.reduce.records import Records
from tasks.reduce.results import Results

METHODS = {
    "window": {"model": "window", "size": [3, 12]},
    "smoothing": {"model": "smoothing", "decay": [0.05, 0.4]},
    "blend": {"model": "blend", "shared": "panel"},
}


def sweep(**backtest):
    problem = {"kind": "forecast", "horizons": [1, 2]}
    backtest |= {"warm_up": 14, "train": 22, "tuning_window": 6}
    return sweep_of(methods=METHODS, problem=problem, backtest=backtest, data={"each_column": True})


def answers(cube):
    requests = {}, {"only_recommended": True}, {"series": ["c"]}
    return [forecasts(Results(cube), **request).frame for request in requests]


@pytest.mark.parametrize("backtest", [{}, {"tune_by": "panel"}, {"tuning": "ex_post"}])
def test_an_answer_reads_no_cost_and_is_the_one_that_tuning_again_gives(
    tmp_path, monkeypatch, backtest
):
    monkeypatch.setattr(Results, "portion_size", 2)
    run(sweep(**backtest), tmp_path, drifting(columns=5))
    with monkeypatch.context() as patch:
        for step in ("tasks.answer.forecast.tune", "tasks.reduce.criteria.all_costs"):
            patch.setattr(step, None)
        patch.setattr("tasks.reduce.blend.record_of", None)
        stored = answers(tmp_path)
    forget_tuning(location_of(tmp_path))
    for ours, afresh in zip(stored, answers(tmp_path), strict=True):
        pd.testing.assert_frame_equal(ours, afresh)


def test_a_run_that_stops_after_its_plan_leaves_no_stored_answer(tmp_path):
    run(sweep(), tmp_path, drifting())
    (tmp_path / "methods/window/cost").rename(tmp_path / "lost")
    (tmp_path / "methods/window/cost").mkdir()
    (tmp_path / "lost/zarr.json").rename(tmp_path / "methods/window/cost/zarr.json")
    stopped = Run(sweep(), tmp_path, drifting(), workers=1, in_process=True)
    stopped.prepare()
    with stopped.holding():
        stopped.plan()
    with pytest.raises(UnfinishedError):
        forecasts(Results(tmp_path), only_recommended=True)


def test_records_come_back_as_they_went_in():
    first = [{"series": "a", "score": 1.5, "periods": 3, "in_mcs": None, "parameters": {"k": 1}}]
    second = [
        {"series": "b", "score": None, "periods": 0, "in_mcs": True, "parameters": {"k": 1.0}},
        {"series": "c", "mase": 0.0, "score": 2.0, "periods": 1, "in_mcs": False, "parameters": {}},
    ]
    records = Records.joined([Records.of(first), Records.of(second)])
    assert repr(list(records)) == repr(first + second)
    assert records[-1] == second[-1] and list(records[np.array([1, 0])]) == [second[0], first[0]]
    np.testing.assert_array_equal(records.numbers("score"), [1.5, np.nan, 2.0])
