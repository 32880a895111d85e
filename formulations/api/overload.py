"""A hint at units, for an error that comes from a load which no plant has.

Demand per year beside production per hour, or a setup in minutes read as days, fails as an overloaded machine. The
model reports that truthfully, but the cause is the units.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from formulations.errors import EPQError, InfeasibleError, InputError
from formulations.modelling.compiled import Numbers
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import Law
from formulations.modelling.specification import Specification

_ABSURD = 2.0  # times the machine's capacity
_ADVICE = 'Are the units mixed? State each in its heading or under [units], as production_rate = "per hour".'


@contextmanager
def hinting_at_units(spec: Specification) -> Iterator[None]:
    try:
        yield
    except (InputError, InfeasibleError) as error:
        if _ADVICE not in str(error) and (finding := _absurdity(spec, error)):
            error.args = (f"{error} {finding} {_ADVICE}", *error.args[1:])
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
