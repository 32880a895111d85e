"""What the units of a problem mean: the plan's unit of time, and the factor that takes each value to it.

A factor follows from the stated unit itself, so users' models need declare nothing. A name serves only to read a
loose unit, as "(week)" on a rate, and to refuse one that cannot be right.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.specification import Stated
from formulations.tables.units import TIMES, Unit, is_duration, read_unit

SETTINGS = ("time", "days_per_year", "hours_per_day")
_HOURS = {"second": 1 / 3600, "minute": 1 / 60, "hour": 1.0}
_DAYS = {"day": 1.0, "week": 7.0, "fortnight": 14.0}
_YEARS = {"month": 1 / 12, "quarter": 1 / 4, "year": 1.0}
_PACKS = ("case", "box", "carton", "pallet", "dozen")

_RATE = re.compile(r"(?:^|_)(?:rates?|demand|sales)$|^(?:holding|carrying|shortage|feed)_cost")
_TIMELESS = re.compile(  # paid for each unit, event or cycle, or a plain amount
    r"(?:^|_)(?:(?:unit|setup|order|deterioration|disposal|repair|backorder|lost_sale|screening|shelf)_cost"
    r"|rent|price|fractions?|multipliers?|stock|lot)$|^forgetting_rate$"
)
_ON_THE_CLOCK = re.compile(
    r"life|deterioration|decay|expiry|mortality|growth|(?:^|_)age$"
)  # goes on while machines rest
_INTENSIVE = re.compile(r"cost|price|fraction|share|weight|deterioration|decay|growth|discount|interest")


def stated_from(table: Mapping[str, object]) -> Stated:
    """A `[units]` table, checked but for whether its names exist."""
    units = {}
    for name, text in table.items():
        if name not in SETTINGS[1:]:
            if not isinstance(text, str) or not read_unit(text).recognised:
                example = '"day"' if name == "time" else '"min", "per week" or "% per year"'
                hint = f" {suggestion(name, SETTINGS)}" if isinstance(text, Real) and "per" in name else ""
                raise InputError(f"units: {name} = {brief(text)} is not a known unit. Write one as {example}.{hint}")
            units[name] = text
    time = read_unit(text := units.pop("time", ""))
    if text and not (time.time and time.understood and not time.per):
        raise InputError(f"units: time = {brief(text)}. Choose from: {', '.join((*_HOURS, *_DAYS, *_YEARS))}.")
    days, hours = _number(table, "days_per_year", 366), _number(table, "hours_per_day", 24)
    return Stated(units, time=time.time, days_per_year=days or 365.0, hours_per_day=hours)


def _number(table: Mapping[str, object], key: str, most: float) -> float | None:
    value = table.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not (value <= most and not value <= 0):
        raise InputError(f"units: {key} = {brief(value)}. It must be a number above 0, and at most {most}.")
    return float(value)


def is_rate(name: str) -> bool:
    return bool(_RATE.search(name))


def is_timeless(name: str) -> bool:
    """Whether a parameter of this name is known to hold no time, as a cost per setup."""
    return bool(_TIMELESS.search(name))


def is_amount(name: str) -> bool:
    """Whether a table's figures for this parameter add up over periods, as demand does and a price does not."""
    return not _INTENSIVE.search(name)


def is_share(name: str, unit: Unit) -> bool:
    """Whether the value is a percentage of the unit cost."""
    return unit.percent and bool(re.search(r"(?:^|_)(?:holding|carrying)_cost", name))


def unit_of(stated: Stated, name: str) -> Unit:
    """A name's unit as `[units]` gives it, and as its heading does for whatever that leaves open.

    A heading's % is only a way to write fractions, unless it makes a cost a share.
    """
    given, headed = read_unit(stated.units.get(name, "")), read_unit(stated.headed.get(name, ""))
    headed = replace(headed, percent=headed.percent and name.endswith("_cost"))
    if not given.text:
        return headed
    return timed_like(replace(given, percent=given.percent or headed.percent), headed)


def timed_like(unit: Unit, other: Unit) -> Unit:
    """The unit, with the time of `other` if it has none."""
    if unit.time or unit.per or unit.above or unit.below or not (other.time or other.per):
        return unit
    times = Unit(time=other.time, per=other.per).spelled()
    return replace(unit, text=f"{unit.text} {times}", time=other.time, per=other.per)


def timing(name: str, unit: Unit, *, own: bool = False) -> tuple[str | None, str | None]:
    """The unit of time that a value is in, and the one that it is per. A word that is not known stands for itself.

    `own` marks a user's own constant or column, whose heading may hold any remark.
    """
    time, per, word = unit.time, unit.per, unit.text.lower()
    divided = bool(re.search(r"/|\bper\b", word))
    if is_duration(name):
        if per and not time and not own:
            raise _unfit(name, unit, "a length of time", "min")
        return time or (unit.above[0] if unit.above and not own else None), per
    if is_rate(name) and time and not per:
        if not divided and time not in ("minute", "second"):
            return None, time
        if not own:
            raise _unfit(name, unit, "an amount per unit of time", "per day")
    if own and time and not divided:  # "Stock (min)" and "Power (W)" are no times, and "Orders (month)" may be a rate
        if (word == "min" and (is_timeless(name) or is_rate(name))) or (len(word) == 1 and word not in "hd"):
            return None, None
        return (f"({word})" if word in (*_DAYS, *_YEARS) else time), None
    if is_rate(name) and not per and unit.below and not own and is_amount(name):
        return None, unit.below[-1]
    return time, per


def _unfit(name: str, unit: Unit, kind: str, example: str) -> InputError:
    return InputError(
        f"{name} is {kind}, so it cannot be in {brief(unit.text)}. Convert its numbers, or give its true unit under"
        f' [units], as {name} = "{example}".'
    )


def plan_time(stated: Stated, period: str | None, units: Mapping[str, Unit]) -> str | None:
    """The plan's unit of time: as set, else a forecast's `period`, else the demand's, else the only one named.

    `units` are those of the model's parameters.
    """
    timings = {name: timing(name, unit) for name, unit in units.items()}
    named = {name: [time for time in times if time in TIMES] for name, times in timings.items()}
    demand = next((times[-1] for name, times in named.items() if "demand" in name and times), None)
    if chosen := stated.time or period or demand:
        return chosen
    found = {time for times in named.values() for time in times}
    # Machine time on the machine's own parameters says nothing about the rest.
    shared = any(named[name] and per and "production" not in name for name, (_, per) in timings.items())
    if len(found) > 1 or (found <= _HOURS.keys() and found and not shared):
        listed = ", ".join(f"{name} is in {brief(units[name].text)}" for name, times in named.items() if times)
        raise InputError(
            f"{listed}, but nothing gives the unit of time of the demand and the plan. Name it under [units], as"
            ' time = "day", which then holds for every value without a unit.'
        )
    return next(iter(found), None)


def time_factor(stated: Stated, name: str, unit: Unit, plan: str | None, *, own: bool = False) -> float:
    """What a value in `unit` is multiplied by, for its time to be in the plan's unit."""
    time, per = timing(name, unit, own=own)
    if plan is None or {time, per} <= {None, plan}:
        return 1.0
    if is_timeless(name) and not own:
        raise _unfit(name, unit, "neither a time nor a rate", "per unit")
    return length(stated, name, time or plan, plan, unit.text) / length(stated, name, per or plan, plan, unit.text)


def length(stated: Stated, name: str, time: str, plan: str, text: str) -> float:
    """How many of the plan's units of time make one `time`. `name` and `text` say who asks, for an error."""
    if time == plan:
        return 1.0
    asked = f"{name} is in {brief(text)}, and the plan's unit of time is the {plan}."
    if unknown := [word for word in (time, plan) if word not in (*_HOURS, *_DAYS, *_YEARS)]:
        example = f'{name} = "{"per hour" if is_rate(name) else "min"}"' if unknown[0] == time else 'time = "day"'
        raise InputError(
            f"{asked} {brief(unknown[0])} is no time of a known length. Give the numbers in one that is, and name it"
            f" in their heading or under [units], as {example}."
        )
    if time in _HOURS and plan in _HOURS:
        return _HOURS[time] / _HOURS[plan]
    hours = 24.0 if time in _HOURS and _ON_THE_CLOCK.search(name) else stated.hours_per_day
    if hours is None and (time in _HOURS or plan in _HOURS):
        raise InputError(
            f"{asked} Say how long the machine runs in a day: under [units], add hours_per_day = 8, 16, 24 or so."
        )
    days = _DAYS | {unit: share * stated.days_per_year for unit, share in _YEARS.items()}
    days |= {unit: share / (hours or 24.0) for unit, share in _HOURS.items()}
    return days[time] / days[plan]


def require_one_measure(units: Collection[tuple[str, Unit]]) -> None:
    """Refuse parameters that count goods or money differently, as kg and tonnes do. Only time is converted."""
    for name, unit in units:
        if unit.is_multiple:
            raise InputError(f"{name} is in {brief(unit.text)}, which scales its numbers. Give them per single unit.")
    measured = {unit.measure: (name, unit.text) for name, unit in units if unit.measure}
    if not any(pack in measured for pack in _PACKS):
        measured.pop("unit", None)  # a unit may well be a kilogram
    priced = {unit.money: (name, unit.text) for name, unit in units if unit.money}
    if any(str(sign).endswith(("$", "D")) for sign in priced):
        priced.pop("dollar", None)  # a bare $ may well be CAD
    for kinds in (kinds for kinds in (measured, priced) if len(kinds) > 1):
        (one, first), (other, second), *_ = kinds.values()
        raise InputError(
            f"{one} is in {brief(first)} but {other} is in {brief(second)}, and only time is converted. Give both in"
            " one measure or, if they are the same, spell them alike under [units]."
        )
