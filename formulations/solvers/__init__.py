"""Solver routes, and the search over starts, integers and the number of cycles."""
