"""Ways into a problem's formulation, for the tests of the layer itself."""

from formulations.modelling.model import Start
from formulations.solvers import ipopt
from formulations.solvers.job import Job
from formulations.solvers.settings import Clock, Settings
from formulations.solvers.starts import place


def started(problem):
    """The formulation, and the point at which its default solve begins."""
    settings = Settings()
    job = Job(problem._spec, settings, settings.accuracy, ipopt.solve, problem._workshop, Clock(None))
    formulation = job.formulation(problem._spec.cycles)
    return formulation, place(job, formulation, Start())[0]


def solved(problem):
    """The formulation at the optimum, a copy of the optimal point, and the cost that IPOPT claims for it."""
    problem.solve()
    optimum = problem._optimum[0]
    return optimum.formulation, optimum.point.copy(), optimum.cost
