"""`python -m smpsym` is the `smpsym` command."""

import sys

from smpsym.cli import main

if __name__ == "__main__":
    sys.exit(main())
