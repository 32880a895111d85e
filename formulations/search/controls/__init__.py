"""The search for decisions that are functions of time. `refinement.py` is the way in."""
