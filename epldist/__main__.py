"""``python -m epldist``."""

import sys

from ._presentation.cli import main

if __name__ == "__main__":
    sys.exit(main())
