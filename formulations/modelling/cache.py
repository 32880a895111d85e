"""The formulations that a family of problems has built.

Building the symbols and their derivatives costs more than a solve. Problems derived from one another
therefore share a cache, keyed by structure, so that a change of numbers needs no rebuild.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Hashable

from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.specification import Specification

# Hold this to use a formulation: a family's problems share its buffers, and MUMPS keeps global state.
ONE_AT_A_TIME = threading.RLock()
_KEPT = 48


class FormulationCache:
    """Keeps the formulations that were used last. `builds` counts those that had to be built."""

    def __init__(self) -> None:
        self._built: OrderedDict[Hashable, Formulation] = OrderedDict()
        self.builds = 0

    def formulation(self, spec: Specification, variant: Variant) -> Formulation:
        """The formulation with this structure, built only if it is not kept. It holds no parameter values."""
        key = spec.structure, variant
        found = self._built.pop(key, None)
        if found is None:
            found, self.builds = Formulation(spec, variant), self.builds + 1
        self._built[key] = found
        if len(self._built) > _KEPT:
            self._built.popitem(last=False)
        return found
