"""A flag that cannot apply is refused, or is named in a note."""

import pytest

from flows import read_forecast, read_summary
from storage import InputError
from support import drifting, run, sweep_of

pytestmark = pytest.mark.slow
METHODS = {"saa": {"model": "saa"}, "window": {"model": "window", "size": [3, 9]}}


def cube_of(folder, kind="forecast", **tables):
    run(sweep_of(kind, METHODS, **tables), folder / "cube", drifting(columns=1))
    return folder / "cube"


def test_a_recommended_forecast_refuses_a_quantile_that_it_lacks(tmp_path):
    with pytest.raises(InputError, match="no quantiles"):
        read_forecast(cube_of(tmp_path), recommended=True, quantile=0.25)


@pytest.mark.parametrize(("kind", "recommended"), [("forecast", False), ("newsvendor", True)])
def test_other_decisions_without_quantiles_say_so(tmp_path, kind, recommended):
    answer = read_forecast(cube_of(tmp_path, kind), recommended=recommended, quantile=0.25)
    assert "--quantile changes nothing" in answer.attrs["notes"][-1]


def test_stored_quantiles_are_picked_and_others_refused(tmp_path):
    cube = cube_of(tmp_path, problem={"loss": "pinball", "levels": [0.1, 0.25, 0.5, 0.9]})
    whole = read_forecast(cube, recommended=True)
    picked = read_forecast(cube, recommended=True, quantile=0.25)
    assert "q0.25" in picked
    assert picked.equals(whole)  # the columns of a recommendation are fixed
    assert set(read_forecast(cube, quantile=[0.1, 0.9]).level) == {0.1, 0.9}
    with pytest.raises(InputError, match=r"0\.75.*problem\.levels"):
        read_forecast(cube, recommended=True, quantile=0.75)


def test_summary_names_the_flags_that_change_nothing(cli, tmp_path):
    cube = cube_of(tmp_path, backtest={"tuning": "ex_post"})

    def notes(**options):
        return " ".join(read_summary(cube, **options).attrs["notes"])

    assert "--tuning-window" in notes(tuning_window=3)
    assert "--spa" in notes(spa=True, overall=True)
    assert "--" not in notes(overall=True)
    assert "--live" in cli("summary", cube, "--live", "--by-horizon", code=2).err
