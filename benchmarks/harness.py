"""Timing, and the real data."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """A measured figure against its target: at least that much, or with `at_most`, at most."""

    case: str
    figure: float
    target: float | None
    detail: str
    at_most: bool = False

    def __str__(self) -> str:
        figure = f"{self.figure:,.0f}" if self.figure >= 100 else f"{self.figure:.4g}"
        if self.target is None:
            return f"{self.case:<62}{figure:>8}{'':19}{self.detail}"
        met = self.figure <= self.target if self.at_most else self.figure >= self.target
        target = f"{'<=' if self.at_most else '>='} {self.target:,g}"
        return (
            f"{self.case:<62}{figure:>8}  {target:<9}{'met' if met else 'MISSED':<8}{self.detail}"
        )


def timed(action: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least time of several tries, which a busy machine disturbs least, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - started)
    return min(times), result


def show(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("us", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def faster(case: str, baseline: float, ours: float, target: float) -> Row:
    return Row(case, baseline / ours, target, f"{show(ours)} against {show(baseline)}")


def faster_in_rounds(case: str, rounds: Iterable[tuple[float, float]], target: float) -> Row:
    """From the baseline's time and ours in each round. The figure is the lowest ratio."""
    rows = sorted((faster(case, *times, target) for times in rounds), key=lambda row: row.figure)
    return replace(
        rows[0], detail=f"{rows[0].detail}; up to {rows[-1].figure:,.1f} in {len(rows)} rounds"
    )


def within(case: str, ours: float, baseline: float, target: float) -> Row:
    return Row(case, ours / baseline, target, f"{show(ours)} against {show(baseline)}", True)


def check_equal(ours: Any, baseline: Any, tolerance: float) -> None:
    np.testing.assert_allclose(ours, baseline, rtol=0, atol=tolerance)


def data_file(name: str) -> Path:
    if "WPFSWEEP_TEST_DATA" not in os.environ:
        raise SystemExit("Set WPFSWEEP_TEST_DATA to the folder of real data sets.")
    return Path(os.environ["WPFSWEEP_TEST_DATA"], name).resolve()


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(data_file(name), index_col=0)
