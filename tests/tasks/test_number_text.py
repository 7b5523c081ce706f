"""Tables keep the digits that tell their numbers apart."""

import pytest

from tasks.output import RENDERERS, Printout, number_text, render


def test_no_digit_before_the_point_is_lost():
    assert number_text(10_000_017.2) == "10000017"
    assert number_text(-123_456.0, 4) == "-123456"
    assert number_text(99_999.7) == "100000"
    assert number_text(47.04312) == "47.043"
    assert number_text(1.23456e20) == "1.2346e+20"


@pytest.mark.parametrize("style", RENDERERS)
@pytest.mark.parametrize(
    "header", [["forecast", "lower", "upper"], ["forecast", "q0.1", "q0.9"]], ids=" ".join
)
def test_the_ends_of_a_narrow_interval_differ(style, header):
    text = render([Printout(header, [[1.0843117, 1.0843092, 1.0843141], [1 / 3, 0.1, 0.9]])], style)
    assert all(number in text for number in ("1.0843117", "1.0843092", "1.0843141", "0.33333"))
    assert "0.333333" not in text


def test_quantiles_in_rows_of_their_own_differ():
    rows = [[0.1, 5000.011], [0.9, 5000.032], [0.1, 1 / 3], [0.9, 2 / 3]]
    numbers = render([Printout(["level", "value"], rows)]).split()[5::2]
    assert numbers == ["5000.011", "5000.032", "0.33333", "0.66667"]


def test_rounding_error_is_no_interval():
    text = render([Printout(["lower", "upper"], [[1 / 3, 1 / 3 + 1e-16]])])
    assert text.split()[-2:] == ["0.33333", "0.33333"]
