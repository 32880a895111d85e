"""Production lot sizing for deteriorating stock, as checked NLP and MINLP formulations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `epq --help` needs neither CasADi nor SciPy.
_HOMES = {
    "catalogue": "Breakdown CommonCycle MultiState SingleItem ThreeLevel TimeVarying load register",
    "errors": "CheckError EPQError InfeasibleError InputError LimitError MethodError NoOptimumError SolverError "
    "TimeLimitError UnboundedError",
    "modelling.model": "Model Start",
    "modelling.parameters": "Fraction LawOfTime LawOfTimeAndStock LawOfWait NonNegative Parameters Positive default",
    "plan": "Plan",
    "problem": "Problem",
    "pyomo_bridge": "plan_from_pyomo solve_pyomo",
    "studies.batch": "batch",
    "studies.compare": "compare",
    "studies.simulate": "simulate",
    "studies.sweep": "sweep",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted([*_HOME_OF, "math"])

if TYPE_CHECKING:
    from formulations.catalogue import *  # noqa: F403
    from formulations.errors import *  # noqa: F403
    from formulations.modelling import functions as math  # noqa: F401
    from formulations.modelling.model import *  # noqa: F403
    from formulations.modelling.parameters import *  # noqa: F403
    from formulations.plan import Plan  # noqa: F401
    from formulations.problem import Problem  # noqa: F401


def __getattr__(name: str) -> Any:
    if name == "math":
        return import_module("formulations.modelling.functions")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'formulations' has no attribute {name!r}")
    return getattr(import_module(f"formulations.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
