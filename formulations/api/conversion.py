"""Taking a specification from the units that the user stated to the plan's, and back.

The layers below the API see one unit of time. The user goes on giving and reading each parameter in its own unit, so
a specification keeps the values that were converted, and every change is made to those.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.api import units
from formulations.api.unit_notes import assumptions
from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import wrap
from formulations.modelling.compiled import Numbers
from formulations.modelling.expressions import Formula, Lookup
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import Law
from formulations.modelling.periods import Timetable, Weekly
from formulations.modelling.specification import Conversion, Decision, Specification
from formulations.tables.units import Unit, is_duration

_PARTS = ("parameters", "constants", "variables")
_PRICE = "unit_cost"
_UNITS = "[units]"  # among the notes
_POWERS = {"rate": -1, "low": 1, "high": 1, "scale": 1}  # of time, in the parts of a distribution


@dataclass(frozen=True)
class ConvertedFormula(Formula):
    """An expression that reads each name in its stated unit of time, and whose result is then converted."""

    factor: float | tuple[float, ...] = 1.0
    divisors: tuple[tuple[str, float], ...] = ()  # that take names back to their stated units
    price: str | None = None  # the parameter of which the result is a share
    reads: tuple[str, ...] = ()  # the expression's own names; `names` has the price too

    def evaluate(self, lookup: Lookup, *namespace: object) -> Any:
        divisors = dict(self.divisors)

        def stated(name: str) -> object:
            found: Any = lookup(name)
            if (divisor := divisors.get(name.removesuffix("()"))) is None:
                return found
            return (lambda *values: found(*values) / divisor) if name.endswith("()") else found / divisor

        value = Formula(self.key, self.source, self.reads, self.tree).evaluate(stated, *namespace)
        value = value * (self.factor if isinstance(self.factor, float) else wrap(np.array(self.factor)))
        return value if self.price is None else wrap(value) * wrap(lookup(self.price))


def as_stated(spec: Specification) -> Specification:
    """The specification with the user's own numbers. It is fit only to be changed and converted again."""
    if not spec.stated.conversions:
        return spec
    parts = {
        part: {name: spec.stated.originals[part].get(name, value) for name, value in getattr(spec, part).items()}
        for part in _PARTS
    }
    return spec.but(**parts, stated=replace(spec.stated, conversions={}, originals={}))


def converted(spec: Specification) -> Specification:
    """The specification in the plan's unit of time. One that is so already comes back as it is."""
    if not (spec.stated.units or spec.stated.headed or spec.stated.time or spec.stated.time_unit):
        return spec
    given = as_stated(spec)
    time_unit, conversions = _conversions(given)
    notes = {**spec.stated.notes, _UNITS: tuple(assumptions(given, time_unit, conversions))}
    if (time_unit, conversions, notes) == (spec.stated.time_unit, spec.stated.conversions, spec.stated.notes):
        return spec
    originals = {part: {n: v for n, v in getattr(given, part).items() if n in conversions} for part in _PARTS}
    parts = {part: dict(getattr(given, part)) for part in _PARTS}
    for part, values in originals.items():
        parts[part] |= {name: _convert(name, value, conversions[name], given) for name, value in values.items()}
    stated = replace(given.stated, time_unit=time_unit, conversions=conversions, originals=originals, notes=notes)
    return given.but(**parts, stated=stated)


def time_unit_with(spec: Specification, more: Mapping[str, Unit]) -> str | None:
    """The plan's unit of time, if parameters had these units besides."""
    fields = spec.model.Parameters.model_fields
    stated = {name: units.unit_of(spec.stated, name) for name in fields if name in spec.parameters}
    machine = spec.model.Parameters.machine_time
    timed = {name: unit for name, unit in {**stated, **more}.items() if name in fields and name not in machine}
    if spec.model.linear and spec.period and spec.stated.time not in (None, spec.period):
        raise InputError(f"units: time = {spec.stated.time!r}, but the demand is by {spec.period}. Remove it.")
    return units.plan_time(spec.stated, spec.period, timed)


def _conversions(spec: Specification) -> tuple[str | None, dict[str, Conversion]]:
    """The plan's unit of time, and what is to be done to each value that is not in it."""
    stated, fields = spec.stated, spec.model.Parameters.model_fields
    own = {*spec.constants, *spec.variables} - (fields.keys() - spec.shadowed)
    for name in stated.units.keys() - fields.keys() - own:
        known = [*fields, *own, *units.SETTINGS]
        raise InputError(
            f"units: {brief(name)} is no parameter, constant or column of numbers. {suggestion(name, known)}"
        )
    found = {name: units.unit_of(stated, name) for name in (*spec.parameters, *stated.units, *stated.headed)}
    units.require_one_measure([(name, unit) for name, unit in found.items() if name not in own])
    plan = time_unit_with(spec, {name: found[name] for name in found.keys() & spec.variables.keys() - own})

    conversions = {}
    for name, unit in found.items():
        if name in spec.model.Parameters.machine_time:
            conversions[name] = Conversion(machine_factor(spec, name, unit, plan))
        elif name not in own:
            conversions[name] = _of_parameter(spec, name, unit, plan)
        elif name in spec.variables or spec.has_rule_with(name):
            conversions[name] = Conversion(units.time_factor(stated, name, unit, plan, own=True), unit.percent)
        else:  # its time need not be settled
            conversions[name] = Conversion(percent=unit.percent)

    foreign = {
        name for name, unit in found.items() if plan and {*units.timing(name, unit, own=name in own)} - {None, plan}
    }
    for name, definition in spec.parameters.items():
        read = {other for formula in spec.formulas_in(definition) for other in formula.names}
        if unclear := sorted(read & foreign):
            _require_unit(name, found[name], unclear[0], found[unclear[0]], str(plan))
        if unclear or any(units.timing(name, found[name])):
            times = ((other, conversions[other].time) for other in sorted(read & conversions.keys()))
            conversions[name] = replace(conversions[name], divisors=tuple(pair for pair in times if pair[1] != 1))
    return plan, {name: conversion for name, conversion in conversions.items() if conversion != Conversion()}


def machine_factor(spec: Specification, name: str, unit: Unit, plan: str | None) -> float:
    """A model in periods counts machine time apart, in the unit of its capacity. That is also per period."""
    names, stated = spec.model.Parameters.machine_time, spec.stated
    found = {each: units.timing(each, units.unit_of(stated, each)) for each in names}
    named = [time or per for time, per in found.values() if time or per]
    time, per = units.timing(name, unit)
    if not (time or per):
        return 1.0
    if not (clock := found[names[0]][0]) and names[0] in spec.parameters and {*named, time or per} != {"hour"}:
        raise InputError(
            f'{name} is in {brief(unit.text)}. Say what {names[0]} counts: under [units], as {names[0]} = "hours".'
        )
    clock = str(clock or ("hour" if names[0] in spec.parameters or not named else named[0]))
    if time is None:
        return 1 / units.length(stated, name, str(per), clock, unit.text)
    dated = isinstance(spec.parameters.get(name), Weekly | Timetable)  # its dates say what each figure is for
    periods = 1.0 if dated or not (per and plan) else units.length(stated, name, per, plan, unit.text)
    return units.length(stated, name, time, clock, unit.text) / periods


def _of_parameter(spec: Specification, name: str, unit: Unit, plan: str | None) -> Conversion:
    stated, (_, per) = spec.stated, units.timing(name, unit)
    conversion = Conversion(units.time_factor(stated, name, unit, plan), unit.percent, units.is_share(name, unit))
    if unit.percent and name.endswith("_cost") and name in (*spec.parameters, *spec.variables):
        _require_share(spec, name, unit, plan)
    table = getattr(spec.parameters.get(name), "shape", None)
    if isinstance(table, Forecast) and plan and (period := table.unit or per):
        length = units.length(stated, name, period, plan, f"periods of a {period}")
        by_period = units.is_amount(name) and not per
        return replace(conversion, period=length, time=conversion.time / length if by_period else conversion.time)
    return conversion


def _require_share(spec: Specification, name: str, unit: Unit, plan: str | None) -> None:
    if not units.is_share(name, unit):
        raise InputError(
            f"{name} is in %, and only a holding cost is taken as a share. Give it in money, or as an expression"
            f' such as "0.2 * {_PRICE}".'
        )
    if name in spec.variables:
        raise InputError(f"{name} is in %, so it cannot become a variable. Use a new variable in its expression.")
    price = spec.parameters.get(_PRICE, spec.constants.get(_PRICE))
    if _PRICE not in spec.variables and (price is None or not np.all(_known(price) != 0)):
        raise InputError(
            f"{name} is in %, so it is a share of {_PRICE}, which is {'missing' if price is None else '0'}."
            f" Give every item a {_PRICE}, or give {name} in money and without the %."
        )
    if plan not in (None, "year") and not any(units.timing(name, unit)):
        raise InputError(
            f"{name} is in % with no time, and the plan's unit of time is the {plan}. Say what is meant under [units],"
            f' as {name} = "% per year" or "% per {plan}".'
        )


def _require_unit(name: str, unit: Unit, other: str, its: Unit, plan: str) -> None:
    """An expression may have converted its inputs already, or not, so its result needs a unit."""
    timed = units.is_rate(name) or is_duration(name)
    if not (any(units.timing(name, unit)) or units.is_timeless(name) or (unit.text and not timed)):
        raise InputError(
            f"{name} is worked out from {other}, which is in {brief(its.text)}, but the plan's unit of time is the"
            f" {plan}. The expression reads {other} as it is stated; give the unit of its result under [units], as"
            f' {name} = "{"per " * (not is_duration(name))}{plan}".'
        )


def _known(definition: object) -> Numbers | None:
    """A definition's numbers, unless they depend on something."""
    if isinstance(definition, Law):
        return definition.factor if definition.shape is None else None
    return definition if isinstance(definition, float | np.ndarray) else None


def _convert(name: str, value: Any, conversion: Conversion, spec: Specification) -> object:
    factor = conversion.factor
    if isinstance(value, Decision):
        if value.integer and factor != 1:
            raise InputError(f"variable {name} is whole, so its unit cannot be converted. State it in the plan's.")
        return Decision(value.lower * factor, value.upper * factor, value.guess * factor, value.integer)
    if isinstance(value, Law):
        shape = value.shape
        if isinstance(shape, Forecast):
            if conversion.share:
                raise InputError(f"{name} is a table in %. Give its figures in money.")
            shape = replace(shape, period=conversion.period)
        elif conversion.share and _fixed_price(spec) is None:
            shape = _formula(name, shape, 1.0, conversion)
        else:
            factor *= float(_fixed_price(spec) or 0.0) if conversion.share else 1.0
            shape = _formula(name, shape, 1.0, replace(conversion, share=False)) if conversion.divisors else shape
        return value * factor if shape == value.shape else Law(name, value.arguments, shape, value.factor * factor)
    if isinstance(value, list):
        if conversion.share:
            raise InputError(f"{name} is in %, so a list of it must hold numbers only. Work out its expressions.")
        return [_convert(name, entry, conversion, spec) for entry in value]
    if isinstance(value, Formula):
        return _formula(name, value, factor, conversion)
    if not conversion.share:
        return scaled(value, factor)
    price = _fixed_price(spec)
    if price is None or (np.ndim(price) and np.shape(price) != np.shape(value)):
        return _formula(name, None, factor * value, conversion)
    return scaled(value * price, factor)


def _fixed_price(spec: Specification) -> Numbers | None:
    return None if _PRICE in spec.variables else _known(spec.parameters.get(_PRICE, spec.constants.get(_PRICE)))


def _formula(name: str, formula: Formula | None, factor: Numbers, conversion: Conversion) -> ConvertedFormula:
    formula, price = formula or Formula.parse(name, "1"), _PRICE if conversion.share else None
    return ConvertedFormula(
        formula.key,
        formula.source,
        tuple(dict.fromkeys((*formula.names, *filter(None, [price])))),
        formula.tree,
        tuple(factor.tolist()) if isinstance(factor, np.ndarray) else float(factor),
        conversion.divisors,
        price,
        formula.names,
    )


def scaled(value: Any, factor: float, part: str | None = None) -> Any:
    """Numbers, a law, or a distribution of times or one `part` of it, in a unit that is `factor` times smaller."""
    if isinstance(value, Weekly | Timetable):
        return value * factor
    if isinstance(value, Mapping):
        return {key: scaled(entry, factor, key) for key, entry in value.items()}
    if not isinstance(value, float | np.ndarray | Law):
        return value
    result = value * factor ** (1 if part is None else _POWERS.get(part, 0))
    if isinstance(result, np.ndarray):
        result.flags.writeable = False
    return result
