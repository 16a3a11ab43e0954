from pathlib import Path

import numpy as np
import pytest

import kouext as kx


def test_the_sample_chains_state_their_day_and_spot_and_have_the_forwards_of_their_yields():
    indices = ("BROAD", 4512.35, 0.015), ("TECH", 15870.6, 0.007)
    for path, (name, spot, dividend_yield) in zip(kx.sample_chains("a/b"), indices, strict=True):
        chain = kx.read_chain(path, rate=0.03, exercise="european")
        assert (chain.name, str(chain.today), chain.spot) == (name, "2026-12-28", spot)
        forwards = spot * np.exp((0.03 - dividend_yield) * chain.maturities)
        assert chain.forwards == pytest.approx(forwards, rel=1e-4)


def test_they_can_be_written_twice_but_replace_no_other_file():
    broad, tech = kx.sample_chains(".")
    assert kx.sample_chains(".") == (broad, tech)
    broad.unlink()
    tech.write_text("a real download")
    with pytest.raises(ValueError, match="tech_quotedata.csv exists and differs"):
        kx.sample_chains(".")
    assert tech.read_text() == "a real download" and not broad.exists()


def test_a_folder_that_cannot_be_made_is_named():
    Path("taken").touch()
    with pytest.raises(ValueError, match="cannot write the chains into taken"):
        kx.sample_chains("taken")
