import pytest

from planners.bench import contest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a small benchmark's time."""
    monkeypatch.setattr(contest, "write_report", lambda results, folder: None)
