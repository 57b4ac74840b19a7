from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from selfcal_sim.reporting.numbers import MINUS, NO_VALUE, duration, rounded, significant, with_error


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (with_error(1406.3, 43), "1,410 ± 40"),
        (with_error(0.99996, 0.0096), "1.00 ± 0.01"),
        (with_error(-0.004, 0.2), "0.0 ± 0.2"),
        (with_error(-2.345, nan), f"{MINUS}2.35"),
        (with_error(3, 0.2, whole=True), "3"),
        (rounded(812, 108), "800"),
        (rounded(40, 300), "40"),
        (significant(9.96), "10"),
        (significant(2.34e11), "2.3\N{MULTIPLICATION SIGN}10¹¹"),
        (significant(nan), NO_VALUE),
        (significant(inf), "∞"),
        (duration(0.467, 0.03), "0.47 days (11 hours)"),
        (duration(463.6, 25), "460 days"),
        (duration(2226, 300), "2,200 days (6.1 years)"),
    ],
)
def test_examples(written, expected):
    assert written == expected


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-2, 1e6), st.floats(2e-3, 0.5))
def test_rounding_moves_a_value_by_less_than_its_error(value, share):
    shown, error = (float(part.replace(",", "")) for part in with_error(value, value * share).split(" ± "))
    assert abs(shown - value) <= 0.501 * error
    assert error == pytest.approx(value * share, rel=0.34)


def test_a_zero_that_is_known_to_rounding_has_no_row_of_decimals():
    assert rounded(0.0, 1e-14) == "0"
    assert rounded(0.0, 0.02) == "0.00"
