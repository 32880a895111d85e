"""The stress run over swapped families: each seeded instance is held to a brute-force reference.

To look at one instance:

    instance = draw("seasonal", 7)
    print(instance.keywords, instance.best)
    plan = build(instance).solve()
    print(plan.cost, instance.price(plan.policy))
"""

from benchmarks.swaps.judging import Verdict, judge
from benchmarks.swaps.models import build
from tests.reference.swaps import FAMILIES, draw

__all__ = ["FAMILIES", "Verdict", "build", "draw", "judge"]
