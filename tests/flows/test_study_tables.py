"""The portfolio studies keep their papers' findings, and set like beside like."""

import re

import pytest

from flows import read_summary
from flows.studies.catalog import STUDIES
from support import DIRECT


@pytest.mark.parametrize(
    "study", [name for name in STUDIES if name.startswith(("portfolio", "dairy"))]
)
def test_a_study_whose_finding_needs_its_grids_has_no_smaller_form(study):
    """On thinner grids, WPF lost to SAA, and the robust methods lost their lead."""
    assert STUDIES[study].tables(quick=True) == STUDIES[study].tables(quick=False)


def reproduced(cli, monkeypatch, data, study):
    """The table of the study's first two methods, and their calibrated summary."""
    methods = dict(list(STUDIES[study].tables(False)["methods"].items())[:2])
    monkeypatch.setitem(STUDIES[study].quick, "methods", methods)
    monkeypatch.setattr("flows.studies.wpf.TABLE_4", [(0.0707, None), (0.0829, 0.0066)])
    source = "--data", data / "stock-returns.csv"
    text = cli("reproduce", study, *source, "--quick", "--out", "cube", *DIRECT).out
    header, row = (
        re.split(r"\s{2,}", re.search(rf"^{start} .*", text, re.M)[0])
        for start in ("Method", "windowing")
    )
    record = read_summary("cube", tests="calibrated", spa=False).iloc[1]
    return dict(zip(header, row, strict=True)), record


@pytest.mark.slow
def test_the_error_and_the_pvalue_are_those_of_the_score(cli, monkeypatch, data):
    row, record = reproduced(cli, monkeypatch, data, "portfolio")
    assert row["± s.e."] == f"{record.standard_error:.4f}"
    assert row["DM p"] == f"{record.dm_pvalue:.3f}"
    assert row["Mean loss ±"] == row["Published ±"] == "0.0066"


@pytest.mark.slow
def test_the_authors_error_stands_apart_in_percent(cli, monkeypatch, data):
    row, record = reproduced(cli, monkeypatch, data, "portfolio-newest")
    error = 100 * record.standard_error / (record.score - record.difference)
    assert row["% from SAA ± s.e."] == f"-12.8 ± {error:.1f}"
    assert row["Mean loss ±"] == "6.0"
