"""Generated and mutated tables must give a sweep or an InputError, never a traceback.

python tests/helpers/fuzz_reader.py FIRST_SEED COUNT
"""

import random
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from storage import InputError
from tasks.prepare.stage import prepare
from tasks.starter.write import starter
from tasks.sweep.file import load_sweep

CASES = sorted((Path(__file__).parents[1] / "fixtures/cases").glob("*.csv"))
ODD = [
    *("", " ", "NA", "-", "inf", "-inf", "1e999", "1e308", "-1e308", "1e-320", "0", "1", "-99.99"),
    *("9" * 25, "1,5", "1.234,5", "(3)", "5%", "$1", "€", '"', '""', "'", "\\", "/", "=A1", "\0"),
    *("0001-01-01", "9999-12-31", "2020-02-30", "2020-13", "2020-W60", "2020Q7", "31/31/31"),
    *("2020-01-01T25:00", "2020-01-01 10:00+25:00", "2020-01-01T10:00Z", "1.1.2020 - 2.1.2020"),
    *(
        "12:00",
        "24:00",
        "Jan",
        "Jan-00",
        "Total",
        "date",
        "year",
        "d_1",
        "V1",
        "\uff12\uff10\uff12\uff10",
        "²",
        "٣",
    ),
    *("true", "日付", "\ufeff", "a\nb", "x" * 300),
]
LAYOUTS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%b-%y", "%Y", "%Y-%m-%d %H:%M%z", "%s"]
KEYS = {
    "frequency": ["1D", "1B", "1W", "2W-SUN", "1ME", "1h", "7s", "1Y", 1, 3],
    "gaps": ["zero", "fill", "ignore"],
    "missing": ["zero", "fill", "drop"],
    "duplicates": ["sum", "mean", "first", "last"],
    "transform": ["log", "diff", "return", "boxcox"],
    "layout": ["across", "down"],
    "header_row": [0, 1, 2, 5],
    "time": [False],
    "each_column": [True, False],
    "series_as_columns": [True],
    "period": ["1D", "1M", 4],
    "timezone": ["Asia/Tokyo"],
    "sentinels": [False, [0]],
    "decimal": [",", "."],
    "delimiter": [",", " ", '"', "é"],
    "encoding": ["cp932", "utf-16", "hex", "none"],
    "date_format": ["%Y", "%d/%m/%Y", "%"],
    "day_first": [True, False],
    "keep_above": [0, 1e9],
    "baseline_days": [7],
    "min_share": [0.9],
}
KINDS = [None] * 5 + ["regression", "portfolio", "newsvendor", "distribution", "regimes"]


def generated(pick):
    periods, step = pick.choice([1, 2, 3, 9, 40, 90]), pick.choice(["D", "B", "W", "MS", "h", "YS"])
    zone = pick.choice([None, "Europe/Berlin"])
    stamps = pd.date_range("1999-10-25", periods=periods, freq=step, tz=zone)
    stamps = list(stamps.strftime(pick.choice(LAYOUTS)))
    values = np.random.default_rng(pick.getrandbits(32)).normal(size=(periods, pick.randint(1, 4)))
    values = pick.choice([values, np.abs(5 * values).round(), 50 + values.cumsum(axis=0)])
    cells = [[f"{value:g}" for value in row] for row in values]
    names = pick.sample(
        ["sales", "price", "open", "is_holiday", "hour", "id", "A", "7"], len(cells[0])
    )
    rows = [["date", *names], *([stamp, *row] for stamp, row in zip(stamps, cells, strict=True))]
    shape = pick.choice(["down", "across", "long"])
    if shape == "across":
        return [list(row) for row in zip(*rows, strict=True)]
    if shape == "long":
        body = [
            [row[0], f"0{k % 2}", names[k], row[1 + k]]
            for row in rows[1:]
            for k in range(len(names))
        ]
        return [["date", "store", "item", "sales"], *(r for r in body if pick.random() < 0.9)]
    return rows


def mutate(rows, pick):
    r = pick.choice([0, len(rows) - 1, pick.randrange(len(rows)), pick.randrange(len(rows))])
    c, change = pick.randrange(max(len(rows[r]), 1)), pick.randrange(11)
    if change < 3:
        rows[r][c : c + 1] = [pick.choice(ODD)]
    elif change == 3:
        odd = pick.choice(ODD)
        for row in rows[pick.choice([1, r]) :]:
            row[c : c + 1] = [odd]
    elif change == 4:
        rows.insert(r, list(pick.choice([[], [pick.choice(ODD)], rows[0], rows[r]])))
    elif change == 5:
        del rows[r + 1 : r + pick.choice([2, 9, 999])]
    elif change == 6:
        for row in rows:
            del row[c : c + 1]
    elif change == 7:
        rows[r] = rows[r][:c] if pick.random() < 0.5 else [*rows[r], pick.choice(ODD)]
    elif change == 8:
        rows[1:] = pick.sample(rows[1:], len(rows) - 1)
    elif change == 9 and len(rows) > 1:
        del rows[0]
    else:
        rows[r] = [pick.choice(ODD) for _ in rows[r]]


def case(seed):
    """A file's content, a kind of problem, and keys of [data]."""
    pick = random.Random(seed)
    if pick.random() < 0.5:
        rows = [line.split(",") for line in pick.choice(CASES).read_text().splitlines()[:330]]
    else:
        rows = generated(pick)
    for _ in range(pick.choice([0, 1, 1, 2, 4])):
        mutate(rows, pick)
    delimiter, end = pick.choice(",,,;\t|"), pick.choice(["\n", "\n", "\r\n", "\r"])
    text = end.join(delimiter.join(row) for row in rows)
    content = bytearray(text.encode(pick.choice(["utf-8"] * 4 + ["utf-16", "gbk"]), "replace"))
    if content and pick.random() < 0.1:
        content[pick.randrange(len(content))] = pick.randrange(256)
    keys = {
        key: pick.choice(KEYS[key]) for key in pick.sample(sorted(KEYS), pick.choice([0, 0, 1, 3]))
    }
    for key in ("series", "columns", "covariates", "time"):
        if rows[0] and pick.random() < 0.08:
            keys[key] = pick.sample(rows[0], min(pick.randint(1, 2), len(rows[0])))
    return bytes(content), pick.choice(KINDS), keys


def trial(seed, folder):
    """How many of `init` and a plain sweep read the file; the others refused it."""
    content, kind, keys = case(seed)
    path, read = Path(folder, "fuzz.csv"), 0
    path.write_bytes(content)
    model = "hmm" if kind == "regimes" else "saa"
    plain = {
        "data": keys,
        "problem": {"kind": kind or "newsvendor"},
        "methods": {"m": {"model": model}},
    }
    for step in (lambda: starter(path, kind, keys), lambda: prepare(load_sweep(plain), path)):
        try:
            step()
            read += 1
        except InputError:
            pass
    return read


if __name__ == "__main__":
    first, count, outcomes = int(sys.argv[1]), int(sys.argv[2]), Counter()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(first, first + count):
            try:
                outcomes[f"read by {trial(number, scratch)} of 2"] += 1
            except Exception as error:
                ours = [
                    f
                    for f in traceback.extract_tb(error.__traceback__)
                    if "-packages" not in f.filename
                ]
                fault = (
                    f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
                )
                outcomes[fault] += 1
                if outcomes[fault] == 1:
                    print(f"seed {number}: {fault}: {str(error)[:100]}", flush=True)
    print(dict(outcomes))
    sys.exit(any("read by" not in outcome for outcome in outcomes))
