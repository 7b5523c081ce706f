"""Simulated losses of equally good methods, and sweeps whose summary is made of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from flows import run_sweep
from wpfmodels.arrays import Floats
from wpfmodels.scoring import Scoring

METHODS = 4
TRAIN = 30
SHIFT = 3  # standard errors by which the second method is better, where power is measured
OFFSET = 1000.0  # keeps every loss positive
RISK = Scoring(risk_aversion=0.9, tail=0.05)
Draw = Callable[[np.random.Generator, tuple[int, ...]], Floats]  # (simulation, method, period)


def normal(correlation: float = 0.0, overlap: int = 1) -> Draw:
    def draw(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        noise = random.normal(size=(*shape[:-1], shape[-1] + 40))
        summed = lfilter(np.ones(overlap) / np.sqrt(overlap), [1, -correlation], noise)
        return summed[..., 40:] * np.sqrt(1 - correlation**2)

    return draw


def skewed(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Log-normal, but for the baseline, which is steady: so the differences are skewed too."""
    values = normal(0.5)(random, shape)
    values[:, 1:] = np.exp(values[:, 1:]) - np.exp(0.5)
    values[:, 0] *= 0.1
    return values


def heavy(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return random.standard_t(3, shape)


def unequally_correlated(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Two near twins, a cousin and a stranger."""
    separate, shared = normal(0.3)(random, shape), normal(0.3)(random, (shape[0], 1, shape[2]))
    return separate * np.c_[[0.05, 0.05, 0.5, 3]] + shared * np.c_[[1, 1, 1, 0]]


def returns(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return random.standard_t(5, shape) + random.standard_t(5, (shape[0], 1, shape[2]))


def geared(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Portfolios of one market with more risk and more return, and the same mean-CVaR."""

    def mixed(shape: tuple[int, ...]) -> Floats:
        market = random.standard_t(5, (shape[0], 1, shape[2]))
        return 0.95 * market + 0.3 * random.standard_t(5, shape)

    return np.c_[[1, 1.3, 1.1, 1.5]] * (mixed(shape) - RISK.losses(mixed((1, 1, 4_000_000))).mean())


@dataclass(frozen=True)
class Design:
    name: str
    draw: Draw
    periods: tuple[int, ...]
    problem: dict[str, Any] = field(default_factory=lambda: {"kind": "forecast"})

    @property
    def reach(self) -> int:
        return self.problem.get("horizons", self.problem.get("lead_time", 1))


PORTFOLIO = {"kind": "portfolio"}
STOCK = {"kind": "inventory", "lead_time": 2}
DESIGNS = [
    Design("Independent", normal(), (20, 50, 250)),
    Design("Autocorrelation 0.5", normal(0.5), (20, 50, 250)),
    Design("Skewed, autocorrelation 0.5", skewed, (20, 50)),
    Design("Student t(3)", heavy, (20, 50)),
    Design("Unequally correlated", unequally_correlated, (20, 50)),
    Design("Horizon 6", normal(overlap=6), (20, 100), {"kind": "forecast", "horizons": 6}),
    Design("Lead time 3", normal(overlap=3), (20, 50), {"kind": "newsvendor", "lead_time": 3}),
    Design("Stock, autocorrelation 0.8", normal(0.8), (26,), STOCK),
    Design("Stock, autocorrelation 0.9", normal(0.9), (100,), STOCK),
    Design("Mean-CVaR", returns, (20, 36, 120), PORTFOLIO),
    Design("Mean-CVaR, unequal risk", geared, (36, 120), PORTFOLIO),
]


def _columns(design: Design, losses: Floats) -> tuple[list[str], dict[str, Floats]]:
    """The targets, and the columns under which each method's decisions cost its `losses`."""
    wait = design.reach - 1
    if design.problem == STOCK:  # steady demand, and orders that leave the loss on the shelf
        orders = OFFSET + np.diff(losses + OFFSET, prepend=0)
        padded = np.pad(orders, [(0, 0), (0, 0), (TRAIN - 1, wait + 1)])
        return ["y"], {"y": 0 * padded[:, 0] + OFFSET} | {
            f"y {k}": padded[:, k] for k in range(METHODS)
        }
    ends = (TRAIN + wait, 0) if "horizons" in design.problem else (TRAIN, wait)
    padded = np.pad(losses, [(0, 0), (0, 0), ends])
    if design.problem != PORTFOLIO:
        decided = {f"y {k}": padded[:, k] + OFFSET for k in range(METHODS)}
        return ["y"], {"y": 0 * padded[:, 0] + (np.arange(padded.shape[2]) == 0), **decided}
    assets = {f"x{k}": -padded[:, k] / 100 for k in range(METHODS)}
    held = {f"{a} {k}": 0 * v + (a == f"x{k}") for a, v in assets.items() for k in range(METHODS)}
    return list(assets), assets | held


def run_design(design: Design, losses: Floats, cube: Path, starts: Any = 0, panel: int = 1) -> None:
    """A series for each simulation; so many at a time share a value of the key "panel"."""
    targets, columns = _columns(design, losses)
    series, period = np.indices(columns[targets[0]].shape)
    keys = {"panel": series // panel, "item": series % panel, "t": period + np.c_[np.ravel(starts)]}
    frame = pd.DataFrame(
        {name: column.ravel() for name, column in (keys | columns).items()}
    ).dropna()
    methods = {f"m{k}": {"model": "column", "column": f"{{column}} {k}"} for k in range(METHODS)}
    sweep = {
        "data": {"series": ["panel", "item"], "time": "t", "columns": targets, "sentinels": False},
        "problem": design.problem,
        "backtest": {"train": TRAIN, "warm_up": TRAIN},
        "methods": methods,
        "output": {"report": False},
    }
    run_sweep(sweep, cube, data=frame, direct=True, workers=1)
