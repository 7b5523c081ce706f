"""The size and power of the summary's tests, on simulated losses that go through a whole run."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.designs import (
    DESIGNS,
    METHODS,
    OFFSET,
    PORTFOLIO,
    RISK,
    SHIFT,
    Design,
    heavy,
    normal,
    run_design,
    skewed,
)
from benchmarks.harness import Row
from benchmarks.planned import verdicts
from tasks.reduce.compare import SummaryRequest
from tasks.reduce.results import Results
from tasks.reduce.summary import summarise
from wpfmodels.arrays import Floats
from wpfmodels.stats import conditional_test, diebold_mariano, fluctuation_test

SIMULATIONS = 2000


def _table(records: list[dict[str, object]], key: str) -> pd.DataFrame:
    """A row per simulation, and a column per field and method."""
    frame = pd.DataFrame(records)
    frame["simulation"] = frame[key].str.partition("/")[0].astype(int)
    return frame.pivot(index="simulation", columns="method")


def measure(design: Design, periods: int, simulations: int, seed: int = 0) -> dict[str, float]:
    """Percentages, with four equal methods and then with one that is better."""
    losses = design.draw(np.random.default_rng(seed), (2 * simulations, METHODS, periods))
    tested = RISK.losses if design.problem == PORTFOLIO else np.asarray
    null, better = slice(simulations), slice(simulations, None)
    losses[better, 1] -= SHIFT * np.diff(tested(losses[:, :2]).mean(axis=-1)).std()
    with tempfile.TemporaryDirectory() as folder:
        run_design(design, losses, cube := Path(folder, "cube"))
        table = _table(list(summarise(Results(cube), SummaryRequest(spa=True)).records), "series")
    assert (table.periods == periods).all(axis=None)
    dm, spa = (table[f"{name}_pvalue"].m1.to_numpy(float) for name in ("dm", "spa"))
    assert not np.isnan(dm + spa).any()
    discovered = table.dm_adjusted_pvalue.m1.to_numpy(float) < 0.05
    old = np.array(
        [
            diebold_mariano(*tested(one_run[:2]), horizon=design.reach).statistic
            for one_run in losses
        ]
    )
    shares = {
        "dm": dm[null] < 0.05,
        "mcs": table.in_mcs[null].all(axis=1),
        "spa": spa[null] < 0.05,
        "false": discovered[null].sum() / max(discovered.sum(), 1),
        "dm_power": dm[better] < 0.05,
        "mcs_power": ~table.in_mcs.m0[better].astype(bool),
        "spa_power": spa[better] < 0.05,
        "old": np.abs(old[null]) > 1.96,
        "old_power": np.abs(old[better]) > np.quantile(np.abs(old[null]), 0.95),
    }
    return {name: 100 * float(np.mean(outcomes)) for name, outcomes in shares.items()}


def single_series() -> Iterator[Row]:
    for design in DESIGNS:
        for periods in design.periods:
            got, case = measure(design, periods, SIMULATIONS), f"{design.name}, {periods}"
            old = f"classical: rejects {got['old']:.1f}, true power {got['old_power']:.0f}"
            dm = f"power {got['dm_power']:.0f}; {old}; false discoveries {got['false']:.1f}"
            yield Row(f"{case}: DM rejects, %", got["dm"], 7.5, dm, at_most=True)
            yield Row(f"{case}: MCS keeps all, %", got["mcs"], 85, f"power {got['mcs_power']:.0f}")
            yield Row(
                f"{case}: SPA rejects, %", got["spa"], 7.5, f"power {got['spa_power']:.0f}", True
            )


def measure_panels(
    kind: str, simulations: int, size: int = 8, periods: int = 60
) -> dict[str, float]:
    """Panels whose series share shocks, and differ in scale, start and length."""
    random, design = np.random.default_rng(0), Design("", normal(0.3), (), {"kind": kind})
    starts = np.tile(np.arange(size) * 2, 2 * simulations)
    shocks = design.draw(random, (2 * simulations, METHODS, periods + 2 * size)).repeat(
        size, axis=0
    )
    losses: Floats = np.array(
        [series_shocks[:, k : k + periods] for series_shocks, k in zip(shocks, starts, strict=True)]
    )
    losses += design.draw(random, losses.shape)
    losses *= np.tile(2.0 ** (np.arange(size) % 4), 2 * simulations)[:, None, None]
    losses[1::2, :, 2 * periods // 3 :] = np.nan
    totals = np.nanmean(losses, axis=-1).reshape(-1, size, METHODS).sum(axis=1)
    losses[simulations * size :, 1] -= SHIFT * np.diff(totals[:, :2]).std() / size
    with tempfile.TemporaryDirectory() as folder:
        run_design(design, losses, cube := Path(folder, "cube"), starts, size)
        table = _table(summarise(Results(cube), SummaryRequest(by=("panel",))).overall, "panel")
    null = table[:simulations]
    shares = {
        "dm": null.dm_pvalue.m1 < 0.05,
        "mcs": null.in_mcs.all(axis=1),
        "total": (null.total_low.m1 < size * OFFSET) & (null.total_high.m1 > size * OFFSET),
        "skill": (null.skill_low.m1 < 0) & (null.skill_high.m1 > 0),
        "win_rate": (null.win_rate_low.m1 <= 0.5) & (null.win_rate_high.m1 >= 0.5),
        "power": table[simulations:].dm_pvalue.m1 < 0.05,
    }
    return {name: 100 * float(outcomes.mean()) for name, outcomes in shares.items()}


def panels() -> Iterator[Row]:
    got, case = measure_panels("newsvendor", 1000), "Panels of 8 unequal series"
    yield Row(f"{case}: DM rejects, %", got["dm"], 7.5, f"power {got['power']:.0f}", at_most=True)
    yield Row(f"{case}: MCS keeps all, %", got["mcs"], 85, "")
    for name in ("total", "skill", "win_rate"):
        yield Row(f"{case}: 90% interval covers the {name}, %", got[name], None, "")


def over_time() -> Iterator[Row]:
    """One method is always better. For power, the lead turns half-way, or follows a flag."""
    draws = {"Independent": (normal(), 1), "Correlated at 0.5": (normal(0.5), 1)}
    draws |= {
        "Overlapping by 4": (normal(0, 4), 4),
        "Heavy tails": (heavy, 1),
        "Skewed": (skewed, 1),
    }
    for (name, (draw, horizon)), periods in product(draws.items(), (80, 400)):
        random = np.random.default_rng(0)
        losses = draw(random, (SIMULATIONS, 2, periods))
        flags = normal(0.5)(random, (SIMULATIONS, periods)) > 0.5
        shift = 2 * SHIFT * np.diff(losses.mean(axis=-1)).std()
        turn = np.where(np.arange(periods) < periods / 2, -shift, shift)
        pvalues = np.array(
            [
                [
                    fluctuation_test(a + 1, b, horizon=horizon).pvalue,
                    fluctuation_test(a + turn, b, horizon=horizon).pvalue,
                    conditional_test(a + 1, b, flag, horizon=horizon),
                    conditional_test(a + 2 * shift * flag, b, flag, horizon=horizon),
                    conditional_test(a + 1, b, horizon=horizon),
                ]
                for (a, b), flag in zip(losses, flags, strict=True)
            ]
        )
        stable, turned, unrelated, related, recent = 100 * (pvalues < 0.05).mean(axis=0)
        case = f"{name}, {periods}"
        yield Row(f"{case}: fluctuation test rejects, %", stable, 7, f"power {turned:.0f}", True)
        yield Row(f"{case}: test on a flag rejects, %", unrelated, 7, f"power {related:.0f}", True)
        is_foreseeable = draw is skewed or "Correlated" in name  # so this figure is its power
        yield Row(
            f"{case}: test on losses rejects, %", recent, None if is_foreseeable else 7, "", True
        )


CASES = [single_series, panels, verdicts, over_time]
