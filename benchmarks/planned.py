"""The size and power of the verdict: tests averaged over horizons, and the planned comparison."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.designs import METHODS, SHIFT, TRAIN
from benchmarks.harness import Row
from flows import run_sweep
from tasks.reduce.compare import SummaryRequest
from tasks.reduce.results import Results
from tasks.reduce.summary import summarise
from wpfmodels.arrays import Floats

SIMULATIONS = 1000


@dataclass(frozen=True)
class Shape:
    """A backtest whose series each start one period after the last, so that their origins differ.

    Attributes:
        origins: Those of each series' test that have a cost.
        power: The loss is the absolute error to this power.
    """

    horizons: int
    step: int
    origins: int
    series: int = 1
    power: int = 1

    @property
    def name(self) -> str:
        loss = "absolute" if self.power == 1 else "squared"
        return (
            f"{self.series} series, {self.horizons} horizons, step {self.step}, "
            f"{self.origins} origins, {loss} error"
        )


SHAPES = [
    Shape(1, 1, 20),
    Shape(6, 1, 20),
    Shape(6, 1, 100),
    Shape(6, 3, 20),
    Shape(3, 1, 50, power=2),
    Shape(6, 1, 40, series=4),
    Shape(6, 3, 12, series=4),
]


def draw_errors(shape: Shape, simulations: int, random: np.random.Generator) -> Floats:
    """Return (simulation, series, method, period, horizon): equally good methods' absolute errors.

    An error sums the shocks since its origin. Methods share a part of them, and so do series.
    """
    periods = TRAIN + (shape.origins - 1) * shape.step + 1
    dates = periods + shape.horizons + shape.series
    shocks = random.normal(size=(simulations, shape.series, METHODS, dates))
    shocks += random.normal(size=(simulations, 1, METHODS, dates))
    shocks += random.normal(size=(simulations, shape.series, 1, dates))
    walks = shocks.cumsum(axis=-1)
    series = np.arange(shape.series)[:, None, None, None]
    ends = series + shape.horizons + np.arange(periods)[:, None]
    starts = ends - np.arange(1, shape.horizons + 1)
    method = np.arange(METHODS)[:, None, None]
    return np.abs(walks[:, series, method, ends] - walks[:, series, method, starts])


def _saving_to_find(shape: Shape, errors: Floats) -> float:
    """Return the share of a method's loss that is `SHIFT` standard errors of the difference."""
    firsts = [TRAIN + h for h in range(shape.horizons)]
    each = [errors[..., first :: shape.step, h] ** shape.power for h, first in enumerate(firsts)]
    scores = np.mean([losses.mean(axis=(1, 3)) for losses in each], axis=0)
    shares = np.linspace(0, 1, 1001)
    spreads = ((1 - shares[:, None]) * scores[:, 1] - scores[:, 0]).std(axis=1)
    return float(shares[np.abs(shares * scores.mean() - SHIFT * spreads).argmin()])


def run_errors(shape: Shape, errors: Floats, cube: Path) -> None:
    """Run a sweep whose methods make these errors. The key "panel" numbers the simulations."""
    panel, item, period = np.indices((*errors.shape[:2], errors.shape[3]))
    scale = 2.0**item
    columns = {"panel": panel, "item": item, "t": period + item, "y": np.where(period, 0, scale)}
    for k, h in np.ndindex(METHODS, shape.horizons):
        columns[f"m{k} {h + 1}"] = scale * errors[:, :, k, :, h]
    horizons, loss = list(range(1, shape.horizons + 1)), ("absolute", "squared")[shape.power - 1]
    sweep = {
        "data": {"series": ["panel", "item"], "time": "t", "columns": ["y"], "sentinels": False},
        "problem": {"kind": "forecast", "horizons": horizons, "loss": loss},
        "backtest": {"train": TRAIN, "warm_up": TRAIN, "step": shape.step},
        "methods": {
            f"m{k}": {"model": "column", "column": f"m{k} {{horizon}}"} for k in range(METHODS)
        },
        "output": {"report": False, "by_horizon": False},
    }
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    run_sweep(sweep, cube, data=frame, direct=True, workers=1)


def measure(shape: Shape, simulations: int, seed: int = 0) -> dict[str, float]:
    """Return percentages, with four equal methods and then with one that is better.

    With one rival the comparison is a planned one, as a blend's is; with three it is picked.
    """
    errors = draw_errors(shape, 2 * simulations, np.random.default_rng(seed))
    truth, question = _saving_to_find(shape, errors), SummaryRequest(by=("panel",))
    errors[simulations:, :, 1] *= (1 - truth) ** (1 / shape.power)
    with tempfile.TemporaryDirectory() as folder:
        run_errors(shape, errors, cube := Path(folder, "cube"))
        summary, pair = summarise(Results(cube), question), Results(cube)
        pair.restrict(methods=["m0", "m1"])
        planned = {key: board["m1"] for key, board in summarise(pair, question).savings.items()}
    rows = [
        {
            "better": int(key[0]) >= simulations,
            "planned": planned[key].sign > 0,
            "covers": planned[key].low <= truth <= planned[key].high,
            "picked": any(saving.sign > 0 for saving in savings.values()),
            "dm": summary.overall[METHODS * k + 1]["dm_pvalue"] < 0.05,
            "mcs": all(r["in_mcs"] for r in summary.overall[METHODS * k : METHODS * (k + 1)]),
            "mcs_power": not summary.overall[METHODS * k]["in_mcs"],
        }
        for k, (key, savings) in enumerate(summary.savings.items())
    ]
    shares = 100 * pd.DataFrame(rows).groupby("better").mean()
    null, better = shares.iloc[0], shares.iloc[1]
    sizes = {name: null[name] for name in ("dm", "mcs", "planned", "picked")}
    powers = {f"{name}_power": better[name] for name in ("dm", "planned", "picked")}
    return sizes | powers | {name: better[name] for name in ("mcs_power", "covers")}


def verdicts() -> Iterator[Row]:
    for shape in SHAPES:
        got = measure(shape, SIMULATIONS)
        for name, what in (
            ("dm", "DM rejects"),
            ("planned", "a planned gain is called real"),
            ("picked", "a picked gain is called real"),
        ):
            power = f"power {got[f'{name}_power']:.0f}"
            yield Row(f"{shape.name}: {what}, %", got[name], 7.5, power, at_most=True)
        yield Row(
            f"{shape.name}: MCS keeps all, %", got["mcs"], 85, f"power {got['mcs_power']:.0f}"
        )
        yield Row(f"{shape.name}: 90% interval covers the saving, %", got["covers"], 85, "")
