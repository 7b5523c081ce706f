"""Writes the demo's data and sweep files."""

from collections.abc import Callable
from importlib import import_module, resources
from pathlib import Path

import pandas as pd

from storage.errors import InputError, listing


def _arch(name: str) -> pd.DataFrame:
    return import_module(f"arch.data.{name}").load()


DATA: dict[str, Callable[[], pd.DataFrame]] = {
    "crude.csv": lambda: _arch("crude"),
    "sp500.csv": lambda: _arch("sp500")[["Adj Close"]],
    "sp500-returns.csv": lambda: (
        _arch("sp500")[["Adj Close"]].pct_change().dropna().set_axis(["S&P 500"], axis=1)
    ),
}
PARTS = {
    "oil": "Forecasting monthly Brent and WTI prices with weighted regressions",
    "months": "Next month's distribution of daily S&P 500 returns: WPF, WES, TDX and WK-means",
    "regimes": "Calm and turbulent regimes of the S&P 500, 1999 to 2018",
}


def write_demo(folder: str) -> list[tuple[str, Path, Path]]:
    """Write the demo's files that the folder lacks. Return each part's title, sweep and cube."""
    root = Path(folder)
    demo_names = {*DATA, *(f"{name}.{suffix}" for name in PARTS for suffix in ("toml", "zarr"))}
    try:
        root.mkdir(parents=True, exist_ok=True)
        names = {path.name for path in root.iterdir()}
    except OSError as error:
        raise InputError(f"Cannot use {folder} ({error.strerror}); name a new folder.") from None
    if names and not any(name.endswith(".toml") for name in names & demo_names):
        raise InputError(f"{folder} holds something else ({listing(names)}); name a new folder.")
    for name in (f"{name}.toml" for name in PARTS if f"{name}.toml" not in names):
        (root / name).write_bytes(
            resources.files("flows.studies").joinpath(f"demo-{name}").read_bytes()
        )
    for name in DATA.keys() - names:
        DATA[name]().to_csv(root / name)
    return [(title, root / f"{name}.toml", root / f"{name}.zarr") for name, title in PARTS.items()]
