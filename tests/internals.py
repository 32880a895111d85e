"""Ways into a problem's formulation, for the tests of the layer itself."""

from formulations.local.job import Job
from formulations.modelling.model import Start
from formulations.search.starts import place


def started(problem):
    """The formulation, and the point at which its default solve begins."""
    job = Job.of(problem.spec, problem.cache)
    formulation = job.formulation(problem.spec.cycles)
    return formulation, place(job, formulation, Start())[0]


def solved(problem):
    """The formulation at the optimum, a copy of the optimal point, and the cost that IPOPT claims for it."""
    problem.solve()
    optimum = problem.optimum
    return optimum.formulation, optimum.point.copy(), optimum.cost
