import pytest

from kouext.pricing import price as pricer


@pytest.fixture
def calls(monkeypatch):
    """The requests that reach the pricer in this process."""
    seen, evaluate = [], pricer.evaluate
    monkeypatch.setattr(pricer, "evaluate", lambda asked: seen.append(asked) or evaluate(asked))
    return seen
