"""The two ways in which a lot size has no finite optimum: it shrinks to zero, or grows without end.

The procedures share these errors so that each names the cause and the remedy in the same words.
"""

from formulations.errors import UnboundedError


def shrinks_to_zero(decision: str) -> UnboundedError:
    """The error for setups that cost nothing."""
    return UnboundedError(
        f"No optimum exists: setups are free, so the cost keeps falling as the {decision} shrinks to zero. "
        "Give a positive setup_cost."
    )


def grows_without_end(decision: str, mend: str = "Raise holding_cost") -> UnboundedError:
    """The error for stock or backlog that costs too little to be worth a setup."""
    return UnboundedError(f"No finite {decision} is best: the cost keeps falling as the {decision} grows. {mend}.")
