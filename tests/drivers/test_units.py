import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.base.errors import InputError
from drivers.base.units import parse, show


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("100 us", "s", 1e-4),
        ("100µs", "s", 1e-4),
        ("100 \u03bcs", "s", 1e-4),
        ("90 ns", "s", 9e-8),
        ("2 min", "s", 120),
        ("0,5 V", "V", 0.5),
        ("0,020", "V", 0.02),
        ("−500 mV", "V", -0.5),
        ("1 MOhm", "Ω", 1e6),
        ("10k", "Ω", 1e4),
        ("12.2 kHz", "Hz", 12200),
        ("5 %", "%", 0.05),
        (8, "V", 8),
    ],
)
def test_reads_what_people_type(text, unit, value):
    assert parse(text, unit) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("8 s", "wrong unit"),
        ("8 MV", "wrong unit"),
        ("8 m", "wrong unit"),
        ("1,000 mV", "ambiguous"),
        ("1.000,5", "not a number"),
        ("nan", "not a number"),
        (float("inf"), "not a finite"),
        ("1e999", "not a finite"),
        (True, "not a number"),
    ],
)
def test_refuses_what_could_be_misread(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, "V")


@given(
    st.floats(1e-12, 1e12),
    st.sampled_from([1, -1]),
    st.sampled_from(["V", "s", "Ω", "A", "Hz", "%", ""]),
)
def test_what_is_shown_reads_back(size, sign, unit):
    assert parse(show(sign * size, unit, 9), unit) == pytest.approx(sign * size, rel=1e-8, abs=0)


def test_few_digits_never_give_an_exponent_beside_a_prefix():
    assert [show(0.781, "s", 2), show(994.0, "Ω", 1), show(1.234, "%", 2)] == [
        "780 ms",
        "1 kΩ",
        "120 %",
    ]
