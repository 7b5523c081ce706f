"""The starter sweep's blend beside statsforecast, and what each of its parts adds."""

import tempfile
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.environments import peer
from benchmarks.harness import Row, data_file, timed
from benchmarks.stock import vn2
from flows import run_sweep
from flows.studies.demo import DATA
from tasks.prepare.loading import load_dataset
from tasks.starter.write import starter
from tasks.sweep.file import load_sweep
from wpfmodels.scenarios.recipe import base_fields

Tables = dict[str, Any]
INGREDIENTS = ["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"]
FLAGS = ["is_schoolholiday", "is_holiday", "is_holiday_next2days", "promotion_currentweek"]
BASE_KEYS = {*base_fields(), "base", "scale"} - {"season"}
CONTEXT_KEYS = {"unlike_season", "unlike_covariate"}


@dataclass(frozen=True)
class Panel:
    """Orders are scored by their summed cost; forecasts against the seasonal naive ones."""

    file: str
    kind: str
    keys: dict[str, Any]
    train: int
    season: int
    target: float


PANELS = [
    Panel("yaz.csv", "newsvendor", {"columns": INGREDIENTS}, 535, 7, 61.5),
    Panel("bakery.csv.gz", "newsvendor", {"covariates": FLAGS}, 850, 7, 3700),
    Panel("m3-monthly.csv", "forecast", {}, 90, 12, 0.445),
]


def scores_of(tables: Tables, data: object = None) -> pd.DataFrame:
    """(series, method), from a run on every core."""
    with tempfile.TemporaryDirectory() as folder:
        quiet = {**tables, "output": {"weights": False, "report": False}}
        records = run_sweep(quiet, Path(folder, "cube"), data=data, direct=True).summary
    return pd.DataFrame(records).pivot(index="series", columns="method", values="score")


def without(tables: Tables, keys: set[str]) -> Tables:
    methods = tables["methods"].items()
    kept = {
        name: {k: v for k, v in method_keys.items() if k not in keys}
        for name, method_keys in methods
    }
    return {**tables, "methods": kept}


def peer_scores(panel: Panel, tables: Tables) -> dict[str, pd.DataFrame]:
    """By model, (series, variant): for orders, by a normal and by an empirical quantile."""
    items = load_dataset(load_sweep(tables)).panel
    long = pd.concat(
        pd.DataFrame({"unique_id": item.name, "y": item.series.values[:, 0]}) for item in items
    )
    with tempfile.TemporaryDirectory() as folder:
        long.to_csv(path := Path(folder, "panel.csv"), index=False)
        level = [0.8] * (panel.kind == "newsvendor")
        by_model = peer("accuracy", path, panel.train, panel.season, *level)
    return {name: pd.DataFrame(by_series).T for name, by_series in by_model.items()}


def one_panel(panel: Panel) -> Iterator[Row]:
    given = {**panel.keys, "backtest.train": panel.train}
    tables = starter(str(data_file(panel.file)), panel.kind, given).tables
    peers, singles = peer_scores(panel, tables), [n for n in tables["methods"] if n != "blend"]

    def total(scores: pd.DataFrame) -> pd.Series:
        if panel.kind == "newsvendor":
            return scores.sum()
        return np.exp(np.log(scores.div(peers["SeasonalNaive"][0], axis=0)).mean())

    other = {
        f"no_{part}": {"model": "blend", "of": [name for name in singles if part not in name]}
        for part in ("wpf", "panel")
    }
    seconds, scores = timed(lambda: scores_of({**tables, "methods": tables["methods"] | other}))
    ours, name = total(scores), panel.file.partition(".")[0]
    detail = f"{len(scores)} series in {seconds:.0f} s"
    yield Row(f"{name}: blend", ours["blend"], panel.target, detail, at_most=True)
    others = {
        **{model: total(peer_costs).min() for model, peer_costs in peers.items()},
        **{f"{method} alone, tuned": ours[method] for method in singles},
        "blend without WPF": ours["no_wpf"],
        "blend without the panel base": ours["no_panel"],
        "blend without bases": total(scores_of(without(tables, BASE_KEYS)))["blend"],
        "blend without context": total(scores_of(without(tables, CONTEXT_KEYS)))["blend"],
    }
    for case, figure in others.items():
        yield Row(f"{name}: {case}", figure, None, f"{figure / ours['blend'] - 1:+.1%} from blend")


def panels() -> Iterator[Row]:
    for panel in PANELS:
        yield from one_panel(panel)


def single_series() -> Iterator[Row]:
    oil = tomllib.loads(resources.files("flows.studies").joinpath("demo-oil.toml").read_text())
    cases = {"oil demo": (oil, DATA["crude.csv"]())}
    for file, train in (("dairy-prices.csv", 118), ("stock-returns.csv", 84)):
        tables = starter(str(data_file(file)), None, {"backtest.train": train}).tables
        cases[file.partition("-")[0]] = tables, None
    for name, (tables, data) in cases.items():
        scores = scores_of(tables, data).iloc[0]
        detail = ", ".join(f"{method} {score:.4g}" for method, score in scores.items())
        ratio = scores["blend"] / scores.drop("blend").min()
        target = None if name == "stock" else 1.03
        yield Row(f"{name}: blend, multiple of the best method", ratio, target, detail, True)


CASES = [panels, single_series, vn2]
