"""Seeded instances with swapped costs, laws, variables and rules, each with a brute-force reference.

`draw(family, seed)` gives the keywords of the library's constructor, the cheapest plan that the reference
finds, and a way to price any other plan. Nothing here imports the library.
"""

from .families import FAMILIES, Instance, draw

__all__ = ["FAMILIES", "Instance", "draw"]
