import pytest

from kouext.pricing import cost


@pytest.fixture
def small_budget(monkeypatch):
    """Lets a tolerance be out of reach in a moment, and not after half a minute."""
    monkeypatch.setattr(cost, "BUDGET", 5e7)
