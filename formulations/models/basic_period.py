"""After Bomberger (1966): items on one machine, each made every so many basic periods.

One run and setup of every item must fit in one period, so that no two runs ever clash.
"""

from __future__ import annotations

from formulations.modelling.builder import Builder
from formulations.modelling.scope import Scope
from formulations.models.common_cycle import CommonCycle, make_in_turn
from formulations.models.items import ItemModel


class BasicPeriod(ItemModel):
    """Several items made on one machine, each in every so many basic periods."""

    name = "basic-period"
    broad_valleys = True
    Parameters = CommonCycle.Parameters

    def exact(self, m: Builder, p: Scope) -> None:
        period = m.variable("basic_period", positive=True)
        multiple = m.variable("multiple", size=len(p.name), lower=1, integer=True)
        make_in_turn(m, p, m.quantity("cycle_time", multiple * period), period)
