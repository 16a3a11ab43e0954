"""Release 0.3.0, whose files are in format version 3."""

from tests.release import v0_2_0
from tests.release.release import Release, by_name
from tests.release.v0_3_0.calls import COMMANDS, FITTED, LOADED, PRICES
from tests.release.v0_3_0.kinds import KINDS

# These older kinds are stored again, since their pickles hold other private parts by now.
AGAIN = (
    *("quote", "quote_of_price", "results", "fit", "trade_note", "model_of_a_market_used"),
    *("knock_out", "knock_in_of_a_function", "note_running", "rays_coupled_used"),
    *("solution_american", "solution_knock_out_kept", "solution_note_running_used"),
)
OBJECTS = {name: v0_2_0.OBJECTS[name] for name in AGAIN} | by_name(KINDS)
RELEASE = Release("0.3.0", OBJECTS, {}, PRICES, {}, COMMANDS, LOADED, FITTED)
