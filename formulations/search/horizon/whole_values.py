"""A horizon whose only variables are a few whole numbers, such as shifts or trucks, searched for each combination.

With all of them held, the paths rule numbers of cycles out, which spares many slow and hopeless solves.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from formulations.errors import InputError
from formulations.local.job import Job
from formulations.search.horizon.counts import HorizonSearch
from formulations.search.horizon.paths import Paths, formula_of
from formulations.search.horizon.shared import guesses
from formulations.search.starts import Findings, better

_COMBINED = 64


def over_whole_values(job: Job) -> Findings | None:
    """None unless the variables are of this kind, and the model has a fast formula."""
    free = {name: each for name, each in job.spec.variables.items() if name not in job.spec.fixed}
    if not free or job.relaxed or job.solver.branches or any(np.ndim(v.guess) or not v.integer for v in free.values()):
        return None
    ranges = [(float(np.ceil(each.lower)), float(np.floor(each.upper))) for each in free.values()]
    formula, sketches = formula_of(job.spec, shared := guesses(job)), list[Paths]()
    if not (formula and formula.fast) or math.prod(high - low + 1 for low, high in ranges) > _COMBINED:
        return None
    for values in product(*(np.arange(low, high + 1).tolist() for low, high in ranges)):
        with suppress(InputError):  # a law is out of range there
            held = dict(zip(free, values, strict=True))
            sketches.append(Paths(replace(job, held=held), shared | held, sketch=True))
    best, searched = None, list[Findings]()
    for sketch in sorted(sketches, key=lambda each: each.least):
        if not (best and best.best.feasible and (job.any_plan or sketch.is_outdone(best.best.cost))):
            searched.append(HorizonSearch(sketch.job).run())
            best = better(searched[-1], best)
    if best is None:
        return None
    doubts = (warning for found in searched for warning in found.warnings if found is best or "cheaper" in warning)
    how = f"Sketched {len(sketches)} choices of {' and '.join(free)}, and searched the {len(searched)} that could win."
    return Findings(best.candidates, f"{best.description} {how}", list(dict.fromkeys(doubts)), whole=True)
