"""What differs between two cubes: in the sweep, the data, the versions, the scores, the answers."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.cells import Cells
from storage.cubes.groups import read_layout
from storage.cubes.layout import positions
from storage.errors import listing
from tasks.answer.frames import SERIES, as_records
from tasks.output import cell_text
from tasks.prepare.named_series import label_text
from tasks.publish.records import chosen_publication
from tasks.reduce.horizons import mean_ignoring_nan
from tasks.reduce.results import Results
from tasks.reduce.store import METHOD
from wpfmodels.scenarios.recipe import recipe_defaults

SAME = 1e-7  # numbers that differ by a smaller share are the same, as warm starts leave that much
Difference = tuple[str, Any, Any]  # what differs, and its value in each cube


def _differ(a: Any, b: Any) -> Any:
    return ~np.isclose(a, b, rtol=SAME, atol=1e-12, equal_nan=True)


def _unequal(a: dict[str, Any], b: dict[str, Any]) -> Iterator[Difference]:
    return ((key, a.get(key), b.get(key)) for key in a | b if a.get(key) != b.get(key))


def _keys(results: Results, shared_methods: set[str]) -> dict[str, Any]:
    """Return a sweep's keys as they are written. A method that the other lacks is one entry."""
    record, keys = results.ran.record(), dict[str, Any]()
    for table in ("data", "problem", "backtest", "output"):
        own = dict(record[table])
        keys |= {f"{table}.{key}": value for key, value in (own | own.pop("settings", {})).items()}
    keys.pop("data.settings", None)
    for method in record["methods"]:
        name = f"methods.{method['name']}"
        keys[name] = method["model"]
        if method["name"] in shared_methods:
            parameters = recipe_defaults() | method["fixed"] | method["grid"]
            keys |= {f"{name}.{key}": value for key, value in parameters.items()}
    return keys


def _sweeps(a: Results, b: Results) -> Iterator[Difference]:
    shared = {m.name for m in a.ran.methods} & {m.name for m in b.ran.methods}
    return _unequal(_keys(a, shared), _keys(b, shared))


def _data(a: Results, b: Results) -> Iterator[Difference]:
    def outline(results: Results) -> dict[str, Any]:
        ends = dict(zip(("first period", "last period"), results.periods[[0, -1]], strict=True))
        covariates = results.data.coords.get("covariate", np.array([])).tolist()
        sizes = {"series": len(results.live_rows), "periods": len(results.periods)}
        names = {"columns": results.attrs["columns"], "covariates": covariates}
        return {key: label_text(label) for key, label in ends.items()} | sizes | names

    yield from _unequal(outline(a), outline(b))
    ours, theirs = ({r.names[row] for row in r.live_rows.tolist()} for r in (a, b))
    if ours != theirs:
        only = (listing(sorted(names)) or None for names in (ours - theirs, theirs - ours))
        yield "series that the other lacks", *only  # type: ignore[misc]
    if a.attrs["fingerprint"] == b.attrs["fingerprint"]:
        return
    for kind in ("values", "covariates"):
        count, changed, largest = 0, [], (0.0, ("", None, None))
        for name in sorted(ours & theirs):
            items = a.item(a.row(name)), b.item(b.row(name))
            tables = [
                i.series.outcomes
                if kind == "values"
                else getattr(i.series.covariates, "values", None)
                for i in items
            ]
            if tables[0] is None or tables[1] is None or tables[0].shape[1] != tables[1].shape[1]:
                continue
            labels = [
                i.series.periods.first(len(t))
                for i, t in zip(items, tables, strict=True)
                if t is not None
            ]
            places = positions(*labels)
            first, second = tables[0][places >= 0], tables[1][places[places >= 0]]
            if (differs := _differ(first, second)).any():
                count, sizes = count + int(differs.sum()), np.nan_to_num(np.abs(first - second))
                at = np.unravel_index(np.where(differs, sizes, -1).argmax(), sizes.shape)
                where = f"{name} at {label_text(labels[0][places >= 0][at[0]])}"
                largest = max(
                    largest,
                    (sizes[at], (where, first[at], second[at])),
                    key=lambda x: (x[0], x[1][0]),
                )
                changed.append(name)
        if count:
            where, *pair = largest[1]
            yield f"{count:,} {kind} in {len(changed):,} series; most of all {where}", *pair  # type: ignore[misc]


def _versions(a: Results, b: Results) -> Iterator[Difference]:
    def versions(results: Results) -> dict[str, Any]:
        attrs = results.attrs
        weights = {
            f"weights of {name}": digests for name, digests in attrs.get("weights", {}).items()
        }
        return {"cube format": attrs.get("format_version"), **attrs.get("versions", {}), **weights}

    return _unequal(versions(a), versions(b))


def _mean_scores(results: Results) -> dict[str, float]:
    """Return each method's stored score, averaged over the series and horizons."""
    if (layout := read_layout(results.location, "summary")) is None:
        return {}
    scores = Cells(results.location, "summary").read("score").swapaxes(0, 1)
    means = mean_ignoring_nan(scores.reshape(len(scores), -1))
    return dict(zip(layout.coords[METHOD].tolist(), means.tolist(), strict=True))


def _scores(a: Results, b: Results) -> Iterator[Difference]:
    yield from _unequal(*({"recommended": r.acted_on and r.acted_on.name} for r in (a, b)))
    for name, first, second in _unequal(_mean_scores(a), _mean_scores(b)):
        if first is None or second is None or _differ(first, second):
            yield f"mean score of {name}", first, second


def _answers(a: Results, b: Results) -> Iterator[Difference]:
    frames = [chosen and chosen[1] for chosen in (chosen_publication(r.location) for r in (a, b))]
    first, second = frames
    if first is None or second is None:
        yield from _unequal(*({"published": frame is not None} for frame in frames))
        return
    yield from _unequal(*({"columns": list(f)[:-1], "rows": len(f)} for f in (first, second)))
    ids = [SERIES, *(name for name in ("column", "period") if name in first and name in second)]
    both = first.astype(dict.fromkeys(ids, str)).merge(
        second.astype(dict.fromkeys(ids, str)), on=ids
    )
    if len(both) < max(len(first), len(second)):
        yield "rows that the other lacks", len(first) - len(both), len(second) - len(both)
    for name in (name for name in first.select_dtypes("number") if f"{name}_y" in both):
        ours, theirs = both[f"{name}_x"].astype(float), both[f"{name}_y"].astype(float)
        if count := int(_differ(ours, theirs).sum()):
            at = (ours - theirs).abs().fillna(0).idxmax()
            where = " at ".join(as_records(both.loc[[at], ids])[0].values())
            yield (
                f"{name} in {count:,} of {len(both):,} rows; most of all {where}",
                ours[at],
                theirs[at],
            )


def _text(value: Any) -> str:
    return (
        json.dumps(value, ensure_ascii=False)
        if isinstance(value, list | dict)
        else cell_text(value, 8)
    )


def differences(a: Results, b: Results) -> pd.DataFrame:
    """Return a row for each difference, with its part, what it is, and each cube's value."""
    parts = {
        "sweep": _sweeps,
        "data": _data,
        "versions": _versions,
        "scores": _scores,
        "answers": _answers,
    }
    rows = [
        (part, what, _text(first), _text(second))
        for part, find in parts.items()
        for what, first, second in find(a, b)
    ]
    frame = pd.DataFrame(rows, columns=["part", "what", "a", "b"])
    same = [part for part in parts if part not in set(frame["part"])]
    frame.attrs["notes"] = [f"No difference in the {', '.join(same)}."] if same else []
    return frame
