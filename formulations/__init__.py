"""Production lot sizing for deteriorating stock, as checked NLP and MINLP formulations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from formulations.api.catalogue import (
        AgedStock,
        BasicPeriod,
        Breakdown,
        CommonCycle,
        DynamicPricing,
        GrowingItems,
        JointReplenishment,
        MasterSchedule,
        MultiState,
        ProductionControl,
        Screening,
        ShelfSpace,
        SingleItem,
        ThreeLevel,
        TimeVarying,
        TwoWarehouse,
        VendorBuyer,
        load,
        register,
    )
    from formulations.api.plan import Plan
    from formulations.api.problem import Problem
    from formulations.api.pyomo_bridge import plan_from_pyomo, solve_pyomo
    from formulations.display.studies_saving import save_study
    from formulations.display.studies_tornado import tornado
    from formulations.errors import (
        CheckError,
        EPQError,
        InfeasibleError,
        InputError,
        LimitError,
        MethodError,
        NoOptimumError,
        SolverError,
        TimeLimitError,
        UnboundedError,
    )
    from formulations.modelling import functions as math
    from formulations.modelling.cycle_formula import CycleFormula
    from formulations.modelling.distributions import Distribution
    from formulations.modelling.model import Model, Start
    from formulations.modelling.parameters import (
        Fraction,
        LawOfAge,
        LawOfPrice,
        LawOfTime,
        LawOfTimeAndStock,
        LawOfWait,
        NonNegative,
        Pair,
        Parameters,
        Positive,
        default,
    )
    from formulations.studies.batch import batch
    from formulations.studies.compare import compare
    from formulations.studies.simulate import simulate
    from formulations.studies.sweep import sweep

# Names load on first use, so that `epq --help` needs neither CasADi nor SciPy.
_HOMES = {
    "api.catalogue": "AgedStock BasicPeriod Breakdown CommonCycle DynamicPricing GrowingItems JointReplenishment "
    "MasterSchedule MultiState ProductionControl Screening ShelfSpace SingleItem ThreeLevel TimeVarying TwoWarehouse "
    "VendorBuyer load register",
    "display.studies_saving": "save_study",
    "display.studies_tornado": "tornado",
    "errors": "CheckError EPQError InfeasibleError InputError LimitError MethodError NoOptimumError SolverError "
    "TimeLimitError UnboundedError",
    "modelling.cycle_formula": "CycleFormula",
    "modelling.distributions": "Distribution",
    "modelling.model": "Model Start",
    "modelling.parameters": "Fraction LawOfAge LawOfPrice LawOfTime LawOfTimeAndStock LawOfWait NonNegative Pair "
    "Parameters Positive default",
    "api.plan": "Plan",
    "api.problem": "Problem",
    "api.pyomo_bridge": "plan_from_pyomo solve_pyomo",
    **{f"studies.{name}": name for name in ("batch", "compare", "simulate", "sweep")},
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = [
    "AgedStock", "BasicPeriod", "Breakdown", "CheckError", "CommonCycle", "CycleFormula", "Distribution",
    "DynamicPricing", "EPQError", "Fraction", "GrowingItems", "InfeasibleError", "InputError", "JointReplenishment",
    "LawOfAge", "LawOfPrice", "LawOfTime", "LawOfTimeAndStock", "LawOfWait", "LimitError", "MasterSchedule",
    "MethodError", "Model", "MultiState", "NoOptimumError", "NonNegative", "Pair", "Parameters", "Plan", "Positive",
    "Problem", "ProductionControl", "Screening", "ShelfSpace", "SingleItem", "SolverError", "Start", "ThreeLevel",
    "TimeLimitError", "TimeVarying", "TwoWarehouse", "UnboundedError", "VendorBuyer", "batch", "compare", "default",
    "load", "math", "plan_from_pyomo", "register", "save_study", "simulate", "solve_pyomo", "sweep", "tornado",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "math":
        return import_module("formulations.modelling.functions")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'formulations' has no attribute {name!r}")
    return getattr(import_module(f"formulations.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
