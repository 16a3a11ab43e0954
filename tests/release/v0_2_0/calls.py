"""The calls and commands whose results are stored."""

from functools import partial

import kouext as kx
from tests.release.objects import PLAIN, PUT, SPOT, solve
from tests.release.v0_2_0.kinds import (
    BARRIERS,
    CGMY,
    CURVES,
    DIVIDENDS,
    LEVY,
    LINKED,
    MARKET,
    NIG,
    NOTES,
    VG,
)

TODAY = "2026-12-28"
SOLVES = {
    "market-american": partial(solve, PUT, MARKET, exercise="american"),
    "market-bermudan": partial(solve, PUT, MARKET, exercise=[0.4]),
    "barrier-bermudan": partial(solve, BARRIERS["out_on_dates"], LINKED, exercise=[0.3, 0.5]),
}
_price = partial(kx.price, maturity=0.75, spot=SPOT)
PRICES = {
    "pide-market": partial(_price, MARKET, PUT),
    "pide-barrier": partial(_price, PLAIN, BARRIERS["out"]),
    "pide-note": partial(_price, PLAIN, NOTES["plain"]),
    "monte_carlo-note": partial(_price, MARKET, NOTES["running"], method="monte_carlo", seed=1),
    "fourier-curves": partial(_price, CURVES, PUT, method="fourier"),
    "chain": partial(kx.price_chain, LINKED, PUT, [0.5, 1], SPOT, strikes=[90, 110]),
} | {f"fourier-{k}": partial(_price, model, PUT, method="fourier") for k, model in LEVY.items()}
SENSITIVITIES = {
    "fourier": partial(kx.sensitivities, CURVES, PUT, 0.75, SPOT, method="fourier"),
    "dividends": partial(kx.sensitivities, DIVIDENDS, PUT, 0.75, SPOT),
}

_SPOT = f"--today {TODAY} --spot 103 95 --json"
_BOOK = f"--model plain.toml --today {TODAY} --jobs 1"
COMMANDS = {
    # This one pins what the command takes where no flag is given.
    "defaults": f"price --model plain.toml --put 110 --maturity 1 {_SPOT}",
    "note": f"price --model market.toml --note note.toml --tol 0.05 {_SPOT}",
    "barrier": "price --model plain.toml --call 1 --on 0.4 0.6 --fixings 110 90 "
    "--maturity 2027-06-30 --exercise 2027-03-01 --barrier up-and-out 1.3 --barrier-on max "
    f"--barrier-monitoring 0.2 0.4 --barrier-rebate 0.01 --tol 1e-4 {_SPOT}",
    "book": f"book book.csv {_BOOK} --tol 0.01",
    "workbook": f"book book.xlsx {_BOOK} --tol 0.01",
}
# `write.py` made those whose names start with "saved", by `save_model`.
LOADED = {
    "plain.toml": PLAIN,
    "market.toml": MARKET,
    "levy.toml": kx.KouModel((0.1, 0.2), 0, 0.03, jumps=[VG, NIG, CGMY]),
}
LOADED |= {f"saved_{name}": model for name, model in LOADED.items()}
