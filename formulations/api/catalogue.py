"""The models by name, and loading a problem from an instance file.

A `Model` is mathematics only. `register` makes the `Problem` subclass that users call, such as `fm.SingleItem`, and
lists it under the name that instance files use. A user's model is registered the same way.
"""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from formulations.api import inputs
from formulations.api.changes import changed
from formulations.api.problem import Problem
from formulations.errors import InputError, brief, suggestion
from formulations.files.instance import read_instance
from formulations.modelling.model import Model
from formulations.models import (
    aged_stock,
    basic_period,
    breakdown,
    common_cycle,
    dynamic_pricing,
    growing_items,
    joint_replenishment,
    master_schedule,
    multi_state,
    production_control,
    screening,
    shelf_space,
    single_item,
    three_level,
    time_varying,
    two_warehouse,
    vendor_buyer,
)

MODELS: dict[str, type[Problem]] = {}
_RESERVED: set[str] = set()  # the names of format 1. A user's model may have had any other first, and keeps it.


def register(model: type[Model]) -> type[Problem]:
    """Make a model's problem class, and let instance files name it. Works as a class decorator."""
    if not isinstance(getattr(model, "name", None), str) or not hasattr(model, "Parameters"):
        raise InputError(f"{model.__name__} needs a name and a Parameters class to be a model.")
    built_in = model.__module__.startswith("formulations.")
    if model.name in _RESERVED:
        raise InputError(f"{model.name!r} is a built-in model. Give yours another name.")
    facts = {"model": model, "__doc__": model.__doc__, "__module__": __name__ if built_in else model.__module__}
    MODELS[model.name] = type(model.__name__, (Problem,), facts | {"__qualname__": model.__qualname__})
    if not built_in:  # the decorator takes the model's name, so pickle must find the model by another
        model.Parameters.__qualname__ = f"{model.__qualname__}.model.Parameters"
        model.__qualname__ += ".model"
    return MODELS[model.name]


TimeVarying = register(time_varying.TimeVarying)
CommonCycle = register(common_cycle.CommonCycle)
MultiState = register(multi_state.MultiState)
ThreeLevel = register(three_level.ThreeLevel)
Breakdown = register(breakdown.Breakdown)
SingleItem = register(single_item.SingleItem)
_RESERVED.update(MODELS)
MasterSchedule = register(master_schedule.MasterSchedule)
TwoWarehouse = register(two_warehouse.TwoWarehouse)
AgedStock = register(aged_stock.AgedStock)
JointReplenishment = register(joint_replenishment.JointReplenishment)
BasicPeriod = register(basic_period.BasicPeriod)
VendorBuyer = register(vendor_buyer.VendorBuyer)
Screening = register(screening.Screening)
ProductionControl = register(production_control.ProductionControl)
DynamicPricing = register(dynamic_pricing.DynamicPricing)
GrowingItems = register(growing_items.GrowingItems)
ShelfSpace = register(shelf_space.ShelfSpace)


def problem_class(name: str) -> type[Problem]:
    if name not in MODELS:
        if name in gallery():
            raise InputError(f"{name} is a swap on another model. Start from the file that `epq new {name}` writes.")
        raise InputError(f"unknown model {brief(name)}. {suggestion(name, MODELS)}")
    return MODELS[name]


def data_folder() -> Path:
    """The example instances: inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def gallery() -> dict[str, Path]:
    """The published models that are swaps on one of ours: their instance files, by name."""
    return {file.stem.replace("_", "-"): file for file in sorted((data_folder() / "gallery").glob("*.toml"))}


def example(name: str) -> Path:
    """The commented instance file of a model, or of a swap in the gallery."""
    files = {model: data_folder() / f"{model.replace('-', '_')}.toml" for model in MODELS}
    files = {model: file for model, file in files.items() if file.is_file()} | gallery()
    if name not in files:
        raise InputError(f"unknown model {brief(name)}. {suggestion(name, files)}")
    return files[name]


def load(path: str | PathLike[str], changes: Mapping[str, object] | None = None, *, form: str | None = None) -> Problem:
    """The problem in an instance file, with any `changes` to its parameters and in any other `form`."""
    file = inputs.path("path", path)
    found, folder = read_instance(file), file.parent
    make, parameters = problem_class(found.pop("model")), found.pop("parameters")
    if "items" in found:
        parameters["items"] = found.pop("items")
    for key in parameters.keys() & {"form", "folder", "objective", *found} - make.model.Parameters.model_fields.keys():
        raise InputError(f"{key} stands under [parameters]. Move it above the first [table], or remove it.")
    changes = dict(inputs.table("changes", changes))
    for key in [key for key in changes if key in make.model.Parameters.model_fields.keys() - found["constants"].keys()]:
        parameters[key] = changes.pop(key)  # before validation, so that a change can mend the file
    if form is not None:
        found["form"] = form
    problem = make(**({key: value for key, value in found.items() if value != {}} | parameters), folder=folder)
    problem.verify()
    if changes:
        (problem := problem.derive(changed(problem.spec, changes, folder))).verify()
    return problem
