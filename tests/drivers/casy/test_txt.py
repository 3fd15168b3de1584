import re

import pytest

from drivers.casy import CasyError, parse_casy
from tests.drivers.casy.exports import TXT_PER_COUNT, txt_export

TEXT = txt_export()
COMMAS = re.sub(r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", TEXT)
FORMS = {
    **{name: TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "no final line break": TEXT.rstrip().encode(),
    "semicolons and decimal commas": COMMAS.replace("\t", ";").encode(),
    "empty rows": TEXT.replace("\n", "\n\t\n\n").encode(),
    "title": f"Week 30\n{TEXT}".encode(),
    "iso date": TEXT.replace("23.07.25", "2025-07-23").encode(),
    "lower channel edges": txt_export(0).encode(),
    "upper channel edges": txt_export(1).encode(),
}


def read(old="", new=""):
    assert old in TEXT
    [measurement] = parse_casy(TEXT.replace(old, new, 1).encode("latin-1"))
    return measurement


def test_the_volume_correction_divides_and_the_result_is_called_unverified():
    found = read()
    assert found.cells_per_ml == pytest.approx(1181 * TXT_PER_COUNT)
    assert (found.time.isoformat(), found.scale_um, found.comment) == ("2025-07-23T14:12:55", 20, "Kolben Süd")
    [warning] = found.warnings
    assert "unverified" in warning


@pytest.mark.parametrize("form", FORMS)
def test_the_way_a_file_was_saved_does_not_change_its_result(form):
    assert parse_casy(FORMS[form]) == [read()]


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("\t1100\n", "\t1101\n", "holds 1182 counts"),
        ("Dilution\t500", "Dilution\t50", "says '1.181E+06'"),
        ("Time\t14:12:55\n", "", "no time of day"),
    ],
)
def test_a_doubt_is_stated(old, new, warning):
    assert warning in read(old, new).warnings[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5.03\t1100\n", "", "1023 rows"),
        ("5.03\t1100\n5.05\t0\n", "5.05\t0\n5.03\t1100\n", "sorted"),
        ("\t1100\n", "\t1100\t3\n", "line 286: .*one diameter and one count"),
        ("\t1.25", "\t12500", "far from the 1"),
        ("23.07.25", "03/07/2025", "ambiguous"),
        ("E+06\n", "E+06\n" + TEXT, "one 'Size Channel' table"),
    ],
    ids=lambda text: text[:20],
)
def test_damage_is_refused_with_its_cause(old, new, message):
    with pytest.raises(CasyError, match=message):
        read(old, new)


def test_a_cut_off_file_is_refused_wherever_it_ends():
    footer = TEXT.index("Counts Repeat 1")
    for size in {*range(0, footer, 397), *range(footer, len(TEXT.rstrip()) - 1)}:
        with pytest.raises(CasyError):
            parse_casy(TEXT[:size].encode())
