"""The variables that all the cycles of a schedule share: the user's, and the model's own."""

from __future__ import annotations

from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.compiled import Numbers
from formulations.modelling.model import Start
from formulations.modelling.specification import Decision
from formulations.search.horizon.paths import formula_of
from formulations.search.starts import place

_SOME = 5, 8  # numbers of cycles that show which of a model's variables they share


def guesses(job: Job) -> dict[str, Numbers]:
    return {name: job.fixed.get(name, guess) for name, guess in job.spec.guesses.items()}


def own_variables(job: Job) -> dict[str, Decision]:
    """The model's variables that all its cycles share, unless it has a cycle formula, which could not read them."""
    if formula_of(job.spec, guesses(job)):
        return {}
    bare = job.without_rules()
    try:
        some, more = map(bare.formulation, _SOME)
    except (SizeError, LookupError):  # the model names a later cycle, or has a list as long as a fixed schedule
        return {}
    point, (lower, upper) = place(bare, some, Start())
    found, reported = {}, some.builder.quantities.keys() - job.spec.variables.keys()
    for name, own in some.variables.items():
        if name in reported and not own.event and len(own.symbol) == len(more.variables[name].symbol):
            at = some.slots[name] if own.symbol.vector else some.slots[name].start
            found[name] = Decision(lower[at], upper[at], point[at], own.integer)
    return found
