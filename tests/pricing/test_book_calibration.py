import runpy
from pathlib import Path

import pytest

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "calibrate.py")


def test_the_calibration_example_recovers_the_model_behind_its_quotes(capsys):
    runpy.run_path(EXAMPLE, run_name="__main__")
    rows = [line.split()[1:] for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(rows) == 4
    for start, fitted, market in rows:
        assert float(fitted) == pytest.approx(float(market), abs=1e-3)
        assert abs(float(start) - float(market)) > 0.1
