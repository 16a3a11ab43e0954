import pytest

from kouext.pricing.pide import groups


@pytest.fixture
def small_budget(monkeypatch):
    """Lets a tolerance be out of reach in a moment, and not after half a minute."""
    monkeypatch.setattr(groups, "BUDGET", 5e7)
