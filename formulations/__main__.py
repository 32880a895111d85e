"""`python -m formulations` is `epq`."""

import sys

from formulations.cli import main

if __name__ == "__main__":
    sys.exit(main())
