"""One million cells against ten million, and one more period. Weights are not stored."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import LIGHT, PERIODS, RIVALS, WPF, Usage, run, write_sweep
from benchmarks.harness import Row, check_equal, within
from storage import open_cube

SERIES = 50  # by 100 settings and 200 origins


def _run(cube: Path, series: int, methods: str, periods: int) -> Usage:
    sweep = write_sweep(cube.with_suffix(".toml"), series, methods, periods, weights=False)
    return run(sweep, cube, "--direct")


def millions() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        light, heavy, large, first = (
            Path(name, each) for each in ("light", "heavy", "large", "first")
        )
        _run(first, 2, WPF + RIVALS, PERIODS + 1)  # compiles
        for cube, methods, share in ((heavy, WPF + RIVALS, 28), (light, LIGHT, 2)):
            full, night = (
                _run(cube, SERIES, methods, periods) for periods in (PERIODS, PERIODS + 1)
            )
            case = f"Appending to 1M cells, {share}% of them WPF: share of the full run"
            yield within(case, night.seconds, full.seconds, 0.1)
        ten = _run(large, 10 * SERIES, LIGHT, PERIODS + 1)
        for grown, fresh in ((heavy, first), (light, large)):
            for path in ("methods/wpf", "methods/smoothing", "summary"):
                check_equal(
                    *(open_cube(cube)[path].cost[:2].values for cube in (grown, fresh)), 1e-9
                )
    yield within(
        "10M cells: time per cell, as a multiple of 1M's",
        ten.seconds / 10.05e6,
        full.seconds / 1e6,
        1.2,
    )
    yield Row(
        "10M cells: peak GB of any process",
        ten.peak_bytes / 1e9,
        1,
        f"{full.peak_bytes / 1e9:.2f} at 1M",
        True,
    )


CASES = [millions]
