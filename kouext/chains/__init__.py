"""From a vendor's option chain to forwards and European quotes that a model can be fitted to.

layouts    the vendors' titles of columns, and which column of a header holds what
symbols    what a contract's symbol says
heading    the spot and the day in the lines above Cboe's header
columns    the cells of a table as arrays of numbers and dates
listing    the listed options of one asset on one day, with their `expiries` and what is `quoted`
market     options as arrays, and the forwards and discount factors at which they are valued
parity     the forwards that put-call parity gives, robustly
lattice    the worth of early exercise, for many options at once
american   American quotes as European ones, and which of the two a chain holds
screening  which quotes are worth fitting
chain      the `Chain` that results
read       `read_chain`, which takes these steps
carry      the model whose forwards are those of the chains
pair       `calibrate_chains`, which fits that model and marks its correlation
sample     `sample_chains`, which writes two made-up chains to try all this on
"""

from kouext.chains.chain import Chain
from kouext.chains.pair import calibrate_chains
from kouext.chains.read import read_chain
from kouext.chains.sample import sample_chains

__all__ = ["Chain", "calibrate_chains", "read_chain", "sample_chains"]
