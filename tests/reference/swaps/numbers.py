"""Random figures that are short enough to retype, and the evaluation of a swap's text."""

from functools import lru_cache

import numpy as np

from ..laws import NAMES


def short(value):
    return float(f"{value:.5g}")


def between(rng, low, high):
    """Uniform in the logarithm."""
    return short(np.exp(rng.uniform(np.log(low), np.log(high))))


def wave(rng, level, period, deepest=0.9):
    """A law that swings round a level, and its highest value."""
    depth, phase = short(rng.uniform(0.15, deepest)), short(rng.uniform(0, 2 * np.pi))
    return f"{level}*(1 + {depth}*sin(2*pi*t/{period} + {phase}))", level * (1 + depth)


def evaluate(text, names):
    """The text goes to Python's own compiler, so this is only for text that the tests wrote."""
    return eval(_compiled(str(text)), NAMES, names)


@lru_cache(256)
def _compiled(text):
    return compile(text.replace("^", "**"), "<swap>", "eval")
