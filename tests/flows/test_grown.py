"""Every answer from a grown cube equals the fresh cube's, whatever its history."""

import json

import numpy as np
import pandas as pd
import pytest

from support import drifting, run, sweep_of

QUESTIONS = [
    ["summary"],
    ["summary", "--overall"],
    ["summary", "--tuning-window", 12, "--no-spa"],
    ["forecast"],
    ["query"],
    ["query", "--top", 3],
    ["query", "--reduce", "mean", "--over", "origin", "--over", "series", "--where", "size=1:9"],
    ["query", "--variable", "weights", "--reduce", "max", "--to", "2017-06", "--method", "saa"],
    ["query", "--weights"],
]


def states(seed):
    """Appends, revisions, series that come and go, and grids that widen and narrow."""
    random, periods = np.random.default_rng(seed), 36
    frames = {name: drifting(80, 1, k).shift(-2 * k, freq="MS") for k, name in enumerate("abc")}

    def some(values):
        picked = random.permutation(values)[: random.integers(1, len(values) + 1)].tolist()
        return picked[0] if len(picked) == 1 and random.random() < 0.5 else picked

    for _ in range(4):
        periods += int(random.integers(0, 7))
        if random.random() < 0.4:
            frames["a"].iloc[random.integers(periods)] += 3
        methods = {
            "saa": {"model": "saa"},
            "window": {"model": "window", "size": [*np.ravel(some([2, 5, 30])).tolist(), 9]},
            "smoothing": {
                "model": "smoothing",
                "decay": [0.1],
                "base": np.ravel(some(["none", "last"])).tolist(),
            },
            "wpf": {"model": "wpf", "penalty": "auto"},
            "blend": {"model": "blend"},
        }
        methods.pop(random.choice(["smoothing", "wpf", "none"]), None)
        backtest = {"warm_up": None, "train": 0.6, "tune_by": ["series", "panel"][seed % 2]}
        kept = {name: frames[name][:periods] for name in sorted({"a", *some(list("bc"))})}
        yield sweep_of(methods=methods, data={"series": "shop"}, backtest=backtest), kept


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_answers_do_not_depend_on_the_cubes_history(cli, seed):
    for sweep, frames in states(seed):
        run(sweep, "grown", pd.concat(frames, names=["shop"]))
    run(sweep, "fresh", pd.concat(frames, names=["shop"]))
    for command, *flags in QUESTIONS:
        grown, fresh = (
            pd.DataFrame(json.loads(cli(command, cube, *flags, "--format", "json").out))
            for cube in ("grown", "fresh")
        )
        pd.testing.assert_frame_equal(grown, fresh, obj=str([command, *flags]))


def test_cells_that_the_sweep_has_left_are_read_by_name(cli):
    def listed(*flags):
        out = cli("query", "cube", "--method", "window", *flags, "--format", "json").out
        return pd.DataFrame(json.loads(out))

    run(sweep_of(data={"each_column": True}), "cube", drifting())
    narrow = {"window": {"model": "window", "size": 10}}
    run(
        sweep_of(methods=narrow, data={"each_column": True}, backtest={"warm_up": 16}),
        "cube",
        drifting(),
    )
    assert ("size" in listed(), len(listed())) == (False, 2 * 25)
    assert len(listed("--where", "size=10")) == len(listed("--where", "size=1:20")) == 2 * 25
    assert set(listed("--where", "size=5,10")["size"]) == {5, 10}
    assert len(listed("--to", "2016-03")) == 2 * 2
    assert len(listed("--all")) == 2 * 2 * 27
    assert "wpf" in cli("query", "cube", "--method", "wpf").out
