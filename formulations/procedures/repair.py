"""The shortage that a repair of random length leaves, once the stock has run out.

Its expected length and cost are integrals over the repair time. They are taken by adaptive quadrature, apart from
the model's own `Density`, so that the procedure and the solver routes test each other.
"""

import numpy as np
from scipy.special import gammaincc, gammainccinv, gammaln, xlogy

from formulations.modelling.distributions import Distribution
from formulations.modelling.parameters import ParameterValues
from formulations.procedures.quadrature import Function, gauss, resolve

_SURVIVAL_MARKS = np.array([1.0, 1 - 1e-12, 0.5, 1e-3, 1e-9, 1e-24])
_BATCH_PANELS = 20_000  # bounds the memory of one call


def _distribution(repair: Distribution) -> tuple[Function, Function, np.ndarray]:
    """Time times density (bounded even where the density is not), survival, and landmark times."""
    if repair.distribution == "uniform":
        low, high = repair.low, repair.high
        assert low is not None and high is not None
        width = high - low
        return (
            lambda time: time / width,
            lambda time: np.minimum((high - time) / width, 1),
            np.linspace(low, high, 3),
        )
    if repair.distribution == "exponential":
        assert repair.rate is not None
        shape, scale = 1.0, 1 / repair.rate
    else:
        assert repair.shape is not None and repair.scale is not None
        shape, scale = repair.shape, repair.scale
    if repair.distribution == "gamma":
        return (
            lambda time: np.exp(xlogy(shape, time / scale) - time / scale - gammaln(shape)),
            lambda time: gammaincc(shape, time / scale),
            scale * gammainccinv(shape, _SURVIVAL_MARKS),
        )

    def weibull(time: np.ndarray) -> np.ndarray:
        hazard = (time / scale) ** shape
        return shape * hazard * np.exp(-hazard)

    return (
        weibull,
        lambda time: np.exp(-((time / scale) ** shape)),
        scale * np.abs(np.log(_SURVIVAL_MARKS)) ** (1 / shape),
    )


class Shortage:
    """The inner integrals of (18), (24) and (25), split wherever the density or the share is rough."""

    def __init__(self, p: ParameterValues) -> None:
        self._p = p
        self._moment, survival, self.landmarks = _distribution(p.repair_time)
        self._repair_edges = resolve(self._moment, np.unique(self.landmarks), "repair_time")
        self._wait_edges = np.empty(0)
        if p.backorder_fraction.constant is None:
            self._wait_edges = resolve(
                lambda wait: (1 + p.backorder_fraction(wait)) * survival(wait),
                np.union1d(0.0, self.landmarks),
                "backorder_fraction",
            )

    def __call__(self, cover: np.ndarray) -> np.ndarray:
        """The expected length and cost of the shortage, stacked, if the stock lasts for `cover` (T₂)."""
        panels = cover.size * (self._repair_edges.size + self._wait_edges.size)
        batches = np.array_split(cover.reshape(-1, 1), min(cover.size, 1 + panels // _BATCH_PANELS))
        return np.hstack([self._expect(batch) for batch in batches]).reshape(2, *cover.shape)

    def _expect(self, cover: np.ndarray) -> np.ndarray:
        p = self._p
        shifted = np.maximum(self._repair_edges - cover, 0)
        edges = np.hstack([shifted, np.clip(self._wait_edges, shifted[:, :1], shifted[:, -1:])])
        wait, weights = gauss(np.sort(edges))
        wait = np.maximum(wait, np.finfo(float).tiny)  # an empty panel must not yield 0/0
        repair = wait + cover[..., None]
        length = weights * wait / repair * self._moment(repair)
        share = p.backorder_fraction(wait)
        price = p.demand_rate * (p.backorder_cost * share + p.lost_sale_cost * (1 - share))
        return np.stack([length, length * price]).sum(axis=(2, 3), where=weights > 0)
