"""Small sweeps, and comparisons of cubes."""

import copy
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from flows import run_sweep
from storage.cubes.address import location_of
from storage.cubes.root import read_root
from tasks.prepare.loading import load_dataset
from tasks.reduce.results import Results
from tasks.sweep.file import load_sweep

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests/fixtures/cases"
WPFSWEEP = str(Path(sys.executable).with_name("wpfsweep"))
DIRECT = ("--direct", "--workers", "1")
WEIGHTING = {
    "saa": {"model": "saa"},
    "window": {"model": "window", "size": [5, 10]},
    "smoothing": {"model": "smoothing", "decay": [0.05, 0.3]},
    "wpf": {"model": "wpf", "penalty": [2, 10, float("inf")]},
}


def drifting(periods=40, columns=2, seed=0):
    """Positive monthly values that wander. More periods extend the same path."""
    steps, noise = np.random.default_rng(seed).normal(size=(periods, 2, columns)).swapaxes(0, 1)
    walk = 20 + 0.3 * steps.cumsum(axis=0)
    index = pd.date_range("2015-01-01", periods=periods, freq="MS", name="month")
    names = list("abcdefgh"[:columns])
    return pd.DataFrame((walk + noise).round(4), index, names)


def readings(days=40, seed=0):
    """Positive two-hourly readings whose level and spread wander; a few are missing."""
    random = np.random.default_rng(seed)
    level, spread = np.repeat(random.normal(size=(2, days)).cumsum(axis=1), 12, axis=1)
    values = 30 + 0.5 * level + np.exp(0.1 * spread) * random.normal(size=12 * days)
    index = pd.date_range("2021-03-01", periods=12 * days, freq="2h", name="time")
    kept = (np.arange(12 * days) < 12 * 8) | (np.random.default_rng(seed).random(12 * days) > 0.07)
    return pd.DataFrame({"kwh": values.round(4)}, index)[kept]


def sweep_of(kind="newsvendor", methods=None, **tables):
    sweep = {
        "problem": {"kind": kind},
        "backtest": {"warm_up": 14, "train": 22, "tuning_window": 6},
        "methods": copy.deepcopy(methods or WEIGHTING),
        "output": {"report": False},
    }
    for name, table in tables.items():
        merged = {**sweep.get(name, {}), **table}
        sweep[name] = {key: value for key, value in merged.items() if value is not None}
    return sweep


def run(sweep, out, frame=None, **options):
    return run_sweep(sweep, out, data=frame, **{"direct": True, "workers": 1, **options})


def prepared(source, kind="newsvendor", **keys):
    """The dataset that these keys of [data] make of a file or a frame."""
    methods = {"hmm": {"model": "hmm"}} if kind == "regimes" else None
    return load_dataset(load_sweep(sweep_of(kind, methods, data=keys)), source)


def by_name(dataset):
    """Each series as a frame."""
    return {m.name: pd.DataFrame(m.series.values, m.labels) for m in dataset.panel}


def write_sweep(path, sweep, frame=None):
    """A sweep file, with its data beside it."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {value(v)}" for k, v in item.items()) + "}"
        if isinstance(item, list):
            return "[" + ", ".join(map(value, item)) + "]"
        return "inf" if item == float("inf") else json.dumps(item)

    if frame is not None:
        frame.to_csv(path.with_suffix(".csv"))
        sweep = {**sweep, "data": {**sweep.get("data", {}), "path": path.with_suffix(".csv").name}}
    path.write_text("".join(f"{name} = {value(table)}\n" for name, table in sweep.items()))
    return path


def example(page, word):
    """The block of a manual's page that holds this word, among those that need a setting up."""
    blocks = re.findall(r"^```text\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
    (block,) = (candidate for candidate in blocks if word in candidate)
    return block


def shell_lines(block):
    """The variables that it exports, and its other commands."""
    lines = [shlex.split(line, comments=True) for line in block.splitlines()]
    exported = dict(line[1].split("=", 1) for line in lines if line[0] == "export")
    return exported, [line for line in lines if line[0] != "export"]


def command(*arguments, code=0, **options):
    """Run the installed command in a process of its own."""
    done = subprocess.run(
        [WPFSWEEP, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


def group(cube, path):
    """One group, as `open_cube` gives it. Opening only that group is several times quicker."""
    cells = xr.open_zarr(location_of(cube).plain_store(), group=path, chunks=None).load()
    names = {dim: labels for dim, labels in cells.coords.items() if labels.dtype.kind == "T"}
    return cells.assign_coords({dim: labels.values.astype(object) for dim, labels in names.items()})


def cells_of(cube, name):
    """A method's cells; a blend's as its readers work them out."""
    results = Results(cube)
    method = results.sweep.method(name)
    layout, cells = results.layout(method), results.cells(method)
    variables = {
        key: (variable.dims, cells.read(key)) for key, variable in layout.variables.items()
    }
    return xr.Dataset(variables, layout.coords)


def _nodes(cube):
    """The location, and every group and array by its path, from the metadata that xarray reads."""
    location = location_of(cube)
    read_root(location)
    tree = zarr.open_consolidated(location.plain_store(), mode="r")
    return location, tree, tree.metadata.consolidated_metadata.flattened_metadata


def _chunks(location, path):
    names = location.children(path)
    return {name: location.read(f"{path}/{name}") for name in names if name != "zarr.json"}


def assert_same_cube(first, second):
    """Every group, variable and label agrees, up to the rounding that warm starts leave.

    Arrays that are stored alike, byte for byte, are not decoded.
    """
    (here, a, nodes), (there, b, others) = _nodes(first), _nodes(second)
    assert {k: node.node_type for k, node in nodes.items()} == {
        k: node.node_type for k, node in others.items()
    }
    for path, node in nodes.items():
        if node.node_type == "group":
            continue
        other = others[path]
        assert (node.dimension_names, node.shape) == (other.dimension_names, other.shape), path
        assert node.attributes.get("units") == other.attributes.get("units"), path
        if node.to_dict() == other.to_dict() and _chunks(here, path) == _chunks(there, path):
            continue
        ours, theirs = a[path][...], b[path][...]
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9, err_msg=path)
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=path)


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
