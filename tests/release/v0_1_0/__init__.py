"""Release 0.1.0, which is commit 4dc284a. Its files are in tests/inputs/version1."""

from tests.release.release import Release, by_name
from tests.release.v0_1_0.calls import PRICES, SENSITIVITIES, SOLVES
from tests.release.v0_1_0.kinds import KINDS

RELEASE = Release("0.1.0", by_name(KINDS), SOLVES, PRICES, SENSITIVITIES)
