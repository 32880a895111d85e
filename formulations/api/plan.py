"""A checked plan: its figures, and what takes the problem to work out, such as its plots.

`Result` holds the figures and cannot solve. A trajectory or a plot may need further solves, so `Plan` adds the
problem and the methods that use it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.api.methods import held_in_exact_model
from formulations.errors import EPQError, InputError
from formulations.modelling.cache import ONE_AT_A_TIME
from formulations.results.result import Result
from formulations.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from formulations.api.problem import Problem


class Plan(Result):
    """What `solve` returns. It has passed its check, and every figure comes from that re-simulation.

    The methods here gather what a picture or a file needs, and hand it down to `display`. They import
    it late, so that a plain solve loads neither pandas nor matplotlib.
    """

    def __init__(self, problem: Problem, solution: Solution) -> None:
        super().__init__(solution)
        self.problem = problem

    def trajectory(self, samples: int = 25) -> DataFrame:
        """Each state over time, re-simulated, with `samples` points for each smooth stretch of a phase.

        A published form is algebra without a trajectory, so its plan is run in the exact model.
        """
        from formulations.results.trajectory import trajectory

        if not isinstance(samples, int) or not 2 <= samples <= 10_000:
            raise InputError(f"samples = {samples!r}: it must be a whole number from 2 to 10000.")
        problem = self.problem
        if problem.model.linear:
            return self.table()
        if self.form != "exact":
            held = held_in_exact_model(problem.spec, self.policy, problem.cache)[0]
            return problem.derive(held).solve().trajectory(samples)
        with ONE_AT_A_TIME:
            return trajectory(self, *self._solution.located(problem.cache), samples)

    def plot(self) -> Figure:
        """Stock over time, cost by term and, where they apply, the machine's schedule and the cost nearby."""
        return self._plotter()()

    def _plotter(self) -> Callable[..., Figure]:
        """It draws the figure at any `width`, from figures that are worked out once."""
        from formulations.display.plots import plot_plan
        from formulations.landscape.nearby import survey

        if self.problem.model.linear:
            return partial(plot_plan, self, None, None, 0.0)
        try:
            course = self.trajectory(25 if len(self.items) < 500 else 9)
        except EPQError:
            if self.form == "exact":
                raise
            course = None
        setup_time = self.policy.get("setup_time", getattr(self.problem.spec.values.numbers, "setup_time", 0.0))
        return partial(plot_plan, self, course, survey(self._solution, self.problem.cache), setup_time)

    def save(self, path: str | PathLike[str]) -> None:
        """Write by the file's ending: csv, xlsx or json; an html report; or a png, svg or pdf plot."""
        from formulations.api.overwriting import protect_inputs
        from formulations.display.saving import require_target, save_plan

        require_target("Cannot write", path)
        protect_inputs(self.problem.spec, Path(path))
        save_plan(self, Path(path), self._plotter, lambda: (self.problem.parameters, repr(self.problem)))

    def __repr__(self) -> str:
        return f"<Plan: {self.model}, {self.form}, cost {self.cost:.10g}>"

    def __str__(self) -> str:
        from formulations.display.terminal import plan_text

        return plan_text(self)

    def _repr_html_(self) -> str:
        from formulations.display.report import plan_fragment

        return plan_fragment(self)
