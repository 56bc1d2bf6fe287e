"""`python -m tanspec` is the `tanspec` command."""

import sys

from tanspec._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
