"""Runs one Bonmin solve, as a script: a pickled request on standard input, a pickled answer on standard output.

Bonmin replaces the process's Ctrl-C handler for good, and ends the process with status 0 on a second
Ctrl-C. In a process of its own it can do neither to its caller, and can be stopped at any moment.
"""

import os
import pickle
import sys
from pathlib import Path


def main(parent: int) -> None:
    sys.path.append(str(Path(__file__).parents[2]))  # the package need not be installed
    from formulations.solvers.processes import end_with_parent

    request = sys.stdin.buffer.read(int(sys.stdin.buffer.readline()))
    end_with_parent(parent, lambda: os.read(0, 1))  # the parent holds the pipe open for as long as it lives
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Bonmin logs to standard output

    import casadi as ca

    nlp, options, arguments = pickle.loads(request)
    solver = ca.nlpsol("bonmin", "bonmin", nlp, options)
    try:
        x = solver(**arguments)["x"].nonzeros()
        status = solver.stats()["return_status"]
    except RuntimeError:  # all that CasADi passes on is "Uncaught error in Bonmin"
        status, x = None, []
    with answer:
        pickle.dump((status, x), answer)


if __name__ == "__main__":
    main(int(sys.argv[1]))
