"""Runs one Bonmin solve, as a script: reads a pickled request from a file and writes the answer over it.

Bonmin replaces the process's Ctrl-C handler for good, and ends the process with status 0 on a second
Ctrl-C. In a process of its own it can do neither to its caller, and can be stopped at any moment.
"""

import pickle
import sys
from pathlib import Path

import casadi as ca

if __name__ == "__main__":
    exchange = Path(sys.argv[1])
    nlp, options, arguments = pickle.loads(exchange.read_bytes())
    solver = ca.nlpsol("bonmin", "bonmin", nlp, options)
    x = solver(**arguments)["x"].nonzeros()
    exchange.write_bytes(pickle.dumps((solver.stats()["return_status"], x)))
