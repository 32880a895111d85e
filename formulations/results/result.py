"""A checked plan's figures by name, and their arrangement as a table or as JSON.

Display works from this alone. It holds no problem, so whatever shows a result cannot solve again.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from formulations.checking.verdict import Check
from formulations.errors import InputError, brief, suggestion
from formulations.modelling.compiled import Array
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import Law
from formulations.modelling.periods import Periods
from formulations.results.solution import Alternative, ConstraintReport, ExactPrice, Policy, Solution, relative_gap

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
_FIRST = (
    "cycles",
    "start_time",
    "stop_time",
    "cycle_time",
    "run_time",
    "lot_size",
    "peak_stock",
    "max_backlog",
)


class Result:
    """The figures of a checked plan: its cost by term, quantities, constraints and warnings.

    Every figure comes from the re-simulation that checked the plan, not from the solver. `plan[name]` reads a
    quantity, which is a number or, if it runs over cycles or items, an array.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution, model = solution, solution.spec.model
        self.model: str = model.name
        self.form: str = solution.spec.form
        self.method: str = solution.method
        self.status: str = solution.status.value
        self.costs: dict[str, float] = dict(solution.verdict.costs)
        self.cost: float = math.fsum(self.costs.values())
        self.profit: float = 0.0 - self.cost
        self.objective: str = solution.spec.objective or model.objective  # which of the two people are shown
        self.policy: dict[str, Any] = self._ordered(solution.verdict.quantities)
        self.constraints: dict[str, ConstraintReport] = dict(solution.constraints)
        self.shadow_prices: dict[str, float] = {
            name: report.shadow_price for name, report in self.constraints.items() if report.shadow_price is not None
        }
        self.bound: float | None = solution.bound  # proved, for a linear model
        self.gap: float | None = None if self.bound is None else relative_gap(self.cost, self.bound)
        self.periods: Periods | None = solution.spec.values.periods
        self.warnings: list[str] = list(solution.warnings)
        self.check: Check = solution.verdict.check
        self.search: str = solution.search
        self.local_optima: list[Alternative] = [
            Alternative(a.cost, self._ordered(a.policy)) for a in solution.alternatives
        ]
        self.exact: ExactPrice | None = solution.exact  # for a published form
        self.iterations: int = solution.iterations
        self.iterates: tuple[dict[str, float], ...] = solution.iterates  # of a paper's procedure
        self.seconds: dict[str, float] = dict(solution.seconds)
        self.items: tuple[str, ...] = solution.spec.values.labels
        self.time_unit: str | None = solution.spec.time_unit  # of every time and rate, if anything names one
        self.row: str = model.row  # what a vector's entries are: "item", "cycle", ...
        self.over_horizon: bool = model.chooses_cycles
        self.has_horizon: bool = solution.spec.has_horizon  # so costs are totals
        self.cost_basis: str = solution.spec.cost_basis
        self.decided: tuple[str, ...] = (*model.held, *solution.spec.variables)  # the quantities that settle a plan

    @property
    def stated_units(self) -> dict[str, str]:
        """The units in which the parameters and constants were given, by name."""
        stated = self._solution.spec.stated
        # A table's percentages are kept as fractions, unless they are shares of the unit cost.
        headed = {n: text if n.endswith("_cost") else text.replace("%", "share") for n, text in stated.headed.items()}
        return {**headed, **stated.units}

    @property
    def _nil(self) -> set[str]:
        """What a balance holds at 0. It reads 0, not the check's rounding error, and tables leave it out."""
        return set(self._solution.verdict.nil)

    def _ordered(self, quantities: Policy) -> Policy:
        """Copies of the quantities, main ones first, with whole numbers as integers."""
        whole = {*self._solution.verdict.whole, "cycles"}
        names = [*(n for n in _FIRST if n in quantities), *(n for n in quantities if n not in _FIRST)]
        ordered = {}
        for name in names:
            value = np.array(quantities[name])
            value = np.zeros(value.shape) if name in self._solution.verdict.nil else value
            value = np.rint(value).astype(int) if name in whole else value
            ordered[name] = value if value.ndim else value.item()
        return ordered

    def __getitem__(self, name: str) -> Any:
        if name not in self.policy:
            raise _UnknownQuantityError(f"the plan has no quantity {brief(name)}. {suggestion(str(name), self.policy)}")
        return self.policy[name]

    def __contains__(self, name: str) -> bool:
        return name in self.policy

    @property
    def dates(self) -> dict[str, list[datetime.datetime]]:
        """`start_date` and `stop_date` of each run, where a forecast has dates. Otherwise empty."""
        moments = {f"{end}_date": self.date_of(self.policy.get(f"{end}_time", ())) for end in ("start", "stop")}
        return {name: found for name, found in moments.items() if found}

    def date_of(self, times: ArrayLike) -> list[datetime.datetime] | None:
        """Times of the plan on the calendar of its forecast, if that has dates."""
        shapes = (getattr(value, "shape", None) for value in self._solution.spec.values.definitions.values())
        dated = next((shape for shape in shapes if isinstance(shape, Forecast) and shape.dates), None)
        return dated.calendar(times) if dated else None

    @property
    def forecast(self) -> Forecast | None:
        """The demand, if it is a table of rates."""
        law = self._solution.spec.values.definitions.get("demand_rate")
        if not (isinstance(law, Law) and isinstance(law.shape, Forecast)):
            return None
        return replace(law.shape, figures=tuple(law.factor * figure for figure in law.shape.figures))

    @property
    def curves(self) -> Mapping[str, tuple[Array, Array]]:
        """Parts of the stock that the model offers for the plot: times and values, by name."""
        spec = self._solution.spec
        if not spec.model.offers("curves"):
            return {}
        values = spec.values_at({name: self[name] for name in spec.variables})
        return spec.model.curves(values.numbers, SimpleNamespace(**self.policy))

    def _shown(self) -> dict[str, Any]:
        return {name: value for name, value in self.policy.items() if name not in self._nil}

    def _by_row(self) -> dict[str, Array]:
        """The vectors that run over the model's rows. Its own may be shorter, as `switch_stock` is."""
        vectors = {name: value for name, value in self._shown().items() if np.ndim(value) and len(value)}
        if self.periods:
            return self._by_item_and_period(vectors, (len(self.items), self.periods.count))
        own = {name: len(value) for name, value in vectors.items() if name not in self._solution.spec.variables}
        count = len(self.items) or max(own.values() or map(len, vectors.values()), default=0)
        return {n: v for n, v in vectors.items() if len(v) == count or (n in own and len(v) < count)}

    def _by_item_and_period(self, vectors: dict[str, Array], shape: tuple[int, int]) -> dict[str, Array]:
        """Whatever runs over items, periods or both, with an entry for each item in each period."""
        by_period = self._solution.verdict.by_period
        upright = {
            n: v[:, None] if v.ndim == 1 and n not in by_period else np.atleast_2d(v) for n, v in vectors.items()
        }
        fits = {n: v for n, v in upright.items() if v.shape in (shape, (1, shape[1]), (shape[0], 1))}
        return {name: np.broadcast_to(value, shape).ravel() for name, value in fits.items()}

    def columns(self) -> dict[str, list[object]]:
        """The quantities with a value for each cycle, item, state or level, led by its name or number."""
        if not (vectors := self._by_row()):
            return {}
        if periods := self.periods:
            when: list[object] = [*(periods.dates or periods.numbers)]
            return {
                self.row: [item for item in self.items for _ in when],
                "date" if periods.dates else "period": when * len(self.items),
                **{name: value.tolist() for name, value in vectors.items()},
            }
        count = len(self.items) or max(map(len, vectors.values()))
        padded = {name: value.tolist() + [None] * (count - len(value)) for name, value in vectors.items()}
        dates = {name: moments for name, moments in self.dates.items() if len(moments) == count}
        return {self.row: list(self.items or range(1, count + 1)), **dates, **padded}

    def overall(self) -> dict[str, float]:
        """The quantities that `columns` leaves out: single ones, and any other vector entry by entry."""
        found, by_row = {}, self._by_row()
        for name, value in self._shown().items():
            if not np.ndim(value):
                found[name] = value
            elif name not in by_row:
                found |= {f"{name}[{index}]": entry for index, entry in enumerate(value.ravel().tolist())}
        return found

    def repeated(self) -> dict[str, object]:
        """What is the same in every row of `table`."""
        return {**self.overall(), **self._solution.spec.unit_column}

    def table(self) -> DataFrame:
        """A row for each cycle, item, state or level. Quantities of the whole plan repeat in each."""
        import pandas as pd

        columns = self.columns()
        return pd.DataFrame(columns | self.repeated() if columns else [self.repeated()])

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain JSON values."""
        found: dict[str, object] = {
            name: getattr(self, name) for name in ("model", "form", "method", "status", "cost", "costs", "policy")
        }
        found |= {"profit": self.profit} if self.objective == "profit" else {}
        found |= {"time_unit": self.time_unit} if self.time_unit else {}
        found |= {} if self.bound is None else {"bound": self.bound, "gap": self.gap}
        found |= {"periods": self.periods.dates or list(self.periods.numbers)} if self.periods else {}
        found |= {"items": self.items} if self.items else {}
        found |= {"dates": self.dates} if self.dates else {}
        found |= {
            "shadow_prices": self.shadow_prices,
            "constraints": {n: asdict(c) for n, c in self.constraints.items()},
        }
        found |= {
            "warnings": self.warnings,
            "search": self.search,
            "local_optima": [asdict(a) for a in self.local_optima],
        }
        found |= {"check": {name: getattr(self.check, name) for name in ("cost_error", "violation", "tolerance")}}
        found |= {"exact": asdict(self.exact)} if self.exact else {}
        found |= {"iterates": self.iterates} if self.iterates else {}
        return {key: _json_value(value) for key, value in (found | {"format_version": FORMAT_VERSION}).items()}


class _UnknownQuantityError(InputError, KeyError):
    __str__ = InputError.__str__


def _json_value(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _json_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(entry) for entry in value]
    if isinstance(value, datetime.datetime):
        return value.isoformat(timespec="minutes")
    if isinstance(value, datetime.date):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value
