"""Asks the model what it makes of a plan."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from formulations.errors import InputError
from formulations.modelling.specification import Specification
from formulations.solvers.job import Candidate, Job


def review(spec: Specification, quantities: dict[str, Any]) -> list[str]:
    """The model's warnings about a plan. Raises if the plan takes a parameter or a law out of its range."""
    values = spec.values
    if spec.variables:
        try:
            values = spec.values_at({name: quantities[name] for name in spec.variables})
        except InputError as error:
            raise InputError(
                f"at the best value of {', '.join(spec.variables)}, {error} Or bound the variable."
            ) from None
    return list(spec.model.review(values.numbers, SimpleNamespace(**quantities)))


def out_of_range(job: Job, candidate: Candidate) -> InputError | None:
    """The complaint, if a candidate owes its cost to a law or parameter outside its range."""
    try:
        review(job.spec, candidate.formulation.results(candidate.point)[2])
    except InputError as error:
        return error
    return None
