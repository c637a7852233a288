"""``python -m bidsconn`` is the ``bidsconn`` command."""

import sys

from bidsconn.cli.app import main

if __name__ == "__main__":
    sys.exit(main())
