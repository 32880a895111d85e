"""Backorder shares that fall with the wait: the forms of Table 3.1 in Tshinangi's thesis."""

from .plant import chance, pick


def backorder_share(rng, patience, rational=True):
    """A share that has fallen markedly once the wait reaches `patience`."""
    top = 1.0 if chance(rng, 0.5) else rng.uniform(0.6, 1)
    floor, first = top * rng.uniform(0.1, 0.8), round(top * rng.uniform(0.2, 0.8), 3)
    decline = f"wait/{patience:.6g}"
    forms = [
        f"max({floor:.3f}, {top:.3f} - {top - floor:.3f}*{decline})",
        f"{top:.3f}*max(0, 1 - {decline})",
        f"(wait <= {patience:.6g})",
        f"{top:.3f}*exp(-{decline})",
        f"{first:.3f}*exp(-{decline}) + {0.99 * (top - first):.3f}*exp(-4*{decline})",
    ]
    return pick(rng, *forms, *[f"{top:.3f}/(1 + {decline})"] * rational)
