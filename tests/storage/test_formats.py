"""Labels of weeks and periods, JSON, and the formats that are refused by name."""

import pickle
import sqlite3

import numpy as np
import pandas as pd
import pytest

from storage import InputError
from storage.tables.sheet import Ledger, ReadOptions
from storage.tables.table import read_table

FRAME = pd.DataFrame({"t": [1, 2, 3], "x": [4.0, 5.0, 6.0]})


def times(labels, **keys):
    frame = pd.DataFrame({"when": labels, "x": 1.0})
    return read_table(frame, ReadOptions(time="when", **keys), Ledger()).times


def days(*texts):
    return np.array(texts, "datetime64[us]").tolist()


@pytest.mark.parametrize(
    ("labels", "keys", "expected"),
    [
        (["2020-53", "2021-01"], {"date_format": "%G-%V"}, days("2020-12-28", "2021-01-04")),
        (["2021-52", "2022-00"], {"date_format": "%Y-%W"}, days("2021-12-27", "2021-12-27")),
        (["Week 2, 2019", "Week 3, 2019"], {}, days("2019-01-07", "2019-01-14")),
        (["2019-S1", "2019-S2", "2020-S1"], {}, days("2019-01", "2019-07", "2020-01")),
        (["T3 2019", "T4 2019", "T1 2020"], {}, days("2019-07", "2019-10", "2020-01")),
        (["4Q19", "1Q20"], {}, days("2019-10", "2020-01")),
        ([10.202, 11.202, 1.2021], {}, days("2020-10", "2020-11", "2021-01")),  # as floats
        (["5 de marzo de 2020", "6 de marzo de 2020"], {}, days("2020-03-05", "2020-03-06")),
        (["FY23 P12", "FY23 P13", "FY24 P01"], {}, [202312, 202313, 202401]),
        (["FY2023-Q4", "FY2024-Q1"], {}, [202304, 202401]),
        (range(1943, 1953), {}, list(range(1943, 1953))),
        (
            [*range(2146, 2153), 2201],
            {},
            pd.date_range("2021-11-15", periods=8, freq="7D").tolist(),
        ),
        (["2018/19", "2019/20"], {}, [2018, 2019]),
    ],
)
def test_a_label_is_read_as_its_period(labels, keys, expected):
    assert times(labels, **keys).tolist() == expected


def test_a_stray_thirteenth_month_makes_no_weeks():
    months = [f"{year}-{month:02}" for year in (2019, 2020, 2021) for month in range(1, 13)]
    with pytest.raises(InputError, match="'2019-13' is not a time"):
        times([*months, "2019-13"])


def test_weeks_that_are_cut_at_the_new_year_are_refused():
    with pytest.raises(InputError, match=r"has a week 0.*%Y-%W"):
        times([f"{day:%Y-%W}" for day in pd.date_range("2021-06-05", periods=60, freq="7D")])


def test_json_records_may_differ_in_their_fields(tmp_path):
    lines = [
        '{"id": {"sku": 12345678901234567890}, "t": 1, "x": 2.5}',
        "",
        '{"t": 2, "id": {"sku": 12345678901234567890}, "x": null, "y": 1e3}',
    ]
    for text in ("\n".join(lines), f"[{lines[0]},\n{lines[2]}]"):
        (tmp_path / "data").write_text(text)
        table = read_table(tmp_path / "data", ReadOptions(series="id.sku"), Ledger())
        assert (table.names, table.columns) == (["12345678901234567890"], ["x", "y"])
        np.testing.assert_array_equal(table.values, [[2.5, np.nan], [np.nan, 1000]])


def test_a_tab_in_one_cell_of_a_short_file_is_no_delimiter(tmp_path):
    (tmp_path / "data").write_text("item,x\na\tb,2\n")
    assert read_table(tmp_path / "data", ReadOptions(series="item"), Ledger()).names == ["a\tb"]


def _sqlite(path):
    connection = sqlite3.connect(path)
    FRAME.to_sql("sales", connection)
    connection.close()


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (FRAME.to_feather, "an Arrow or Feather file"),
        (FRAME.to_stata, "a Stata file"),
        (FRAME.to_html, "a web page"),
        (lambda path: FRAME.to_xml(path, parser="etree"), "an XML file"),
        (lambda path: path.write_bytes(pickle.dumps(FRAME)), "a Python pickle"),
        (_sqlite, "an SQLite database"),
        (FRAME.to_json, "JSON with one object of objects"),
        (lambda path: path.write_text('{"start": "2020", "target": [1, 2]}'), "JSON whose field"),
        (lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600)), "damaged workbook"),
    ],
)
def test_another_format_is_refused_by_name(tmp_path, write, name):
    write(tmp_path / "data")
    with pytest.raises(InputError, match=name):
        read_table(tmp_path / "data", ReadOptions(), Ledger())
