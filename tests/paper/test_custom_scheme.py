import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import kouext as kx
from tests.cases import load

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "custom_scheme.py")


def test_the_example_finds_the_price_and_order_two_and_draws(tmp_path, monkeypatch, capsys):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(EXAMPLE, run_name="__main__")
    pyplot.close("all")
    found = re.match(r"value (\S+)\nHundsdorferVerwer: order (\S+),", capsys.readouterr().out)
    assert float(found[1]) == pytest.approx(load("paper_prices")[4].exact, abs=1e-3)
    assert float(found[2]) == pytest.approx(2, abs=0.1)
    assert (tmp_path / "custom_scheme.png").read_bytes().startswith(b"\x89PNG")


def test_the_examples_scheme_is_that_of_hundsdorfer_and_verwer():
    scheme = runpy.run_path(EXAMPLE)["HundsdorferVerwer"](0.7)
    z0, z1, z2, w0 = np.random.default_rng(1).normal(size=(4, 20, 2)) @ [1, 1j]
    z, p = z0 + z1 + z2 + w0, (1 - 0.7 * z1) * (1 - 0.7 * z2)
    expected = 1 + 2 * z / p - z / p**2 + z**2 / (2 * p**2)
    np.testing.assert_allclose(kx.stability.coefficients(scheme, z0, z1, z2, w0)[0], expected)
