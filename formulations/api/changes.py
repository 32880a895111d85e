"""Reading and changing parameters by key: `setup_cost`, `unit_cost[0]`, `repair_time.rate`.

`with_parameters`, `--set`, sweeps and batch rows all come through here. Values go in and come out in the unit that
is stated for their parameter.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from formulations.api import units
from formulations.api.conversion import as_stated, converted, machine_factor, scaled, time_unit_with
from formulations.api.table_inputs import in_percent, parameters_from, plain_numbers
from formulations.api.unit_notes import percent_doubt
from formulations.errors import InputError, brief, suggestion
from formulations.modelling.expressions import Formula
from formulations.modelling.laws import Law
from formulations.modelling.parameters import kinds
from formulations.modelling.periods import Timetable, Weekly, timetable
from formulations.modelling.specification import Conversion, Specification, Stated
from formulations.tables.headers import stem
from formulations.tables.units import Unit, read_unit

_PART = re.compile(r"(\w+)(?:\[(.+)\]|\.([\w-]+))")


@dataclass(frozen=True)
class Measured:
    """A table's cell under a heading with a unit of its own. A percentage is already a fraction."""

    value: float | str
    unit: str


def changed(spec: Specification, changes: Mapping[str, object], folder: Path | None = None) -> Specification:
    """With new values for parameters and constants, or for parts such as `unit_cost[0]`."""
    given = as_stated(spec)
    whole, stated = {key: value for key, value in changes.items() if not _PART.fullmatch(key)}, given.stated
    for key, value in whole.items():
        if isinstance(value, Measured):
            whole[key], stated = _restated(stated, key, value)
    for key in [key for key in changes if key not in whole]:
        value = changes[key]
        value = _in_stated_unit(spec, key, value) if isinstance(value, Measured) else value
        name, whole_value = _with_part(spec, whole, key, value)
        whole[name] = whole_value
    if freed := whole.keys() & spec.variables.keys():
        raise InputError(f"{min(freed)} is a decision variable here. Use fix to give it a value.")
    constants = {key: plain_numbers(key, whole.pop(key)) for key in list(whole) if key in spec.constants}
    for key in whole.keys() - kinds(spec.model.Parameters).keys() - {"items"}:
        known = [*kinds(spec.model.Parameters), *spec.constants]
        raise InputError(f"unknown parameter {brief(key)} for {spec.model.name}. {suggestion(key, known)}")
    kept, own = given.parameters, given.constants
    if "items" in whole:  # an expression or a required number may stand in for a column; the rest goes with the items
        fields = spec.model.Parameters.model_fields
        kept = {
            n: v
            for n, v in kept.items()
            if isinstance(v, Formula)
            or (type(v) is float and fields[n].is_required())
            or (spec.model.linear and n not in spec.model.Parameters.aligned and getattr(v, "items", True))
        }
    parameters, extras, stated = parameters_from(spec.model, whole, folder, stated, kept)
    for name, value in {**parameters, **constants}.items() if "items" not in whole else ():
        if doubt := percent_doubt(given, name, value):
            stated = replace(stated, notes={**stated.notes, name: (doubt,)})
    return converted(
        given.but(parameters={**kept, **parameters}, constants={**own, **extras, **constants}, stated=stated)
    )


def timed_for(spec: Specification, headings: Mapping[str, str]) -> Specification:
    """With one unit of time for all rows of a batch whose columns have these units."""
    more = {stem(key): _heading_unit(spec.stated, key, text) for key, text in headings.items()}
    time = spec.time_unit or time_unit_with(spec, more)
    return spec.but(stated=replace(spec.stated, time=time))


def column_scales(spec: Specification, headings: Mapping[str, str]) -> dict[str, Conversion]:
    """How a batch's columns are converted, if they are. A unit that cannot be settled is an error."""
    scales = {}
    for key, text in headings.items():
        unit, name = _heading_unit(spec.stated, key, text) if text else units.unit_of(spec.stated, stem(key)), stem(key)
        if name in spec.constants and not spec.has_rule_with(name):
            unit = Unit(percent=unit.percent)
        time = _time_factor(spec, key, unit)
        scales[key] = Conversion(time, unit.percent and not text, units.is_share(name, unit))
    return {key: scale for key, scale in scales.items() if scale != Conversion()}


def _time_factor(spec: Specification, key: str, unit: Unit) -> float:
    if stem(key) in spec.model.Parameters.machine_time:
        return machine_factor(spec, stem(key), unit, spec.time_unit)
    last = key.partition("[")[0].rpartition(".")[2]  # in repair_time.rate, the part says what kind of value it is
    return units.time_factor(spec.stated, last, unit, spec.time_unit, own=stem(key) in spec.constants)


def _heading_unit(stated: Stated, key: str, text: str) -> Unit:
    """The unit of a batch's column. If its heading names no time, that is the parameter's."""
    heading, current = read_unit(text), units.unit_of(stated, stem(key))
    units.require_one_measure([(f"the column {key}", heading), (stem(key), current)])
    return heading if key.startswith(f"{stem(key)}.") else units.timed_like(heading, current)


def _restated(stated: Stated, name: str, cell: Measured) -> tuple[object, Stated]:
    unit = _heading_unit(stated, name, cell.unit)
    value = in_percent(cell.value) if unit.percent and isinstance(cell.value, float) else cell.value
    headed = {other: text for other, text in stated.headed.items() if other != name}
    return value, replace(stated, units={**stated.units, name: unit.text}, headed=headed)


def _in_stated_unit(spec: Specification, key: str, cell: Measured) -> object:
    """A value for one part of a parameter, in the unit of its other parts."""
    name, part = stem(key), key.partition("[")[0].partition(".")[2] or None
    unit, current = _heading_unit(spec.stated, key, cell.unit), units.unit_of(spec.stated, name)
    if units.is_share(name, unit) != units.is_share(name, current):
        raise InputError(f"{key}: either all of {name} is in %, or none of it. Give this part like the rest.")
    factor = 100.0 if current.percent else 1.0
    if (unit.time, unit.per) not in ((None, None), (current.time, current.per)):
        factor *= _time_factor(spec, key, unit) / scaled(1.0, _time_factor(spec, name, current), part)
    if isinstance(cell.value, str):
        factor /= 100 if unit.percent else 1
        return cell.value if factor == 1 else f"({cell.value}) * {factor!r}"
    return factor * cell.value


def value_of(spec: Specification, key: str) -> Any:
    """A parameter, a constant or a part of one, as `changed` would take it."""
    match = _PART.fullmatch(key)
    name = match[1] if match else key
    known = {**spec.values.definitions, **spec.constants}
    if name not in known:
        public = [each for each in known if not each.startswith("_")]
        raise InputError(f"unknown parameter {brief(name)} for {spec.model.name}. {suggestion(name, public)}")
    value: Any = spec.parameters[name] if isinstance(spec.parameters.get(name), Timetable | Weekly) else known[name]
    if conversion := spec.stated.conversions.get(name):
        given = {**spec.stated.originals["parameters"], **spec.stated.originals["constants"]}.get(name)
        value = scaled(value, 1 / conversion.factor) if given is None else given
    if isinstance(value, Law):
        value = value.factor if value.shape is None else value
    elif isinstance(value, float) and name not in spec.constants:
        number = getattr(spec.values.numbers, name)  # one number may stand for every item
        value = (np.full(np.shape(number), value) if np.ndim(number) else value) if conversion else number
    if match is None:
        return value
    value = _by_item(spec, name, value)
    if match[3] and isinstance(value, Mapping):
        return value.get(match[3])
    return value[_index(spec, key, match[2], value)]


def _by_item(spec: Specification, name: str, value: Any) -> Any:
    """A parameter that has an entry for each item, even if it is absent or a table."""
    labels, absent = spec.values.labels, spec.model.Parameters.absent
    if isinstance(value, Timetable) and name == "demand":
        return value.by_item(name, labels)
    return np.full(len(labels), absent[name]) if value is None and name in absent else value


def worked_out(spec: Specification, name: str) -> Any:
    """The numbers that a parameter's expression comes to."""
    numbers, conversion = spec.values.numbers, spec.stated.conversions.get(name)
    if conversion is None:
        return getattr(numbers, name)
    price = {**vars(numbers), **spec.constants}["unit_cost"] if conversion.share else 1.0
    return getattr(numbers, name) / (conversion.factor * price)


def _index(spec: Specification, key: str, text: str | None, entries: object) -> int:
    if text is None or not isinstance(entries, list | np.ndarray):
        raise InputError(f"{key}: this parameter has no such part. Give it whole.")
    if re.fullmatch(r"-?\d{1,9}", text) and -len(entries) <= int(text) < len(entries):
        return int(text)
    labels = spec.values.labels
    name = unicodedata.normalize("NFC", text.strip().strip("'\""))
    if name in labels:
        return labels.index(name)
    wanted, *folded = (re.sub(r"\W+", "_", label).casefold() for label in (name, *labels))
    if folded.count(wanted) == 1:
        return folded.index(wanted)
    hint = "".join(f" Did you mean {label!r}?" for label in get_close_matches(name[:100], labels, n=1))
    by_name = ", or the name of an item" if labels else ""
    raise InputError(f"{key}: use an index from 0 to {len(entries) - 1}{by_name}.{hint}")


def _with_part(spec: Specification, whole: Mapping[str, Any], key: str, value: object) -> tuple[str, object]:
    """The parameter that a key such as `unit_cost[0]` names, and its whole value with that part changed."""
    match = _PART.fullmatch(key)
    assert match is not None
    current = whole.get(match[1], value_of(spec, match[1]))
    if match[3] and isinstance(current, Mapping):
        return match[1], {**current, match[3]: value}
    entries = _by_item(spec, match[1], current)
    at = _index(spec, key, match[2], entries)
    entries = [value if index == at % len(entries) else entry for index, entry in enumerate(entries)]
    if isinstance(current, Timetable):
        return match[1], replace(current, figures=timetable(key, entries).figures, items=spec.values.labels)
    return match[1], entries
