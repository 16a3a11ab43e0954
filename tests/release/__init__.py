"""What release 0.1.0 wrote, gave and accepted. Every later version must keep to it."""

from pathlib import Path

PICKLES = Path(__file__).with_name("pickles")
NUMBERS = Path(__file__).with_name("numbers.npz")
INTERFACE = Path(__file__).with_name("interface.json")
