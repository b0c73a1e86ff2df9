"""`python -m betapoint`."""

import sys

from betapoint.cli import main

if __name__ == "__main__":
    sys.exit(main())
