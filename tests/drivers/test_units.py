import pytest

from drivers.units import UnitError, parse_quantity, ratio_of


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        ("2000 mL", "L", 2),
        (" 2,5l ", "L", 2.5),
        ("2\u00a0L", "L", 2),
        ("90 min", "h", 1.5),
        ("0.5/h", "1/h", 0.5),
        ("0.01 1/min", "1/h", 0.6),
        ("1.5 h-1", "1/h", 1.5),
        ("1.5 h⁻¹", "1/h", 1.5),
        ("500 mg L-1", "g/L", 0.5),
        ("600 µL/h", "mL/min", 0.01),
        ("−5 °C", "K", 268.15),
        ("77 degF", "degC", 25),
        ("40 mAU", "AU", 0.04),
        ("1 OD", "AU", 1),
        ("80 %", "", 0.8),
        (0.8, "", 0.8),
        ("750 1/min", "rpm", 750),
        ("120 rpm", "Hz", 2),
        ("60 rpm/min", ratio_of("rpm", "s"), 1),
        ("6 degC/min", ratio_of("degC", "s"), 0.1),
    ],
)
def test_a_quantity_is_converted(written, unit, value):
    assert parse_quantity(written, unit) == pytest.approx(value)


def test_a_temperature_difference_is_scaled_but_not_shifted():
    assert parse_quantity("9 degF", "degC", difference=True) == pytest.approx(5)


@pytest.mark.parametrize(
    ("written", "unit", "message"),
    [
        (2, "L", 'needs a unit, such as "2 L"'),
        ("2 kg", "L", "kg cannot be converted to L"),
        ("2 buckets", "L", "not a known unit"),
        ("1,500 mL", "L", "write 1.500 or 1500"),
        ("1 500 mL", "L", "write one number"),
        ("1 h 30 min", "h", "write one number"),
        ("1 1/2 h", "h", "write one number"),
        ("two L", "L", "not a quantity"),
        (True, "", "not a quantity"),
        (float("nan"), "", "not a finite number"),
        ("1e308 m^3", "L", "too large"),
    ],
)
def test_what_is_unclear_is_refused_with_the_fix(written, unit, message):
    with pytest.raises(UnitError, match=message):
        parse_quantity(written, unit)
