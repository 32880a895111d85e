"""The parts of a plan's figure, each drawn on axes that it is given.

`display/plots.py` decides which of them a plan has, and where they go.
"""
