import math

import pytest

from controller_service.analysis.tables import read_table

PLAIN = "time,od\n0,0.25\n30,0.5\n90,1.125\n"


@pytest.fixture
def table(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "log.csv")

    return read


def column(*cells):
    return "n\tx\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", " ", "    ", ", ")),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("\n", ",,\r\n\r\n"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Run 4, strain X, by day\nStarted,2025-02-26\nVolume,2\n\n" + PLAIN,
        "# a comment, with a comma\n" + PLAIN + "# the end\n",
        "# " + PLAIN,
        PLAIN.replace("30,", "time,od\n30,"),
        '"time","od"\n"0","0,25"\n"30","0,5"\n"90","1,125"\n',
        'time,od,note\n0,0.25,"two\nlines; 1,2"\n30,0.5,"open\n90,1.125,\n',
    ],
)
def test_every_layout_gives_the_same_values(table, text):
    read = table(text)
    assert list(read.hours("time:min")) == pytest.approx([0, 0.5, 1.5])
    assert list(read.numbers("od")) == [0.25, 0.5, 1.125]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("head", ["t (min);T [°C]", "t;T\nmin;°C", "Title;here\nt;T\n[min];(°C)", "t / min;T / °C"])
def test_units_come_from_the_header_or_the_row_below_it(table, head, encoding):
    read = table(f"{head}\n60;30\n90;31\n", encoding)
    assert (read.names, read.unit("T"), list(read.hours("t"))) == (["t", "T"], "°C", [0, 0.5])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1 234,5", "1'000", "−2,5E-1"], [1234.5, 1000, -0.25]),
        (["1.234", "", "NA", "#N/A"], [1.234, math.nan, math.nan, math.nan]),
    ],
)
def test_the_whole_column_settles_the_decimal_mark(table, cells, values):
    assert list(table(column(*cells)).numbers("x")) == pytest.approx(values, nan_ok=True)


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["2025-03-30T01:30+01:00", "2025-03-30T03:30+02:00", "2025-03-30 02:00:00Z"], [0, 1, 1.5]),
        (["01.02.2025 10:00", "02.02.2025 10:00"], [0, 24]),
        (["12/02/2025 10:00", "13/02/2025 10:00"], [0, 24]),
        (["2/12/25 11:30 PM", "2/13/25 12:30 AM", "2/13/25 12:30 PM"], [0, 1, 13]),
        (["11/01/2025", "12/01/2025", "01/02/2025"], [0, 24, 504]),  # only the order tells
        (["01/02/2025 23:00", "02/02/2025 01:00"], [0, 2]),
        (["01/02/2025 23:00", "01/03/2025 01:00"], [0, 2]),
        (["28-Feb-2024 12:00", "March 1, 2024 12:00"], [0, 48]),
        (["23:00:00", "", "25:30:00"], [0, math.nan, 2.5]),
        (["2025-01-02", "2025-01-01"], [24, 0]),
    ],
)
def test_timestamps_become_hours(table, cells, hours):
    assert list(table(column(*cells)).hours("x")) == pytest.approx(hours, nan_ok=True)


@pytest.mark.parametrize("name", ["Date", "Time"])
def test_a_date_is_joined_with_the_time_beside_it(table, name):
    assert list(table("Date;Time;od\n26.02.25;23:00;1\n27.02.25;01:30;2\n").hours(name)) == [0, 2.5]


def test_a_last_line_that_is_cut_off_is_left_out_with_a_note(table):
    read = table("time,od,pH\n0,0.25,7\n1,0.35,7\n2,0.")
    assert list(read.numbers("od")) == [0.25, 0.35]
    assert "line 4: the last line is cut off" in read.notes[0]


@pytest.mark.parametrize(
    ("text", "time", "message"),
    [
        (column("1,234", "2,345"), "x:h", "line 2: '1,234' in column 'x' may be 1.234 or 1234"),
        (column("1", "2x", "3"), "x:h", "line 3: '2x' in column 'x' is not a number"),
        (column("01/02/2025", "02/02/2025"), "x", "line 3: .* day first or month first.*2025-02-26"),
        (column("2025-02-28", "2025-02-30"), "x", "line 3: .* is no date"),
        (column("2025-02-01 10:00Z", "2025-02-01 11:00"), "x", "line 3: .* time zone"),
        (column("10:00", "10:30"), "x", "minutes:seconds"),
        (column(1, 2, 3, 0, 1), "x:h", "line 5: .* out of order"),
        (PLAIN, "time", "line 2: .* 'time:s'"),
        (PLAIN, "tine:h", "no column 'tine'.*time"),
        (PLAIN, "time:weeks", "use s, min or h"),
        (PLAIN.replace("time", "time (s)"), "time:h", "in s, not in h"),
        (PLAIN.replace(".", ","), "time:h", "line 2: 3 cells .* decimal commas"),
        ("t,t\n1,2\n", "t:h", "columns 1 .* and 2"),
        ("0,1\n1,2\n", "time:h", "line 1: .* no header"),
        ("time,od\n", "time:h", "no table"),
        ("", "time:h", "no table"),
        ("PK\x03\x04", "time:h", "save the sheet as CSV"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused_with_its_place(table, text, time, message):
    with pytest.raises(ValueError, match=rf"log\.csv.*{message}"):
        table(text).hours(time)
