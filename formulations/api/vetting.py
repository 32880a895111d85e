"""Tries a problem's rules on a formulation as soon as they are given, so that a mistake is raised at its line.

A rule is a user's constraint or cost term, and only evaluating it on the model's symbols shows an unknown name or a
wrong length. Nothing is solved here. Where the number of cycles is still open, a sample number stands in for it.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import SizeError
from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.specification import Specification

_SAMPLE_CYCLES = (2, 50)  # a rule is tried on a schedule of each length until it fits one


def sample(spec: Specification, cache: FormulationCache) -> Formulation | None:
    """A formulation of the problem, with any number of cycles that its rules fit."""
    unpinned = spec.model.chooses_cycles and not spec.cycles
    for cycles in _SAMPLE_CYCLES if unpinned else (spec.cycles,):
        try:
            with ONE_AT_A_TIME:
                return cache.formulation(spec, Variant(cycles))
        except SizeError:
            if not unpinned:
                raise
    return None


def bare(spec: Specification, cache: FormulationCache) -> Formulation:
    """A formulation without the user's rules, which always fits."""
    found = sample(spec.without_rules(), cache)
    assert found is not None
    return found


def own_names(spec: Specification, cache: FormulationCache, wanted: Iterable[str]) -> dict[str, list[str]]:
    """The model's own constraints and costs. A name counts if either form has it."""
    own = bare(spec, cache).own_names
    if spec.form == "exact" or set(wanted) <= {*own["constraints"], *own["costs"]}:
        return own
    exact = bare(spec.but(form="exact"), cache).own_names
    return {table: [*names, *exact[table]] for table, names in own.items()}


def require_unshadowed(spec: Specification, cache: FormulationCache, *constants: str) -> None:
    """In a rule, the model's quantity or cost term would silently stand in for a constant of its name."""
    found = sample(spec, cache) if constants else None
    taken = {*found.builder.quantities, *found.own_names["costs"]} if found else set()
    for name in constants:
        if name in taken and name not in spec.variables:
            raise InputError(f"{name!r} already names a quantity or a cost. Give the constant another name.")


def verify(spec: Specification, cache: FormulationCache) -> None:
    """Raise an InputError unless the parameters are valid, and the swaps and fixed values fit the model."""
    given = {*spec.values.definitions, *spec.constants} - spec.variables.keys()  # reading them validates them
    for name in spec.fixed:
        if name in given and name not in bare(spec, cache).builder.quantities:
            raise InputError(f"fix: {name} is given, not decided. Set it in [parameters], or by with_parameters.")
    if spec.cycles and (np.diff(np.atleast_1d(spec.fixed.get("start_time", 0.0))) < 0).any():
        raise InputError(
            f"fix: start_time = {brief(np.asarray(spec.fixed['start_time']).tolist())} is out of order. Sort it."
        )
    if not (spec.constraints or spec.costs or spec.variables or spec.fixed or spec.quantities):
        return
    found = sample(spec, cache)
    for table in ("constraints", "costs"):
        dropped = [name for name, rule in getattr(spec, table).items() if rule is None]
        if found is None or not set(dropped) <= set(found.own_names[table]):
            own = own_names(spec, cache, dropped)[table]
            for name in set(dropped) - set(own):
                raise InputError(f"{name} = false: the model has none such in [{table}]. {suggestion(name, own)}")
