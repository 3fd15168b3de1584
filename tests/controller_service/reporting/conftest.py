import pytest

from controller_service.historian.database import open_database


@pytest.fixture
def engine(tmp_path):
    with open_database(str(tmp_path / "history.db")) as engine:
        yield engine


@pytest.fixture
def panels(monkeypatch):
    """What would have been drawn. Drawing takes most of a report's time."""
    drawn = []
    monkeypatch.setattr(
        "controller_service.reporting.report.page.draw", lambda panel, _: drawn.append(panel) or "data:,"
    )
    return drawn
