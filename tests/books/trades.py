"""Trades for the tests of books."""

import functools
import os

import numpy as np

import kouext as kx
from tests.cases import SET1, SET2

PUT = kx.Put(100)
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}


def alone(t, **options):
    options = {"exercise": t.exercise, "tol": t.tol, "method": t.method, **options}
    return kx.price(t.model, t.payoff, t.maturity, t.spot, **options)


def different(count):
    """Trades that share no solve."""
    return [kx.Trade(SET1, PUT, 1 + k / 100, (100, 95), tol=1e-2) for k in range(count)]


@functools.cache
def mixed():
    """Trades of many kinds, and their quotes."""

    def spread(s1, s2):
        return np.maximum(s1 - s2, 0)

    trades = different(6)
    trades += [kx.Trade(SET2, PUT, 0.5, (s, 104), tol=1e-2) for s in (0, 95, 100, 105, 900)]
    trades += [kx.Trade(SET1, kx.Call(k), 0.5, (100, 95), tol=1e-2) for k in (90, 100, 115)]
    trades += [kx.Trade(SET1, spread, 1, (s, 90), tol=1e-2) for s in (95, 100)]
    trades += [kx.Trade(SET1, PUT, 1, (90, 99), method=m) for m in ("fourier", "monte_carlo")]
    trades += [kx.Trade(SET1, PUT, 1, (90, 99), exercise=e, tol=0.05) for e in ("american", [0.5])]
    trades = [trades[k] for k in np.random.default_rng(1).permutation(len(trades))]
    return trades, kx.price_many(trades)


def fatal(spots, flag=None):
    """Trades that share a call. That at 101 kills its worker: always, or until `flag` exists."""
    caller = os.getpid()

    def payoff(s1, s2):
        if os.getpid() != caller and np.any(s1 == 101) and not (flag and flag.exists()):
            if flag:
                flag.touch()
            os._exit(1)
        return s1 - s2

    return [kx.Trade(SET1, payoff, 0, (spot, 90)) for spot in spots]
