import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from storage import InputError
from storage.errors import redact
from storage.tables.sheet import Ledger, ReadOptions
from storage.tables.table import read_table

DAYS = pd.date_range("2020-01-10", periods=8, name="Date")
MONTHS = pd.date_range("2019-06-01", periods=8, freq="MS", name="Date")
HOURS = pd.date_range("2020-03-28 21:00", periods=8, freq="h", name="Date")
FRAME = pd.DataFrame({"Café": 1234.5 + np.arange(8), "b": np.arange(-3, 5) / 8}, DAYS)
TEXT = FRAME.to_csv()
HEADER, *ROWS = TEXT.splitlines()


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        if isinstance(content, str | bytes):
            (tmp_path / "data").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
            content = tmp_path / "data"
        call.ledger = Ledger()
        return read_table(content, ReadOptions(**options), call.ledger)

    return call


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("prices.csv", TEXT)


def spelled(spell, **options):
    return FRAME.map(spell).to_csv(**options)


def lines(*parts):
    return "\n".join(parts)


SAME = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": FRAME.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "cp1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "semicolons": FRAME.to_csv(sep=";", decimal=","),
    "declared": "sep=;\n" + FRAME.to_csv(sep=";"),
    "quoted commas": FRAME.to_csv(decimal=","),
    "thousands": spelled("{:,.3f}".format),
    "thousands points": spelled(lambda x: f"{x:,.3f}".translate({44: ".", 46: ","}), sep=";"),
    "thousands spaces": spelled(lambda x: f"{x:,.3f}".replace(",", "\xa0").replace("-", "\u2212")),
    "currency": spelled(lambda x: f"${x:,.3f}" if x >= 0 else f"(${-x:.3f})"),
    "euros": spelled(lambda x: f"{x:.3f} €".replace(".", ","), sep=";"),
    "percent": spelled(lambda x: f"{100 * x:.1f}%"),
    "title": lines("Prices, weekly export", "Exported,2024-01-01", "", TEXT),
    "padded title": lines("Prices,,", ",,", TEXT),
    "units": lines(HEADER, ",(USD),(t)", *ROWS),
    "blank rows": lines(HEADER, "", *ROWS[:3], ",,", " ", *ROWS[3:], "", ""),
    "footer": lines(TEXT, "Source: our own books"),
    "unnamed time": TEXT.replace("Date", ""),
    "row numbers": FRAME.reset_index().to_csv(),
    "spaces": TEXT.replace(",", " , "),
    "quotes after spaces": lines(
        *(", ".join(f'"{cell}"' for cell in row.split(",")) for row in [HEADER, *ROWS])
    ),
    "trailing commas": TEXT.replace("\n", ",,\n"),
    "time last": FRAME.reset_index().iloc[:, [1, 2, 0]].to_csv(index=False),
    "yfinance": lines("Price,Café,b", "Ticker,SPY,SPY", "Date,,", *ROWS),
    "yfinance tickers": lines("Price,Close,Close", "Ticker,Café,b", "Date,,", *ROWS),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "bzip2, fastest": bz2.compress(TEXT.encode(), 1),
    "xz": lzma.compress(TEXT.encode()),
    "zip": written(zipped),
    "parquet": written(FRAME.to_parquet),
    "xlsx": written(lambda file: FRAME.to_excel(file, startrow=2, startcol=1)),
    "frame": FRAME,
    "frame with a column": FRAME.reset_index(),
    "array": xr.DataArray(FRAME).T,
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it(read, name):
    table = read(SAME[name])
    assert table.columns == ["Café", "b"]
    assert table.values.tolist() == FRAME.values.tolist()
    assert table.times.tolist() == DAYS.tolist()


def serials(index):
    return (index - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


DATES = [
    *(
        (MONTHS, MONTHS.strftime(layout))
        for layout in ("%b-%y", "%B %Y", "%Y%m", "%Y-%m", "%m/%Y", "%YM%m", "%d.%m.%Y")
    ),
    *(
        (DAYS, DAYS.strftime(layout))
        for layout in (
            "%d.%m.%Y",
            "%d/%m/%y",
            "%m/%d/%Y",
            "%Y%m%d",
            "%Y/%m/%d",
            "%d-%b-%y",
            "%a, %d %B %Y",
            "%b %d, %Y",
        )
    ),
    *(
        (HOURS, HOURS.strftime(layout))
        for layout in ("%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%SZ")
    ),
    (DAYS, serials(DAYS).astype(int)),
    (HOURS, serials(HOURS)),
    (HOURS, HOURS.as_unit("s").asi8),
    (HOURS, HOURS.tz_localize("UTC").tz_convert("Europe/Berlin").astype(str)),
    (MONTHS, MONTHS.tz_localize("America/New_York").astype(str)),
    (
        pd.date_range("2019", periods=8, freq="QS"),
        pd.period_range("2019", periods=8, freq="Q").astype(str),
    ),
    (pd.date_range("1966", periods=8, freq="YS"), [f"Jan-{year}" for year in range(66, 74)]),
    (
        pd.date_range("2019-12-16", periods=8, freq="7D"),
        ["2019-W51", "2019-W52", *(f"2020-W0{k}" for k in range(1, 7))],
    ),
]


@pytest.mark.parametrize(("expected", "texts"), DATES, ids=[str(texts[0]) for _, texts in DATES])
def test_dates(read, expected, texts):
    frame = pd.DataFrame({"Date": texts, "x": FRAME.values[:, 0]})
    for content in (
        frame.to_csv(index=False),
        written(lambda file: frame.to_excel(file, index=False)),
    ):
        assert read(content).times.tolist() == expected.tolist()


def test_a_date_and_a_clock_in_two_columns(read):
    frame = pd.DataFrame({"Date": HOURS.date, "Time": HOURS.strftime("%H:%M"), "x": 1.5})
    assert read(frame.to_csv(index=False)).times.tolist() == HOURS.tolist()


def test_what_is_ambiguous_names_its_key(read):
    text = FRAME.set_axis(MONTHS.strftime("%d/%m/%Y")).to_csv()
    with pytest.raises(InputError, match=r"row 2.*'01/06/2019'.*data\.day_first"):
        read(text)
    assert read(text, day_first=True).times.tolist() == MONTHS.tolist()
    assert read(text, date_format="%d/%m/%Y").times.tolist() == MONTHS.tolist()
    grouped = pd.DataFrame({"x": ["5.324", "987", "4.620"]}, DAYS[:3])
    for content in (grouped.to_csv(sep=";"), grouped.to_csv(sep="\t"), written(grouped.to_excel)):
        with pytest.raises(InputError, match=r"'5\.324'.*data\.decimal"):
            read(content)
        assert read(content, decimal=",").values.ravel().tolist() == [5324, 987, 4620]
    assert read(written(grouped.astype(float).to_excel)).values[0] == 5.324


@pytest.mark.parametrize("token", ["NA", "Null", ".", "", "n/a", "#N/A", " - "])
def test_missing_values(read, token):
    assert (
        np.isnan(read(TEXT.replace("1236.5", token)).values).tolist()
        == (FRAME == 1236.5).values.tolist()
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("1236.5", "12e"), "row 4, column 'Café': '12e' is not a finite number"),
        (TEXT.replace("1234.5", "#DIV/0!"), "row 2, column 'Café'"),
        ("A title\n\n" + TEXT.replace("1236.5", "inf"), "row 6, column 'Café'"),
        (TEXT.replace("1236.5", '"1,5"'), "row 4, column 'Café'"),
        (TEXT.replace("1236.5", "$1").replace("1237.5", "€1"), "one unit"),
        (TEXT.replace("2020-01-10", "soon"), "row 2, column 'Date': 'soon' is not a time"),
        (TEXT.replace("2020-01-12", '"Jun\n-10"'), "is not a time"),
        (TEXT + "Total,9,9", "'Total' is not a time"),
        (TEXT.replace("1236.5", "1,236.5"), "row 4 has 4 cells"),
        (TEXT.replace("2020-01-12", "2020-01-12T10:00Z"), "no UTC offset"),
        (TEXT.replace("Café", "b"), "twice"),
        (HEADER, "no rows"),
        ("", "empty"),
        (gzip.compress(TEXT.encode())[:40], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(65, 127)), "is a picture"),
        ("month,day,x\n1,1,5\n1,2,6\n", "do not make a date"),
        ("year,month,day,x\n2021,2,28,5\n2021,2,29,6\n", "row 3.*is not a time"),
        (42, "give a path"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_wrong_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_names_ignore_case_and_spaces(read):
    assert read(TEXT, time=" DATE", columns=["B ", "café"]).values[0].tolist() == [-0.375, 1234.5]
    long = read(lines("shop,day,x", "North,1,5", "north ,2,6", "a,1,7", "A,1,8"), series="Shop")
    assert (long.names, long.series.tolist()) == (["A", "North", "a"], [1, 1, 2, 0])


def test_what_is_left_out_is_counted(read):
    read(lines("A title", "", HEADER + ",note", "", *(f"{row},fine" for row in ROWS), "Made by us"))
    assert read.ledger.counts == {
        "rows above the header left out": 1,
        "notes under the table left out": 1,
    }
    assert "'note'" in read.ledger.notes[0]
    assert np.isnan(read("demand\n4\n\n6\n").values).ravel().tolist() == [False, True, False]


def test_a_glob_joins_files_or_names_series(read, tmp_path):
    FRAME[:3].to_csv(tmp_path / "a.csv")
    FRAME[3:].iloc[:, ::-1].to_csv(tmp_path / "b.csv.gz")
    assert read(tmp_path / "*.csv*").values.tolist() == FRAME.values.tolist()
    assert read(tmp_path / "*.csv*", series="file").names == ["a", "b"]
    FRAME[["b"]].to_csv(tmp_path / "c.csv")
    with pytest.raises(InputError, match="differ in their columns"):
        read(tmp_path / "*.csv*")


def test_an_array_of_several_series(read):
    array = xr.concat(
        [xr.DataArray(FRAME), xr.DataArray(2 * FRAME)], pd.Index(["x", "y"], name="shop")
    )
    table = read(array, series="shop")
    assert table.values[table.series == 1].tolist() == (2 * FRAME).values.tolist()


def test_a_file_that_unpacks_past_the_limit(read, monkeypatch):
    monkeypatch.setattr("storage.tables.limits.MAX_BYTES", 5000)
    with pytest.raises(InputError, match="more than 5,000 bytes"):
        read(gzip.compress(TEXT.encode() * 100))


def test_addresses_lose_their_secrets():
    assert (
        redact("at https://me:pa/ss@host/a.csv?token=1 and s3://b/c?.csv")
        == "at https://host/a.csv and s3://b/c?.csv"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    [
        "dairy-prices",
        "stock-returns",
        "sp500-379-returns",
        "london-MAC000060",
        "spy-5min",
        "beijing-pm25",
    ],
)
def test_the_real_files_and_their_variants(read, data, file):
    frame = pd.read_csv(data / f"{file}.csv", index_col=0, nrows=60)
    clean = read(frame.to_csv())
    np.testing.assert_array_equal(clean.values, frame.values)
    for content in (
        frame.to_csv(sep=";", decimal=",", na_rep="Null", lineterminator="\r\n").encode("utf-16"),
        "Our export\n\n" + frame.rename(columns=str.lower).to_csv(sep="\t", index_label=""),
        written(frame.to_excel),
    ):
        table = read(content)
        np.testing.assert_array_equal(table.values, clean.values)
        np.testing.assert_array_equal(table.times, clean.times)
