"""Keys, layouts, split dates, codes and encodings."""

import numpy as np
import pandas as pd
import pytest

from fuzz_reader import trial
from storage import InputError
from storage.tables.sheet import Ledger, ReadOptions
from storage.tables.table import read_table

VALUES = np.random.default_rng(0).integers(0, 50, (3, 14))
MONTHS = pd.date_range("2019-06-01", periods=14, freq="MS")
HOURS = pd.date_range("2020-02-28 20:00", periods=30, freq="h")


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        call.ledger = Ledger()
        return read_table(tmp_path / "data", ReadOptions(**options), call.ledger)

    return call


def wide(names, **ids):
    return pd.concat([pd.DataFrame(ids), pd.DataFrame(VALUES, columns=names)], axis=1)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        *(
            (MONTHS.strftime(f), MONTHS)
            for f in ("%Y-%m", "%b %Y", "%Y%m", "%m/%d/%y", "X%Y.%m.%d")
        ),
        *(
            ([f.format(y) for y in range(2001, 2015)], range(2001, 2015))
            for f in ("{}", "Y{}", "{0} [YR{0}]")
        ),
        *(
            ([f.format(k) for k in range(1, 15)], range(1, 15))
            for f in ("d_{}", "V{}", "Week {}", "{}")
        ),
    ],
    ids=lambda case: str(case[0]),
)
def test_time_across(read, names, times):
    frame = wide(names, shop=["01", "01", "02"], item=["x", "y", "x"]).assign(Total=0)
    for preamble in ("", "Our sales\nRevised,2021-04-09\n\n"):
        table = read(preamble + frame.to_csv(index=False))
        assert table.names == ["01/x", "01/y", "02/x"]
        assert table.values.ravel().tolist() == VALUES.ravel().tolist()
        assert table.times.tolist() == list(times) * 3
        assert "'Total'" in read.ledger.notes[-1]


def test_names_on_the_right_and_totals_below(read):
    frame = wide(MONTHS.strftime("%Y-%m"), item=["x", "y", "Total"])
    assert read(frame).names == ["x", "y"]
    assert read(frame.iloc[:2, ::-1]).names == ["x", "y"]


def test_rows_of_unequal_length(read):
    rows = [",".join([f"s{k}", *map(str, values[: 14 - 3 * k])]) for k, values in enumerate(VALUES)]
    table = read("\n".join(rows))
    assert (~np.isnan(table.values.reshape(3, 14))).sum(axis=1).tolist() == [14, 11, 8]


def test_a_key_settles_the_layout(read):
    frame = wide([f"V{k}" for k in range(14)], id=[1, 2, 3])
    assert read(frame).values.shape == (3, 14)
    assert 'data.layout = "across"' in read.ledger.notes[0]
    assert read(frame, layout="across").names == ["1", "2", "3"]
    dated = wide(range(2001, 2015), date=MONTHS[:3])
    assert read(dated).values.shape == (3, 14)
    assert read(wide(range(2001, 2015), shop=list("abc")), layout="down").values.shape == (3, 14)


def test_keys_stay_apart(read):
    table = read("a,b,t,x\nu/v,w,1,1\nu,v/w,1,2\n01,,1,3\n1,,1,4\n", series=["a", "b"])
    assert table.names == ["01/", "1/", 'u/"v/w"', '"u/v"/w']


@pytest.mark.parametrize(
    ("parts", "time"),
    [
        ({"YYYY": HOURS.year, "MM": HOURS.month, "DD": HOURS.day, "hh": HOURS.hour}, None),
        ({"Hour": HOURS.hour + 1, "Day": HOURS.day, "Month": HOURS.month_name(), "Year": 20}, None),
        ({"year": 2020, "doy": HOURS.day_of_year, "hr": HOURS.strftime("%H:00")}, None),
        ({"a": 2020, "b": HOURS.month, "c": HOURS.day, "d": HOURS.hour}, list("abcd")),
        ({"date": HOURS.date, "h": HOURS.hour}, ["date", "h"]),
        ({"slot": [f"{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H:59} (CET)" for t in HOURS]}, None),
        ({"slot": [f"{t:%Y-%m-%dT%H:%M}/{t:%Y-%m-%dT%H:59}" for t in HOURS]}, None),
        ({"date": HOURS.date, "slot": [f"{t:%H:%M} - {t:%H:59}" for t in HOURS]}, None),
    ],
)
def test_split_times_and_intervals(read, parts, time):
    table = read(pd.DataFrame({**parts, "x": 0.5}), time=time)
    assert (table.times.tolist(), table.columns) == (HOURS.tolist(), ["x"])


def test_years_with_weeks_or_quarters(read):
    assert read("year,week,x\n2020,53,1\n2021,1,2\n").times[1] == np.datetime64("2021-01-04")
    assert read("year,quarter,x\n2020,Q3,1\n2020,Q4,2\n").times[1] == np.datetime64("2020-10-01")


def test_rows_that_are_no_data(read):
    head, *rows = pd.DataFrame({"date": MONTHS, "a": 100.5, "b": 3.25}).to_csv(index=False).split()
    for lines in (
        [head, "factors,0,1", "transform,5,2", *rows],
        [head, *rows[:5], head, *rows[5:]],
        [head, *rows, "", head, *rows],
        [head, *rows, "", "By year", "year,a,b,c", "2019,1,2,3"],
    ):
        assert read("\n".join(lines)).times.tolist() == MONTHS.tolist()
        assert len(read.ledger.counts) == 1


def test_a_header_of_numbers(read):
    body = "\n1.5,2.5,3.5" * 5
    assert read("773869,767541,717447" + body).columns == ["773869", "767541", "717447"]
    assert len(read("773869,767541,717447" + body, header_row=0).times) == 6
    assert len(read("100,100,100" + body).times) == 6


@pytest.mark.parametrize(
    ("others", "code", "missing"),
    [
        ([-30, 5, 60, 2, 1, -4, 3, 0, 2], -99.99, True),
        (range(0, 9000, 900), -999, True),
        (range(0, 360, 30), 999, True),
        (range(-300, 300, 30), -99, False),
        (range(0, 990, 30), 999, False),
        (range(1, 30), 99.99, False),
    ],
)
def test_sentinels(read, others, code, missing):
    frame = pd.DataFrame({"x": [*others, code, code]})
    assert np.isnan(read(frame).values).sum() == 2 * missing
    assert not np.isnan(read(frame, sentinels=False).values).any()
    assert np.isnan(read(frame, sentinels=[code]).values).sum() == 2


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Дата", "Продажи"]),
        ("cp1251", ["date", "Цена"]),
        ("gbk", ["日期", "销量"]),
        ("gbk", ["date", "销售额"]),
        ("cp949", ["날짜", "판매량"]),
        ("cp949", ["date", "매출"]),
        ("cp932", ["日付", "売上"]),
        ("cp932", ["date", "りんご①"]),
        ("cp1250", ["data", "Sprzedaż Łódź Gdańsk"]),
        *(("cp1252", ["date", n]) for n in ("été à Noël", "°C µg/m³", "€", "Größe", "Ærø", "ação")),
    ],
)
def test_encodings(read, encoding, names):
    text = pd.DataFrame(dict(zip(names, (MONTHS, 1.5), strict=True))).to_csv(index=False)
    assert read(text.encode(encoding)).columns == names[1:]
    assert "was read as" in read.ledger.notes[0]


def test_covariates(read):
    text = "t,x,price,open,event\n1,5,2.5,yes,\n2,6,,no,fair\n3,,3,yes,Fair\n"
    table = read(text, covariates=["price", "open", "event"])
    np.testing.assert_array_equal(table.lines.covariates[:, :2], [[2.5, 1], [np.nan, 0], [3, 1]])
    assert (
        table.lines.covariates[0, 2] != table.lines.covariates[1, 2] == table.lines.covariates[2, 2]
    )
    assert (table.columns, list(table.categories)) == (["x"], ["event"])
    with pytest.raises(InputError, match="a target is not known in advance"):
        read(text, covariates=["price"], columns=["price"])


@pytest.mark.parametrize("tail", ["", "Source: our books\n", "é,1\n"])
def test_a_long_file_is_read_in_parts(read, monkeypatch, tail):
    frame = wide([f"d_{k}" for k in range(14)], id=["007", "08", "9"]).iloc[[0, 1, 2] * 20]
    text = frame.assign(id=[f"{k:03}" for k in range(60)]).to_csv(index=False) + tail
    whole = read(text.encode("cp1252"))
    monkeypatch.setattr("storage.tables.delimited.BLOCK", 500)
    parts = read(text.encode("cp1252"))
    np.testing.assert_array_equal(parts.values, whole.values)
    assert parts.names == whole.names
    assert parts.names[7] == "007"


@pytest.mark.drill
@pytest.mark.filterwarnings("ignore")
def test_the_fuzzer_gets_a_result_or_an_input_error(tmp_path):
    outcomes = [trial(seed, tmp_path) for seed in range(150)]
    assert set(outcomes) == {0, 1, 2}


def test_a_quote_that_swallows_the_file_does_not_stall_the_reader(read):
    days = pd.date_range("2019-01-01", periods=220).strftime("%Y-%m-%d")
    rows = [f"{day},20.131533,20.294105,20.128705,20.209053,17.379786,8333304" for day in days]
    with pytest.raises(InputError):
        read("\r".join(['Date,Open,High,Low,Close,Adj Close,Volume,"', *rows]))
