"""Under data.history = "cube", exports of the latest days give the cube of the whole file."""

import numpy as np
import pandas as pd
import pytest

from storage import InputError
from support import assert_same_cube, run, snapshot, sweep_of

DAYS = pd.date_range("2024-01-01", periods=70, name="date")
METHODS = {"saa": {"model": "saa", "base": "last", "unlike_covariate": 0.5}}


def sweep(**keys):
    data = {"series": "item", "columns": "sold", "covariates": "promo", "history": "cube"}
    backtest = {"warm_up": 3, "train": 5, "tuning_window": 2, "short_series": "skip"}
    return sweep_of(methods=METHODS, data=data | keys, backtest=backtest, guard={"action": "stop"})


def table(seed=0):
    """Three items, of which the last starts late."""
    random = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([DAYS, list("abc")], names=["date", "item"]).to_frame(False)
    rows = rows.assign(
        sold=random.poisson(30, len(rows)) * 1.0, promo=random.integers(0, 2, len(rows))
    )
    return rows[(rows.item < "c") | (rows.date > DAYS[48])]


def export(rows, first, stop):
    """The days first:stop, and two days of plans."""
    rows = rows[rows.date.between(DAYS[first], DAYS[stop + 1])]
    return rows.assign(sold=rows.sold.where(rows.date < DAYS[stop]))


@pytest.mark.parametrize(
    ("seed", "keys"),
    [(0, {}), (1, {"transform": "diff"}), (2, {"frequency": "1W", "duplicates": "sum"})],
)
def test_any_run_of_exports_gives_the_cube_of_the_whole_file(tmp_path, seed, keys):
    random, rows, first, stop = np.random.default_rng(seed), table(seed), 0, 50
    for _ in range(4):
        run(sweep(**keys), tmp_path / "grown", export(rows, first, stop))
        last_stop = stop
        first, stop = stop - int(random.choice([0, 0, 1, 20])), stop + int(random.integers(1, 6))
        whole = export(rows, 0, last_stop)
        rows.loc[rows.date == DAYS[first], "sold"] += 1  # a revision, if the exports overlap
    run(sweep(**keys, history="file"), tmp_path / "fresh", whole)
    assert_same_cube(tmp_path / "grown", tmp_path / "fresh")


@pytest.fixture
def cube(tmp_path):
    run(sweep(), tmp_path / "cube", export(table(), 0, 40))
    return tmp_path / "cube"


def test_a_night_adds_a_part_and_starting_over_keeps_them(cube, tmp_path):
    before = snapshot(cube / "_run/exports")
    run(sweep(), cube, export(table(), 40, 41), start_over=True)
    assert snapshot(cube / "_run/exports").keys() - before.keys() == {cube / "_run/exports/2"}
    run(sweep(), tmp_path / "fresh", export(table(), 0, 41))
    assert_same_cube(cube, tmp_path / "fresh")


@pytest.mark.parametrize("keys", [{}, {"gaps": "zero", "missing": "zero"}])
def test_a_missed_night_is_stopped_and_nothing_is_kept_of_it(tmp_path, keys):
    cube = tmp_path / "cube"
    run(sweep(**keys), cube, export(table(), 0, 40))
    before = snapshot(cube / "_run/exports")
    with pytest.raises(InputError, match="end at 2024-02-09 and the file's start at 2024-02-11"):
        run(sweep(**keys), cube, export(table(), 41, 42))
    assert snapshot(cube / "_run/exports") == before
    assert run(sweep(**keys), cube, export(table(), 40, 42)).computed


@pytest.mark.parametrize("fault", ["damaged", "gone", "other keys"])
def test_rows_that_cannot_be_used_are_replaced_by_a_whole_export(cube, fault):
    part, keys = cube / "_run/exports/1", {"sign": "flipped"} if fault == "other keys" else {}
    if fault == "damaged":
        part.write_bytes(part.read_bytes()[:-9])
    elif fault == "gone":
        part.unlink()
    with pytest.raises(InputError, match="export of the whole history"):
        run(sweep(**keys), cube, export(table(), 25, 41))
    run(sweep(**keys), cube, export(table(), 0, 41))
    assert run(sweep(**keys), cube, export(table(), 41, 42)).reused
