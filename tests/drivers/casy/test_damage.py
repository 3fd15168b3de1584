import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.casy import CasyError, count_cells, parse_casy
from tests.drivers.casy.exports import COUNTS, MEASURED, export, txt_export

FORMATS = {"raw": export(), "txt": txt_export()}
TRUE_COUNTS = tuple(sum(COUNTS.get(channel, ())) for channel in range(1024))
CELLS = st.text(max_size=6) | st.sampled_from(["", "0", "-1", "nan", "1e308", "1e-320", "1,5", "9" * 5000, '"', "٣"])
seeded = settings(derandomize=True, deadline=None, max_examples=80, database=None)


def places(length, ends):
    """Most of a file is its table, so aim at the header and the footer as often."""
    return st.integers(0, ends) | st.integers(0, length - 1) | st.integers(length - ends // 4, length - 1)


def assert_result_or_clear_error(content):
    try:
        found = parse_casy(content, "a.raw")
    except CasyError as error:
        assert error.cause and error.fix and str(error).startswith("a.raw")
        assert str(error).isprintable() and len(str(error)) < 500
        return
    for measurement in found:
        assert measurement.counts == TRUE_COUNTS or any("adds up to" in each for each in measurement.warnings)
        assert 0 <= count_cells([measurement], MEASURED).cells_per_ml < math.inf


@pytest.mark.parametrize("kind", FORMATS)
@seeded
@given(data=st.data(), encoding=st.sampled_from(["utf-8", "cp1252", "utf-16"]))
def test_damaged_bytes_give_a_result_or_a_clear_error(kind, data, encoding):
    content = FORMATS[kind].encode(encoding)
    start, lost = data.draw(places(len(content), 700)), data.draw(st.integers(0, 30))
    assert_result_or_clear_error(content[:start] + data.draw(st.binary(max_size=4)) + content[start + lost :])


@pytest.mark.parametrize("kind", FORMATS)
@seeded
@given(data=st.data(), edit=st.sampled_from(["value", "key", "drop", "repeat", "move"]), cell=CELLS)
def test_damaged_lines_give_a_result_or_a_clear_error(kind, data, edit, cell):
    lines = FORMATS[kind].splitlines()
    at = data.draw(places(len(lines), 28))
    line = lines.pop(at)
    key, _, value = line.partition("\t")
    lines[at:at] = {"value": [f"{key}\t{cell}"], "key": [f"{cell}\t{value}"], "repeat": [line, line]}.get(edit, [])
    if edit == "move":
        lines.insert(data.draw(places(len(lines), 28)), line)
    assert_result_or_clear_error("\n".join([*lines, ""]).encode())


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(("filler", "limit"), [("x\n", "5000"), ("x\t", "100000")], ids=["rows", "line"])
def test_a_file_swollen_with_nonsense_is_refused_at_a_stated_limit(kind, filler, limit):
    with pytest.raises(CasyError, match=f"limit of {limit} "):
        parse_casy((FORMATS[kind] + filler * 60_000).encode())
