"""Narrow bumps, and the costs of plans under them, by Gauss quadrature on panels laid around each known centre."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit

_NODES, _WEIGHTS = legendre.leggauss(24)
_RUNNING = legendre.legval(_NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 23)), lbnd=-1)).T
PERIOD = 0.25

# Each is about 1 at its centre c, and about w wide. Its function takes x = (t - c) / w, and w.
SHAPES = {
    "gaussian": ("exp(-(({t} - {c})/{w})^2)", lambda x, w: np.exp(-(x**2))),
    "normal": ("exp(-({t} - {c})^2/(2*{w}^2))", lambda x, w: np.exp(-(x**2) / 2)),
    "flat top": ("exp(-(({t} - {c})/{w})^60)", lambda x, w: np.exp(-(x.clip(-2, 2) ** 60))),
    "cusp": ("exp(-abs({t} - {c})/{w})", lambda x, w: np.exp(-abs(x))),
    "lorentzian": ("1/(1 + (({t} - {c})/{w})^2)", lambda x, w: 1 / (1 + x**2)),
    "logistic pair": (
        "(1/(1 + exp(-9*(({t} - {c})/{w} + 1))) - 1/(1 + exp(-9*(({t} - {c})/{w} - 1))))",
        lambda x, w: expit(9 * (x + 1)) - expit(9 * (x - 1)),
    ),
    "logistic product": (
        "1/((1 + exp(-9*(({t} - {c})/{w} + 1)))*(1 + exp(9*(({t} - {c})/{w} - 1))))",
        lambda x, w: expit(9 * (x + 1)) * expit(-9 * (x - 1)),
    ),
    "box": ("({c} - {w} < {t} < {c} + {w})", lambda x, w: 1.0 * (abs(x) < 1)),
    "abs box": ("(abs({t} - {c}) < {w})", lambda x, w: 1.0 * (abs(x) < 1)),
    "curved box": ("(({t} - {c})^2 < {w}^2)", lambda x, w: 1.0 * (abs(x) < 1)),
    "tent": ("max(0, 1 - abs({t} - {c})/{w})", lambda x, w: np.maximum(0, 1 - abs(x))),
    "cap": ("max(0, 1 - (({t} - {c})/{w})^2)", lambda x, w: np.maximum(0, 1 - x**2)),
    "periodic": (
        "exp(-(sin(4*pi*({t} - {c}))/(4*pi*{w}))^2)",
        lambda x, w: np.exp(-((np.sin(4 * np.pi * x * w) / (4 * np.pi * w)) ** 2)),
    ),
}


@dataclass(frozen=True)
class Bump:
    shape: str
    centre: float
    width: float

    def text(self, t="t", centre=None, width=None):
        return SHAPES[self.shape][0].format(t=t, c=centre or self.centre, w=width or self.width)

    def __call__(self, t):
        return SHAPES[self.shape][1]((t - self.centre) / self.width, self.width)

    def panels(self, low, high):
        offsets = self.width * np.r_[np.arange(0, 2, 1 / 32), 2 * 1.5 ** np.arange(60)]
        centres = self.centre + (PERIOD * np.arange(-20, 20) if self.shape == "periodic" else np.zeros(1))
        edges = np.r_[(centres[:, None] + np.r_[-offsets, offsets]).ravel(), np.linspace(low, high, 17)]
        return Panels(np.unique(edges.clip(low, high)))


class Panels:
    """Integrals of values given at the times `t`."""

    def __init__(self, edges):
        self.half = np.diff(edges)[:, None] / 2
        self.t = edges[:-1, None] + self.half * (1 + _NODES)

    def total(self, values):
        return float((self.half * values * _WEIGHTS).sum())

    def running(self, values):
        each = (self.half * values) @ _WEIGHTS
        return (np.cumsum(each) - each)[:, None] + (self.half * values) @ _RUNNING.T


def holding_cost(bump, start, stop, end, *, demand, holding, decay, production=None):
    """The holding cost of a cycle that produces until `stop` and ends empty, and the stock that its run lacks."""
    panels = bump.panels(stop, end)
    growth = np.exp(panels.running(decay(panels.t)))
    needed = panels.total(sold := demand(panels.t) * growth)
    cost = panels.total(holding(panels.t) * (needed - panels.running(sold)) / growth)
    if production is None:
        return cost, 0.0
    panels = bump.panels(start, stop)
    growth = np.exp(panels.running(decay(panels.t)))
    built = (production(panels.t) - demand(panels.t)) * growth
    cost += panels.total(holding(panels.t) * panels.running(built) / growth)
    return cost, needed - panels.total(built) / np.exp(panels.total(decay(panels.t)))


def shortage_figures(bump, start, end, *, demand, share):
    """The integral of the backlog, and the sales lost, when stock is out from `start` until a lot at `end`."""
    panels = bump.panels(start, end)
    wanted, wait = demand(panels.t), end - panels.t
    return panels.total(wanted * share(wait) * wait), panels.total(wanted * (1 - share(wait)))
