import re

import pytest

from drivers.casy import CasyError, parse_casy
from tests.drivers.casy.exports import edited, export

TEXT = export()
COMMAS = re.sub(r"(?<=\d)\.(?=\d+(?:E|\t|\n| %))", ",", TEXT)


def quote_all(text, separator):
    return "".join(separator.join(f'"{cell}"' for cell in line.split("\t")) + "\n" for line in text.splitlines())


FORMS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman")},
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "no final line break": TEXT.rstrip().encode(),
    "semicolons": TEXT.replace("\t", ";").encode(),
    "commas": TEXT.replace("\t", ",").encode(),
    "decimal commas": COMMAS.encode(),
    "semicolons and decimal commas": COMMAS.replace("\t", ";").encode("cp1252"),
    "quoted decimal commas": quote_all(COMMAS, ",").encode(),
    "padding cells": TEXT.replace("\n", "\t\t\t\n").encode(),
    "padding spaces": TEXT.replace("\t", " \t ").encode(),
    "empty rows": TEXT.replace("\t", ";").replace("\n", "\n;;;\n\n").encode(),
    "title": f"CASY counts, week 30\n\n{TEXT}".encode(),
    "u for micro": TEXT.replace("µ", "u").encode(),
    "grouped counts": TEXT.replace("\t1181", "\t1,181").replace("10500.000", "10,500.000").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_way_a_file_was_saved_does_not_change_its_result(form):
    [found], [original] = parse_casy(FORMS[form]), parse_casy(TEXT.encode())
    # Only the name suffers from an unsupported code page.
    assert vars(found) == vars(original) | ({"name": found.name} if form == "mac-roman" else {})


@pytest.mark.parametrize("name", ['5" flask', '"A" again', "a;b, c", "Sum", "酵母", ""])
def test_a_name_may_hold_any_text(name):
    assert parse_casy(export(name=name).encode())[0].name == name


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("03.07.2025 14:12:55 GMT+02:00", "2025-07-03T14:12:55+02:00"),
        ("3.7.25 14:12 GMT-03:30", "2025-07-03T14:12:00-03:30"),
        ("03.07.2025 14:12:55 GMT", "2025-07-03T14:12:55+00:00"),
        ("2025-07-03T14:12:55Z", "2025-07-03T14:12:55+00:00"),
        ("2025/07/03 14:12:55 +0200", "2025-07-03T14:12:55+02:00"),
        ("23/07/2025 14:12:55 UTC+2", "2025-07-23T14:12:55+02:00"),
        ("7/23/2025 2:12:55 PM GMT-05:00", "2025-07-23T14:12:55-05:00"),
        ("3-Jul-2025 12:12:55 AM GMT+02:00", "2025-07-03T00:12:55+02:00"),
        ("July 3, 2025 14:12:55 GMT+02:00", "2025-07-03T14:12:55+02:00"),
    ],
)
def test_a_date_with_one_meaning_is_read(written, meant):
    assert parse_casy(export(date=written).encode())[0].time.isoformat() == meant


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("03/07/2025 14:12:55 GMT+02:00", "ambiguous"),
        ("03.07.2025 14:12:55", "no UTC offset"),
        ("31.02.2025 14:12:55 GMT+02:00", "day"),
        ("45841.59", "not a day"),
    ],
)
def test_an_unclear_date_is_refused_with_its_line_and_an_example(written, cause):
    with pytest.raises(CasyError, match=f"line 5: .*{cause}.*; write it like"):
        parse_casy(export(date=written).encode())


@pytest.mark.parametrize(
    "content", [edited("500.000", "500,000"), COMMAS.replace("500,000", "500.000", 1).encode()], ids=["comma", "point"]
)
def test_a_mark_that_could_be_decimal_or_thousands_is_not_guessed(content):
    with pytest.raises(CasyError, match=r"line 8: 'Dilution'.*decimal mark"):
        parse_casy(content)
