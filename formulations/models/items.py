"""What the models of several items share: a name for each item, and a limit on how many there are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.modelling.model import Model
from formulations.modelling.parameters import ParameterValues
from formulations.models.classical import require_surplus


class ItemModel(Model):
    """A model whose parameters include `name`, with an entry for each item."""

    row = "item"

    def complete(self, given: Mapping[str, object]) -> Mapping[str, object]:
        if not given.keys() & set(self.Parameters.aligned):
            raise InputError("items is missing. Give [[items]] tables, or the path of a CSV or xlsx table.")
        count = max((len(value) for value in given.values() if isinstance(value, list | np.ndarray)), default=1)
        if count > limits.ITEMS:
            raise LimitError(f"there are {count} items; the limit is {limits.ITEMS}. Plan each machine apart.")
        return {"name": tuple(str(number + 1) for number in range(count))}

    @staticmethod
    def require_distinct(p: ParameterValues) -> None:
        if twice := [name for name, count in Counter(p.name).items() if count > 1]:
            raise InputError(f"item {twice[0]!r}: this name is a duplicate. Give each item its own name.")

    def validate(self, p: ParameterValues, form: str) -> None:
        self.require_distinct(p)
        for item in np.flatnonzero(getattr(p, "production_rate", np.inf) <= p.demand_rate):
            require_surplus(p.production_rate[item], p.demand_rate[item], f"item {p.name[item]!r}: production_rate")
