"""What each release wrote, gave and accepted. Every later version must keep to it.

A release has a folder. Its `__init__.py` says what is pinned, `files` holds what a user wrote, and
`write.py` stores the rest. To pin a new release, add its folder and its entry in `RELEASES`.
"""

from tests.release import v0_1_0, v0_2_0, v0_3_0

RELEASES = {x.RELEASE.version: x.RELEASE for x in (v0_1_0, v0_2_0, v0_3_0)}
