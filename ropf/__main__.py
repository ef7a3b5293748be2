"""`python -m ropf`."""

import sys

from ropf.cli import main

if __name__ == "__main__":
    sys.exit(main())
