"""Stock files as planning systems export them. The sales end on Sunday 10 March 2024."""

import numpy as np
import pandas as pd
import pytest

from storage import InputError
from tasks.prepare.stage import prepare
from tasks.sweep.file import load_sweep

DAYS = pd.date_range("2024-01-01", "2024-03-10", name="date")
SALES = pd.DataFrame(np.random.default_rng(0).poisson(9, (70, 2)), DAYS, ["a", "b"])
ROWS = SALES.rename_axis(columns="item").stack().rename("sold").reset_index()


@pytest.fixture
def read(tmp_path):
    def counts_and_notes(text, **keys):
        (tmp_path / "stock.csv").write_text(text)
        sweep = {
            "data": {"series": "item", "stock": tmp_path / "stock.csv", **keys},
            "problem": {"kind": "inventory", "lead_time": 2},
            "methods": {"saa": {"model": "saa"}},
        }
        prepared = prepare(load_sweep(sweep), ROWS)
        return prepared.stock.counts["a"], " ".join(prepared.dataset.ledger.assumptions)

    return counts_and_notes


@pytest.mark.parametrize(
    ("text", "counts", "said"),
    [
        ("item,lot,on_hand\na,1,20\na,2,20\nb,1,0", [40], "summed"),
        ("Item,Name,QtyOnHand,On Hand Value\na,Soap,5,99\nb,Tea,1,9", [5], "'On Hand Value'"),
        ("item,on_hand,Qty On Order\na,5,30\nb,1,", [5, 30], "without a date"),
        ("item,on_hand,on_order,ETA\na,5,30,2024-03-13\nb,1,0,", [5, 0, 0, 30], ""),
        ("item,on_hand,on_order,due date\na,5,30,2024-02-01\nb,1,0,none", [5, 30], "late"),
        (
            "item,on_hand,on_order,eta\na,5,30,2024-03-11\na,5,7,2024-03-12\nb,1,,",
            [5, 30, 7],
            "once",
        ),
        ("item,on_hand,on_order,eta\na,5,,\na,,7,2024-03-12 16:00\nb,1,,", [5, 0, 7], ""),
        ("item,bin,on_hand,on_order\na,x,5,30\na,y,6,30\nb,x,1,0", [11, 30], "once"),
        ("item,on_hand,on_order,due_1,due_2\na,5,30,10,20\nb,1,0,0,0", [5, 10, 20], "'on_order'"),
        (
            "item,site,on_hand,on_order,eta\na,x,5,3,2024-03-11\na,y,5,4,2024-03-12\nb,x,1,,",
            [10, 3, 4],
            "summed",
        ),
        ("item,on_hand\na,4006381333931\nb,1", [4006381333931], "check it for 'a'"),
    ],
)
def test_a_form_of_stock_file(read, text, counts, said):
    found, notes = read(text)
    assert found == counts
    assert said in notes


def test_an_open_order_falls_in_its_week(read):
    text = "item,on_hand,on_order,eta\na,5,30,2024-03-17\na,,7,2024-03-18\nb,1,,"
    assert read(text, frequency="1W", duplicates="sum")[0] == [5, 30, 7]


@pytest.mark.parametrize(
    ("text", "fault", "remedy", "counts"),
    [
        ("item,Bestand\na,5\nb,1", "on_hand =", {"stock_columns": {"on_hand": "Bestand"}}, [5]),
        ("Artikel,on_hand\na,5\nb,1", "item =", {"stock_columns": {"item": "Artikel"}}, [5]),
        (
            "item,bin,on_hand\na,x,42\na,y,-30\nb,x,1",
            "negative_stock",
            {"negative_stock": "zero"},
            [12],
        ),
        ("item,on_hand\na,-2\nb,1", "negative_stock", {"negative_stock": "zero"}, [0]),
        (
            "item,lot,date,on_hand\na,1,2023-05-01,5\na,2,2024-01-09,6\nb,1,2024-01-09,1",
            "count_date =",
            {"stock_columns": {"count_date": ""}},
            [11],
        ),
        (
            "item,on_hand,on_order,eta\na,5,30,12/03/2024\nb,1,,",
            "day_first",
            {"day_first": True},
            [5, 0, 30],
        ),
    ],
)
def test_the_remedy_for_a_refused_stock_file_works(read, text, fault, remedy, counts):
    with pytest.raises(InputError, match=fault):
        read(text)
    assert read(text, **remedy)[0] == counts


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("item,on_hand,due_1\na,5,#N/A\nb,1,0", "row 2.*#N/A"),
        ("item,on_hand,on_order,eta\na,5,30,soon\nb,1,2,2024-03-12", "'soon' is no date"),
        ("item,lot,on_hand\na,1,5\na,2,\nb,1,1", "row 3.*blank"),
        ("item,lot,on_hand\na,1,5\na,1,5\nb,1,1", "rows 2 and 3"),
    ],
)
def test_a_broken_stock_file_is_refused(read, text, fault):
    with pytest.raises(InputError, match=fault):
        read(text)
