"""Whether a plan stays within the range of its laws, and the warnings that it deserves.

A law can be validated only over the times that a plan uses. A solver may find a low cost where demand has turned
negative, say, and such a plan must not win.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace

from formulations.errors import InputError, brief, first_of
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.modelling.compiled import Numbers
from formulations.modelling.specification import Specification

_LISTED = 30  # unused columns that a warning names


def warnings_about(spec: Specification, quantities: Mapping[str, Numbers]) -> list[str]:
    """The model's warnings about a plan. Raises if the plan takes a parameter or a law out of its range."""
    values = spec.values
    if spec.variables:
        try:
            values = spec.values_at({name: quantities[name] for name in spec.variables})
        except InputError as error:
            raise InputError(
                f"at the best value of {', '.join(spec.variables)}, {error} Or bound the variable."
            ) from None
    return [
        *spec.model.review(values.numbers, SimpleNamespace(**quantities)),
        *values.notes,
        *(note for notes in spec.stated.notes.values() for note in notes),
        *_unread_columns(spec),
        *_misplaced(spec),
    ]


def _is_read(spec: Specification, name: str) -> bool:
    formulas = (formula for value in spec.parameters.values() for formula in spec.formulas_in(value))
    return spec.has_rule_with(name) or any(name in formula.names for formula in formulas)


def _misplaced(spec: Specification) -> list[str]:
    """A variable that is named like a parameter, or such a constant that nothing reads, may be meant as that."""
    return [
        f"Your variable {name} is not the model's parameter. To free that, first give it among the parameters."
        if name in spec.variables
        else f"Nothing uses your own {name}. To set the model's, give it among the parameters."
        for name in sorted(spec.shadowed)
        if name in spec.variables or not _is_read(spec, name)
    ]


def _unread_columns(spec: Specification) -> list[str]:
    """A column that nothing reads does not bind the plan, and may be a parameter under another name."""
    columns, shared = spec.stated.columns, any(each.share for each in spec.stated.conversions.values())
    numbers = [name for name in spec.constants if spec.values.labels and not (shared and name == "unit_cost")]
    unread = [name for name in numbers if name in columns and not _is_read(spec, name) and name not in spec.variables]
    if not (headings := [columns[name] for name in columns if name in unread or name not in spec.constants]):
        return []
    listed = first_of([brief(heading) for heading in headings], _LISTED)
    warning = f"Nothing uses the column{'s' * (len(headings) > 1)} {listed}."
    absent = [name for name in spec.model.Parameters.aligned if name not in {*spec.parameters, *spec.variables, "name"}]
    if unread:
        warning += f" A constraint or a cost can, by a name such as {unread[0]}."
    if unread and absent:
        warning += f" Defaults stand in for {', '.join(absent)}. Is a column misnamed?"
    return [warning]


def out_of_range(job: Job, candidate: Candidate) -> InputError | None:
    """The complaint, if a candidate owes its cost to a law or parameter outside its range."""
    try:
        warnings_about(job.spec, candidate.formulation.results(candidate.point)[2])
    except InputError as error:
        return error
    return None
