"""Release 0.2.0, which is commit 75ee3f8."""

from tests.release import v0_1_0
from tests.release.release import Release, by_name
from tests.release.v0_2_0.calls import COMMANDS, LOADED, PRICES, SENSITIVITIES, SOLVES
from tests.release.v0_2_0.kinds import KINDS

# The older kinds are stored again, since their pickles hold other private parts by now.
OBJECTS = v0_1_0.RELEASE.objects | by_name(KINDS)
RELEASE = Release("0.2.0", OBJECTS, SOLVES, PRICES, SENSITIVITIES, COMMANDS, LOADED)
