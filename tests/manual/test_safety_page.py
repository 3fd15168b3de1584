"""The page on safety promises only what a test shows."""

import re

from tests.support.common import ROOT


def test_each_promise_names_tests_that_exist():
    page = (ROOT / "docs" / "safety.md").read_text(encoding="utf-8")
    promises = page[page.index("## How to stop the pumps") : page.index("## What software cannot")]
    entries = re.findall(r"(?m)^\|(?!---)(?!.*\n\|---).*|^- .*(?:\n  .*)*", promises)
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    defined = set(re.findall(r"def (test_\w+)", source))
    assert len(entries) > 15
    assert [each for each in entries if not (named := set(re.findall(r"test_\w+", each))) or named - defined] == []
