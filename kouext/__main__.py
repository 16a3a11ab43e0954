"""`python -m kouext`."""

import sys

from kouext.cli import main

if __name__ == "__main__":
    sys.exit(main())
