"""What the commands say beside their results."""

import sys


def say(*messages: str) -> None:
    """Print each that is not empty on standard error."""
    for message in filter(None, messages):
        print(f"kouext: {message}", file=sys.stderr)
