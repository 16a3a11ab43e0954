import pytest

from kouext.pide import cost
from kouext.pricing import price as pricer


@pytest.fixture
def small_budget(monkeypatch):
    """Lets a tolerance be out of reach in a moment, and not after half a minute."""
    monkeypatch.setattr(cost, "BUDGET", 5e7)


@pytest.fixture
def calls(monkeypatch):
    """The requests that reach the pricer in this process."""
    seen, evaluate = [], pricer.evaluate
    monkeypatch.setattr(pricer, "evaluate", lambda asked: seen.append(asked) or evaluate(asked))
    return seen
