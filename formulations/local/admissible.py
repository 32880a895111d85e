"""Whether a plan stays within the range of its laws, and the warnings that it deserves.

A law can be validated only over the times that a plan uses. A solver may find a low cost where demand has turned
negative, say, and such a plan must not win.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace

from formulations.errors import InputError
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.modelling.compiled import Numbers
from formulations.modelling.expressions import Formula
from formulations.modelling.laws import Law
from formulations.modelling.specification import Specification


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
        *_unread_columns(spec),
        *_misplaced(spec),
    ]


def _formulas(spec: Specification) -> list[Formula]:
    """Every expression that the user gave."""
    given = [entry for value in spec.parameters.values() for entry in (value if isinstance(value, list) else [value])]
    given = [entry.shape if isinstance(entry, Law) else entry for entry in given]
    rules = (*given, *spec.constraints.values(), *spec.costs.values(), *spec.quantities.values())
    return [rule for rule in rules if isinstance(rule, Formula)]


def _misplaced(spec: Specification) -> list[str]:
    """A constant that is named like a parameter, and that nothing reads, was meant as that parameter."""
    unread = [n for n in sorted(spec.shadowed) if not any(n in f.names or f.tree is None for f in _formulas(spec))]
    return [f"Nothing uses your own {name}. To set the model's, give it among the parameters." for name in unread]


def _unread_columns(spec: Specification) -> list[str]:
    """A column that nothing reads, beside a parameter left at its default, may be that parameter under another name."""
    if not spec.constants or not spec.values.labels:
        return []
    rules = _formulas(spec)
    unread = [name for name in spec.constants if not any(name in rule.names or rule.tree is None for rule in rules)]
    absent = [name for name in spec.model.Parameters.aligned if name not in {*spec.parameters, *spec.variables, "name"}]
    if not (unread and absent):
        return []
    return [f"Nothing uses {', '.join(unread)}, and 0 stands in for {', '.join(absent)}. Is a column misnamed?"]


def out_of_range(job: Job, candidate: Candidate) -> InputError | None:
    """The complaint, if a candidate owes its cost to a law or parameter outside its range."""
    try:
        warnings_about(job.spec, candidate.formulation.results(candidate.point)[2])
    except InputError as error:
        return error
    return None
