"""What a user should be told about units: the readings that were assumed, and why an error may have come.

Demand per year beside production per hour, or a setup in minutes read as days, fails as an overloaded machine. The
model reports that truthfully, but the cause is the units.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np

from formulations.api import units
from formulations.errors import EPQError, InfeasibleError, InputError, brief
from formulations.modelling.compiled import Numbers
from formulations.modelling.expressions import Formula
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import Law
from formulations.modelling.specification import Conversion, Specification
from formulations.tables.units import read_unit

_ABSURD = 2.0  # times the machine's capacity
_ADVICE = 'Are the units mixed? State each in its heading or under [units], as production_rate = "per hour".'


def assumptions(spec: Specification, plan: str | None, conversions: Mapping[str, Conversion]) -> Iterator[str]:
    """Warnings where the stated units could be read in another way. `plan` is the plan's unit of time."""
    if plan is None:
        return
    for name, value in spec.parameters.items():
        unit, shape = units.unit_of(spec.stated, name), getattr(value, "shape", None)
        times = {*units.timing(name, unit)} - {None}
        if isinstance(shape, Forecast):
            if not (times or spec.period or spec.stated.time):
                yield f"Each period of {name} is taken as one {plan}. If it is not, set `time` under [units]."
            if shape.dates and shape.unit == "month" and _counts_days(spec, plan):
                yield (
                    f"Every month of {name} counts as {spec.stated.days_per_year / 12:.3g} days, but dates follow the"
                    " calendar. Go by each run's lot_size or run_time, not by its stop_date."
                )
        elif isinstance(value, Law) and isinstance(shape, Formula) and times - {plan}:
            for argument in (each for each in value.arguments if each != "stock" and each in shape.names):
                yield f"{name} is in {brief(unit.text)}, but the {argument} in its expression counts {plan}s."
        if units.is_rate(name) and any(map(str.isalpha, unit.above + unit.below)) and not times:
            yield f"{name} is in {brief(unit.text)}, which names no known time, so it is taken per {plan}."
    for rule in filter(None, (*spec.constraints.values(), *spec.costs.values(), *spec.quantities.values())):
        for name in (name for name in rule.names if name in conversions):
            if _converts(rule, name, conversions[name].time):
                yield f"{rule.key} seems to convert {name}, but reads it already converted to {plan}s."


def _counts_days(spec: Specification, plan: str) -> bool:
    """Whether the plan or a parameter is in a unit of which months hold different numbers."""
    named = {time for name in spec.parameters for time in units.timing(name, units.unit_of(spec.stated, name))}
    return bool({*named, plan} & {"minute", "hour", "day", "week"})


def percent_doubt(spec: Specification, name: str, value: object) -> str | None:
    """A column in % is read as fractions, so a new value that is far larger was probably typed in %."""
    old = spec.parameters.get(name, spec.constants.get(name))
    if not (isinstance(old, np.ndarray) and isinstance(value, float | np.ndarray)):
        return None
    if not read_unit(spec.stated.headed.get(name, "")).percent or units.unit_of(spec.stated, name).percent:
        return None
    new = np.resize(value, old.shape)
    for figure in new[new > 20 * np.where(old > 0, old, old.max() or 0.05)]:
        return f"{name} = {figure:g} is taken as {100 * figure:g}%. For {figure:g}%, give {figure / 100:g}."
    return None


def _converts(rule: Formula, name: str, factor: float) -> bool:
    """Whether a rule multiplies or divides a name by about the factor that has been applied to it."""
    for node in ast.walk(rule.tree) if rule.tree and factor != 1 else ():
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            sides = node.left, node.right
            numbers = [n for side in sides if isinstance(n := getattr(side, "value", None), int | float)]
            alike = any(math.isclose(n, either, rel_tol=0.02) for n in numbers for either in (factor, 1 / factor))
            if alike and any(getattr(side, "id", None) == name for side in sides):
                return True
    return False


@contextmanager
def hinting_at_units(spec: Specification) -> Iterator[None]:
    """Adds to an error that it quotes converted figures, or that the load is one which no plant has."""
    try:
        yield
    except (InputError, InfeasibleError) as error:
        conversions = spec.stated.conversions
        if any(name in str(error) and conversion.time != 1 for name, conversion in conversions.items()):
            hint = f"Times and rates are quoted here in {spec.time_unit}s, the plan's unit."
        else:
            hint = f"{finding} {_ADVICE}" if (finding := _absurdity(spec, error)) else ""
        if hint not in str(error):
            error.args = (f"{error} {hint}", *error.args[1:])
        raise


def _absurdity(spec: Specification, error: EPQError) -> str | None:
    on_machine = "machine" in getattr(error, "conflict", ())
    if not (on_machine or ("production_rate" in str(error) and "demand" in str(error))):
        return None
    with np.errstate(all="ignore"), suppress(ValueError):  # lists of different lengths
        loads = np.atleast_1d(np.divide(_size(spec, "demand_rate"), _size(spec, "production_rate")))
        load = loads.sum() if "name" in spec.model.Parameters.model_fields else loads.min(initial=np.inf)
        if _ABSURD <= load < np.inf:
            return f"Demand is {load:,.3g} times what the machine can make."
        setups = np.sum(_size(spec, "setup_time"))
        if on_machine and setups * np.max(_size(spec, "deterioration_rate")) >= 1:
            return f"The setups take {setups:,.4g} units of time, in which most of the stock deteriorates."
    return None


def _size(spec: Specification, name: str) -> Numbers:
    """A parameter's typical numbers, or NaN. The problem may be invalid, so they come from its definition."""
    value = spec.parameters.get(name)
    if isinstance(value, Law) and isinstance(value.shape, Forecast):
        return value.factor * float(np.mean(value.shape.figures))
    if isinstance(value, Law) and value.shape is None:
        return value.factor
    if isinstance(value, float | np.ndarray):
        return value
    with suppress(InputError):
        if isinstance(number := getattr(spec.values.numbers, name, None), float | np.ndarray):
            return number
    return np.nan
