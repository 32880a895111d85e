"""`python solve.py FILE ...` is `epq solve FILE ...`."""

import sys

from formulations.cli import main

if __name__ == "__main__":
    sys.exit(main(["solve", *sys.argv[1:]]))
