import math

import pytest

from tanspec._jobs.values import number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3*pi/4", 3 * math.pi / 4),
        (" -PI ", -math.pi),
        ("3pi/4", 3 * math.pi / 4),
        ("−2π/5", -2 * math.pi / 5),
        ("1e-1", 0.1),
        ("1/sqrt(2)", 2**-0.5),
        ("-2^2", -4),
        ("1+2i", 1 + 2j),
        ("exp(i*pi/2)", 1j),
    ],
)
def test_arithmetic(text, value):
    assert number(text) == pytest.approx(value, abs=1e-15)


@pytest.mark.parametrize(
    "text",
    ["", "pi/0", "1/2pi", "0,5", "9^9^9^9", "1e999", "nan", "pi.real", "sqrt", "2(3)", "1 2"],
)
def test_what_is_no_finite_number_is_refused(text):
    with pytest.raises(ValueError, match="cannot read"):
        number(text)


def test_code_is_not_run(tmp_path):
    for text in (f"open({str(tmp_path / 'made')!r}, 'w')", "(" * 10**5, "-" * 10**5 + "1"):
        with pytest.raises(ValueError, match="cannot read"):
            number(text)
    assert not list(tmp_path.iterdir())
