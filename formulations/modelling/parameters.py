"""How a model declares its parameters, and the messages for what is wrong with a user's values.

A model lists its parameters as the fields of a pydantic class. Each field's annotation gives both its range and its
kind: a number, a list, a law or something else. The kind decides how a user's input is read.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeAlias, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, InstanceOf, ValidationError

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.distributions import Distribution
from formulations.modelling.laws import Law

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

# A model's `p` outside its equations: each parameter by attribute, as a float, an array or a NumericLaw.
ParameterValues: TypeAlias = SimpleNamespace
# A solved plan's `q`: each quantity by attribute, as a float or an array.
QuantityValues: TypeAlias = SimpleNamespace


class ParameterKind(Enum):
    """What a parameter holds, unless it is a law: that is marked by `Varies`."""

    NUMBER = auto()
    LIST = auto()  # of numbers
    BY_PERIOD = auto()  # a number for each period
    BY_ITEM_AND_PERIOD = auto()
    OTHER = auto()  # names, or a distribution: never read as an expression


@dataclass(frozen=True)
class Varies:
    """Marks a law with the arguments that it may use."""

    arguments: tuple[str, ...]


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
UpToInfinity = Annotated[float, Field(ge=0, allow_inf_nan=True)]
ByPeriod = Annotated[tuple[NonNegative, ...], ParameterKind.BY_PERIOD]
ByItemAndPeriod = Annotated[InstanceOf[np.ndarray], ParameterKind.BY_ITEM_AND_PERIOD]  # it settles the periods
LawOfTime = Annotated[InstanceOf[Law], Varies(("t",))]
LawOfTimeAndStock = Annotated[InstanceOf[Law], Varies(("t", "stock"))]
LawOfWait = Annotated[InstanceOf[Law], Varies(("wait",))]
LawOfAge = Annotated[InstanceOf[Law], Varies(("age",))]
LawOfPrice = Annotated[InstanceOf[Law], Varies(("price", "t"))]


def _two(entries: tuple[float, ...]) -> tuple[float, ...]:
    if len(entries) not in (1, 2):
        raise ValueError("it must be two numbers, or one for both")
    return (entries * 2)[:2]


Pair = Annotated[tuple[NonNegative, ...], AfterValidator(_two)]  # for two stores, or two parties


def default(value: float) -> Any:
    """The value of a law that the user leaves out."""
    return Field(default=value)


class Parameters(BaseModel):
    """Base of a model's parameters: a pydantic model whose numbers may be given as expressions."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    aligned: ClassVar[tuple[str, ...]] = ()  # lists with one entry a row; a lone number stands for all
    # Optional parameters that format 1 lacks. Its files may use these names for constants and variables of their own.
    added: ClassVar[tuple[str, ...]] = ()
    absent: ClassVar[Mapping[str, float]] = {}  # what stands for an item that leaves one of these lists empty
    machine_time: ClassVar[tuple[str, ...]] = ()  # these count the machine's time, in the unit of the first


def _parts(annotation: object) -> Iterator[object]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


@cache
def kinds(declared: type[Parameters]) -> dict[str, ParameterKind | Varies]:
    """The kind of each parameter, read from its annotation."""
    found: dict[str, ParameterKind | Varies] = {}
    for name, field in declared.model_fields.items():
        parts = [*field.metadata, *_parts(field.annotation)]
        listed = any(get_origin(part) in (tuple, list) for part in parts)
        numeric = (ParameterKind.LIST if listed else ParameterKind.NUMBER) if float in parts else ParameterKind.OTHER
        found[name] = next((part for part in parts if isinstance(part, Varies | ParameterKind)), numeric)
    return found


@cache
def defaults(declared: type[Parameters]) -> Mapping[str, object]:
    return {name: field.get_default() for name, field in declared.model_fields.items() if not field.is_required()}


def validated(declared: type[Parameters], values: Mapping[str, object], rows: Sequence[str]) -> Parameters:
    """The values as checked by pydantic. `rows` says what to call each entry of an aligned list."""
    try:
        return declared.model_validate(values)
    except ValidationError as failure:
        errors = [e for e in failure.errors() if e["type"] != "too_short" or failure.error_count() == 1]
        messages = [_message(declared, error, rows) for error in errors[:5]]
        raise InputError("\n".join(messages)) from None


def _message(declared: type[Parameters], error: ErrorDetails, rows: Sequence[str]) -> str:
    name, *inner = error["loc"]
    key = str(name) + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in inner)
    if name in declared.aligned and inner and isinstance(inner[0], int) and inner[0] < len(rows):
        key = f"{rows[inner[0]]}: {name}"
    if error["type"] == "missing":
        return f"{key} is missing. Add it to the parameters."
    if error["type"] == "extra_forbidden":
        return f"unknown key {brief(key)}. {suggestion(str(inner[-1]), Distribution.model_fields)}"
    if error["type"] == "model_type":
        reason = 'it must be a table, such as { distribution = "exponential", rate = 2 }'
    elif error["type"] == "too_short":
        reason = "it must have at least one entry"
    else:
        reason = error["msg"].replace("Input should", "it must").removeprefix("Value error, ")
    return f"{key} = {brief(error['input'])}: {reason}."
