"""Closed forms for stock under constant rates, accurate as the deterioration rate goes to 0."""

from math import factorial, inf

import numpy as np
from scipy.special import exprel

SERIES = [1 / factorial(k) for k in range(10, 1, -1)]


def build_up(stock, net_rate, decay, duration):
    """The stock after `duration` of I' = net_rate - decay * I, and the area under it."""
    x = -decay * duration
    end = stock * np.exp(x) + net_rate * duration * exprel(x)
    return end, stock * duration * exprel(x) + net_rate * duration**2 * _exprel2(x)


def run_down(stock, demand, decay):
    """How long the stock lasts with the machine off, and the area under it."""
    duration = np.log1p(decay * stock / demand) / decay if decay else stock / demand
    return duration, demand * duration**2 * _exprel2(decay * duration)


def run_time(cycle, production, demand, decay):
    """The run that covers a cycle's demand and deterioration."""
    share, x = demand / production, decay * cycle
    if not decay:
        return share * cycle
    return (np.log1p(share * np.expm1(np.minimum(x, 500))) + np.maximum(x - 500, 0)) / decay


def run_and_idle(run, production, demand, decay):
    """The cycle time, peak stock and area under the stock that follow from one run."""
    peak, rising = build_up(0, production - demand, decay, run)
    idle, falling = run_down(peak, demand, decay)
    return run + idle, peak, rising + falling


def steady_stock(net_rate, decay):
    """The stock that an endless run tends to."""
    return net_rate / decay if decay else inf


def carrying_cost(parameters):
    """The cost of holding and deterioration, per unit of stock and of time."""
    decay = parameters.get("deterioration_rate", 0)
    return parameters["holding_cost"] + decay * parameters.get("deterioration_cost", 0)


def classical_cycle(setup_cost, carrying, production, demand):
    """The cycle of the textbook EPQ."""
    return np.sqrt(2 * setup_cost / (carrying * demand * (1 - demand / production)))


def _exprel2(x):
    """(exp(x) - 1 - x) / x^2."""
    small = np.abs(x) < 0.1
    safe = np.where(small, 1, x)
    return np.where(small, np.polyval(SERIES, x), (np.expm1(safe) - safe) / safe**2)
