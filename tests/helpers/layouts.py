"""One known panel, written in seeded random mixes of layout, label, order, language and format.

Each mix must give the plain form's recommendation, or a refusal whose remedy does.
`python tests/helpers/layouts.py 0 1000` tries that many, and counts the refusals.
"""

import contextlib
import io
import json
import sys
import tempfile
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from flows import read_forecast, run_sweep, starter_sweep
from storage import InputError
from storage.tables.sheet import ReadOptions
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep

SHOPS = ["east", "north", "west"]
# The names of the key, the target, the time, the year, and the part of a year.
LANGUAGES = {
    "English": ("store", "sales", "date", "year", {"W": "week", "M": "month"}),
    "German": ("Filiale", "Menge", "Zeitraum", "Jahr", {"W": "KW", "M": "Monat"}),
    "Polish": ("Sklep", "Ilość", "Termin", "Rok", {"W": "Tydzień", "M": "Miesiąc"}),
    "Hungarian": ("Üzlet", "Darab", "Időszak", "Év", {"W": "Hét", "M": "Hónap"}),
    "Japanese": ("店舗", "数量", "期間", "西暦", {"W": "週番号", "M": "月度"}),
    "codes": ("zq", "v1", "k", "a", {"W": "b", "M": "b"}),
}
GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.".split()  # noqa: SIM905
DATED = {
    "ISO": lambda day: f"{day:%Y-%m-%d}",
    "dotted": lambda day: f"{day:%d.%m.%Y}",
    "American": lambda day: f"{day.month}/{day.day}/{day.year}",
    "digits": lambda day: int(f"{day:%Y%m%d}"),
    "Chinese": lambda day: f"{day.year}年{day.month}月{day.day}日",
    "seconds": lambda day: day.value // 10**9,
    "changing unit": lambda day: day.value // 10 ** (6 if day.year < 2021 else 3),
}
FORMATS = {  # a label of each kind, by its strftime format
    "W": ["%G%V", "%G-%V", "%G-W%V", "W%-V %G", "%V.%G", "KW %V/%G", "%G/%V", "%G_%V", "S%V %G"],
    "M": ["%Y%m", "%Y-%m", "%m.%Y", "0%m.%Y", "%Y0%m", "%YM%m", "%b %Y", "%-m/%Y", "%Y.%m"],
    "D": [],
}
MONTH_NAMES = {
    "German": lambda day: f"{GERMAN[day.month - 1]} {day:%y}",
    "French": lambda day: f"{FRENCH[day.month - 1]} {day.year}",
}
PERIODS = {  # the weeks hold the 53rd of 2020
    "W": pd.date_range("2019-09-02", periods=90, freq="W-MON"),
    "M": pd.date_range("2018-03-01", periods=50, freq="MS"),
    "D": pd.date_range("2020-11-20", periods=70),
}


def known_panel(step):
    """Return the panel, with the columns time, shop and sold."""
    random, times = np.random.default_rng(7), PERIODS[step]
    rise = np.linspace(1, 2, len(times))  # so that a history which runs backwards is found out
    sold = [random.poisson(level * rise) for level in (30, 80, 200)]
    index = pd.MultiIndex.from_product([SHOPS, times], names=["shop", "time"])
    return pd.DataFrame({"sold": np.concatenate(sold)}, index).reset_index()[
        ["time", "shop", "sold"]
    ]


def write_ods(path, rows):
    """Write the least that is an OpenDocument spreadsheet."""

    def cell(value):
        if isinstance(value, str):
            return f'<c office:value-type="string"><text:p>{escape(value)}</text:p></c>'
        return f'<c office:value-type="float" office:value="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    body = body.replace("<c ", "<table:table-cell ").replace("</c>", "</table:table-cell>")
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def write_table(frame, stem, style):
    """Write a frame in one of the formats, and return the file's path."""
    path = stem.with_name(f"{stem.name}.{style.replace('semicolons', 'csv')}")
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [list(frame), *frame.astype(object).to_numpy().tolist()]
    if style == "parquet":
        frame.rename(columns=str).to_parquet(path, index=False)
    elif style == "xlsx":
        frame.to_excel(path, index=False)
    elif style == "jsonl":
        frame.to_json(path, orient="records", lines=True, force_ascii=False)
    elif style == "ods":
        write_ods(path, rows)
    elif style == "xls":
        import xlwt

        sheet = (book := xlwt.Workbook()).add_sheet("a")
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value)
        book.save(path)
    else:
        frame.to_csv(path, index=False, sep={"tsv": "\t", "semicolons": ";"}.get(style, ","))
    return path


@dataclass
class Mix:
    """A written panel. `remedies` has what its owner would answer to each flag that is named."""

    step: str
    source: str
    choices: dict
    remedies: dict = field(default_factory=dict)


def _labelled(panel, step, label, names):
    """Return the panel with its times written as labels, and the names of their columns."""
    _, _, time, year, parts = names
    times, rest = panel["time"], panel[["shop", "sold"]]
    if label == "two columns":
        codes = ("%G", "%V") if step == "W" else ("%Y", "%m")
        columns = {
            n: times.dt.strftime(c).astype(int)
            for n, c in zip((year, parts[step]), codes, strict=True)
        }
    elif label in DATED | MONTH_NAMES:
        columns = {time: times.map((DATED | MONTH_NAMES)[label])}
    else:
        texts = times.map(lambda day: day.to_pydatetime().strftime(label))
        columns = {time: texts.astype(int) if texts.str.isdecimal().all() else texts}
    return pd.DataFrame(columns).join(rest), list(columns)


def write_mix(seed, folder):
    """Write the mix of this seed into a folder."""
    random = np.random.default_rng(seed)

    def pick(options):
        return list(options)[random.integers(len(options))]

    step = pick("WWMMD")
    labels = [*DATED, *FORMATS[step], *(MONTH_NAMES if step == "M" else ())]
    layout = pick(["long", "long", "wide", "across", "partitions", "folders", "files", "by year"])
    if step != "D" and layout != "across":
        labels += ["two columns"] * 3
    if layout == "across":
        labels = [label for label in labels if label not in ("seconds", "changing unit")]
    choices = {
        "layout": layout,
        "label": pick(labels),
        "order": pick(["by series", "by time", "newest first", "shuffled"]),
        "language": pick(LANGUAGES),
        "format": pick(
            ["csv", "semicolons", "tsv", "csv.gz", "parquet", "xlsx", "xls", "ods", "jsonl"]
        ),
    }
    key, target, *_ = names = LANGUAGES[choices["language"]]
    panel = known_panel(step)
    if choices["order"] == "shuffled" and layout != "across":
        panel = panel.sample(frac=1, random_state=seed)
    elif choices["order"] != "by series":
        panel = panel.sort_values(
            "time", ascending=choices["order"] != "newest first", kind="stable"
        )
    frame, time = _labelled(panel, step, choices["label"], names)
    frame = frame.rename(columns={"shop": key, "sold": target})
    source, style = folder, choices["format"]
    if layout == "long":
        source = write_table(frame[random.permutation(list(frame))], folder / "t", style)
    elif layout in ("wide", "across"):
        rows, columns = (time, key) if layout == "wide" else (key, time[0])
        table = frame.pivot_table(target, rows, columns, "sum", sort=False)
        source = write_table(table.reset_index().rename_axis(columns=None), folder / "t", style)
    elif layout == "by year":
        for year, part in frame.groupby(panel["time"].dt.year):
            write_table(part, folder / f"export {year}", style)
    else:
        for shop, part in frame.groupby(key):
            stem = {"partitions": f"{key}={shop}/part-0", "folders": f"{shop}/t", "files": shop}
            write_table(part.drop(columns=key), folder / stem[layout], style)
        source = pick([folder, folder / ("*" if layout == "files" else "*/*")])
    remedies = {"--time": {"time": time}, "data.day_first": {"day_first": False}}
    return Mix(step, str(source), choices, remedies)


_recommendations = {}


def recommendation(source, keys):
    """Return each shop's period and order, from init's sweep.

    Sweeps that are the same, on the same prepared data, are run only once.
    """
    with contextlib.redirect_stderr(io.StringIO()), tempfile.TemporaryDirectory() as folder:
        sweep = starter_sweep(source, problem="newsvendor", keys=keys)
        sweep["output"] = {"report": False}
        dataset = load_dataset(load_sweep(sweep), source)
        reading = {*ReadOptions.model_fields, "path", "each_column"}
        data = {key: value for key, value in sweep["data"].items() if key not in reading}
        series = [
            (m.name, m.key, m.labels.tolist(), m.series.values.tolist()) for m in dataset.panel
        ]
        identity = json.dumps([{**sweep, "data": data}, series], default=str)
        if identity not in _recommendations:
            run_sweep(sweep, f"{folder}/cube", data=source, direct=True, workers=1)
            rows = read_forecast(f"{folder}/cube", recommended=True)
            _recommendations[identity] = sorted(
                zip(
                    rows.iloc[:, 0],
                    rows["period"].map(lambda day: f"{day:%F}"),
                    rows["forecast"].round(6),
                    strict=True,
                )
            )
    return _recommendations[identity]


def try_mix(seed):
    """Check one mix, and return the remedies that it needed."""
    with tempfile.TemporaryDirectory() as folder:
        mix, keys, needed = write_mix(seed, Path(folder)), {}, []
        expected = recommendation(known_panel(mix.step), {})
        while True:
            try:
                got = recommendation(mix.source, keys)
                break
            except InputError as error:
                named = [flag for flag in mix.remedies if flag in str(error) and flag not in needed]
                assert named, f"seed {seed}, {mix.choices}: no remedy helps with: {error}"
                needed.append(named[0])
                keys |= mix.remedies[named[0]]
    assert got == expected, f"seed {seed}, {mix.choices}: {got} is not {expected}"
    return needed


if __name__ == "__main__":
    outcomes = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            outcomes[" and ".join(try_mix(seed)) or "read at once"] += 1
        except Exception as error:
            outcomes["FAILED"] += 1
            print(seed, type(error).__name__, error, flush=True)
    print(dict(outcomes), f"{len(_recommendations)} distinct sweeps were run.")
    sys.exit(outcomes["FAILED"] > 0)
