"""The calls and commands whose results are stored. None of them fits a model anew."""

from functools import partial

import kouext as kx
from tests.release.objects import PUT, SPOT
from tests.release.v0_3_0.kinds import CONTRACTS, LATER, LOCAL

_price = partial(kx.price, LOCAL, spot=SPOT, rtol=1e-4)
PRICES = {
    "local-american": partial(_price, PUT, 0.75, exercise="american"),
    "local-note": partial(_price, CONTRACTS["note_buffered"]),
}
COMMANDS = {
    "note": f"price --model local.toml --note note.toml --today {LATER} --spot 103 95 "
    "--rtol 1e-4 --json",
    "vegas": f"book book.csv --model fit_local.toml --today {LATER} --vega --jobs 1",
}
# `write.py` made the file whose name starts with "saved", and those of the fits.
LOADED = {"local.toml": LOCAL, "saved_local.toml": LOCAL}
FITTED = ("fit_local",)
