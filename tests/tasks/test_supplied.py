"""Decisions and forecasts that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest

from storage import InputError
from support import assert_same_cube, cells_of, drifting, run, sweep_of

SAA = {"saa": {"model": "saa"}}


def planned(periods=40):
    frame = drifting(periods + 1, 1)
    frame["plan"] = frame.a.shift(1).fillna(20) + 1
    frame.iloc[-1, 0] = np.nan
    return frame


def test_a_column_enters_the_comparison_and_is_no_target(cli, tmp_path):
    frame = planned()
    methods = {**SAA, "ours": {"model": "column", "column": "plan"}, "blend": {"model": "blend"}}
    result = run(sweep_of(methods=methods), "cube", frame)
    surplus = (frame.plan - frame.a)[22:-1]
    assert result.summary[1]["score"] == pytest.approx(np.maximum(surplus, -4 * surplus).mean())
    assert result.summary[1]["fill_rate"] == pytest.approx(
        np.minimum(frame.plan, frame.a)[22:-1].sum() / frame.a[22:].sum()
    )
    assert result.summary[1]["mean_surplus"] == pytest.approx(surplus.clip(0).mean())
    assert f"{frame.plan.iloc[-1]:.5g}" in cli("forecast", "cube", "--method", "ours").out
    frame.loc[frame.index[38], "plan"] = 0
    assert run(sweep_of(methods=methods), "cube", frame).computed == 3
    run(sweep_of(methods=methods), "fresh", frame)
    assert_same_cube(tmp_path / "cube", tmp_path / "fresh")


def test_periods_with_no_plan_are_left_out_and_counted(tmp_path):
    frame = planned()
    frame.loc[frame.index[[25, 30]], "plan"] = np.nan
    methods = {**SAA, "ours": {"model": "column", "column": "plan"}, "blend": {"model": "blend"}}
    result = run(sweep_of(methods=methods), tmp_path / "cube", frame)
    assert result.failed == 0
    assert {(r["periods"], r["left_out"]) for r in result.summary} == {(16, 2)}


def test_a_column_for_each_target_and_horizon(tmp_path):
    frame = drifting()
    for name in "ab":
        for horizon in (1, 2):
            frame[f"{name}+{horizon}"] = frame[name].shift(horizon)
    ours = {"model": "column", "column": "{column}+{horizon}"}
    problem = {"kind": "forecast", "horizons": [1, 2]}
    sweep = sweep_of(methods={"naive": {"model": "naive"}, "ours": ours}, problem=problem)
    assert [r["difference"] for r in run(sweep, tmp_path / "cube", frame).summary] == [0] * 4
    ours["column"] = "a+1"
    with pytest.raises(InputError, match="one for each"):
        run(sweep_of(methods={"ours": ours}, problem=problem), tmp_path / "other", frame)


def panel():
    return pd.concat({k: drifting(40, 1, k) for k in (7, 8)}, names=["shop"])


def cross_validation(steps=(1, 2)):
    """No change, with an interval, as statsforecast writes it."""
    parts = []
    for shop, shop_sales in panel().a.groupby("shop"):
        days, y = shop_sales.index.get_level_values("month"), shop_sales.values
        for step in steps:
            keys = {"unique_id": shop, "ds": days[step:], "cutoff": days[:-step], "y": y[step:]}
            ends = {"Same-lo-90": y[:-step] - 2, "Same-hi-90": y[:-step] + 2}
            parts.append(pd.DataFrame({**keys, "Same": y[:-step], **ends}))
    return pd.concat(parts)


def from_file(tmp_path, forecasts, column="Same", day_first=None, **problem):
    forecasts.to_csv(tmp_path / "cv.csv", index=False)
    theirs = {"model": "column", "column": column, "path": str(tmp_path / "cv.csv")}
    methods = {"naive": {"model": "naive"}, "theirs": theirs}
    sweep = sweep_of(
        "forecast", methods, data={"series": "shop", "day_first": day_first}, problem=problem
    )
    return run(sweep, tmp_path / "cube", panel())


def test_a_file_of_cross_validation(tmp_path):
    summary = pd.DataFrame(from_file(tmp_path, cross_validation(), horizons=[1, 2]).summary)
    theirs, values = summary[summary.method == "theirs"], panel().a[7].values
    assert theirs.difference.tolist() == pytest.approx([0] * 4)
    errors = np.abs(np.diff(values))
    assert theirs.coverage.iloc[0] == pytest.approx((errors[21:] <= 2).mean())
    assert theirs.mase.iloc[0] == pytest.approx(errors[21:].mean() / errors[:21].mean())


def test_ambiguous_dates_in_the_file_follow_the_key_that_is_suggested(tmp_path):
    forecasts = cross_validation().query("'2017' <= cutoff and ds < '2018'").copy()
    for name in ("ds", "cutoff"):
        forecasts[name] = forecasts[name].dt.strftime("%d/%m/%Y")
    with pytest.raises(InputError, match=r"data\.day_first"):
        from_file(tmp_path, forecasts)
    naive, theirs = from_file(tmp_path, forecasts, day_first=True).summary[:2]
    assert (theirs["periods"], theirs["score"]) == (11, pytest.approx(naive["score"]))


def test_an_origin_takes_the_freshest_forecast_that_it_could_have_had(tmp_path):
    from_file(tmp_path, cross_validation((1, 3, 4)), horizons=2)
    decided = cells_of(tmp_path / "cube", "theirs").decision.sel(series="7").values.ravel()
    assert decided[:-2] == pytest.approx(panel().a[7].values[12:-3])


@pytest.mark.parametrize(
    ("forecasts", "keys", "message"),
    [
        (cross_validation().assign(cutoff=lambda f: f.ds), {}, "row 2: the cutoff .* is later"),
        (cross_validation((1,)), {"horizons": 2}, "cutoff 2015-01-01 is later than the origin"),
        (cross_validation(), {"column": "Sam"}, "Did you mean 'Same'"),
        (cross_validation().drop(columns="cutoff"), {}, "no column 'cutoff'"),
        (cross_validation().assign(unique_id=lambda f: f.unique_id + 5), {}, "No row of"),
    ],
)
def test_a_file_that_cannot_be_used(tmp_path, forecasts, keys, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, forecasts, **keys)
    assert not (tmp_path / "cube").exists()
