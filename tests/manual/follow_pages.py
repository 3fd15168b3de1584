"""`make test-docs`. It takes minutes, so its name keeps it out of `make test`."""

import pytest

from tests.manual.pages import PAGES
from tests.manual.reader import follow


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_step_of_the_page_works_as_written(page, tmp_path):
    follow(page.read_text(encoding="utf-8"), tmp_path)
