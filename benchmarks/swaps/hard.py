"""Instances that each need a part of the search that random ones rarely do, by family and seed."""

from benchmarks.swaps.workers import Task
from tests.reference.swaps import FAMILIES

_AS_DRAWN = [
    ("aged-stock", 111),  # a period of the table puts a lot just at its level
    ("budgets", 4700043),  # two thresholds take up the budget exactly
    ("budgets", 6100026),  # four thresholds use up the budget exactly
    ("capped-neighbours", 4400000),  # the sharpest path leads to a dearer plan than its rivals do
    ("capped-neighbours", 3100557),  # two valleys are closer in cost than a path's error
    ("charges", 104),  # two valleys that a staircase in the integrand would rank wrongly
    ("charges", 3700031),  # the first lot is the level to the last digit, and rests for a day
    ("charges", 138),  # a level in a phase of no length
    ("charges", 1121),  # a start that is put on its bound lets another reach the end of its period
    ("charges", 2023),  # the best first lot is just the level, and demand starts from 0
    ("charges", 2215),  # stock rests near the level on days without demand
    ("charges", 2800051),  # the best first lot is just below the level, and rests for a day
    ("charges", 3300054),  # the best schedule lies in a ripple beside the paths' own
    ("chasing", 8900004),  # a long piece undercharges a backlog, which hides what a probe gains
    ("counts", 60),  # leeway flatters another choice of the large lots
    ("counts", 108),  # a count of two cycles looks like a rule on neighbours
    ("counts", 8900005),  # the best choice of the large lots ranks third on the grid
    ("displays", 26),  # a full store pays only in a longer cycle than the usual price allows
    ("displays", 115),  # and the solver jumps from it to a price at which demand is negative
    ("free-horizon", 100028),  # one valley in the horizon holds two schedules
    ("gaps", 2500050),  # and its fine cells crowd out the right one's
    ("joint-breaks", 4100018),  # the best period lies between two of the table's, at a break
    ("investments", 0),  # one investment pays only once the other is dropped
    ("investments", 47),
    ("joint-breaks", 4100128),  # a multiple far from the best so far just reaches its break
    ("joint-breaks", 4600016),  # the many cells of a smooth valley crowd out the one at a break
    ("joint-breaks", 6500049),  # the 29th multiple is the first to reach a break
    ("joint-rent", 6300013),  # the same multiples are best on both sides of the fee
    ("joint-rent", 146),  # the rent starts between the relaxation and the best multiples
    ("slices", 7700017),  # flattered paths crowd a start of the best out of the first corridor
    ("timetables", 7700042),  # the variable is first scanned with the cycles in poor valleys
    ("joint-orders", 183),  # the best choice lies on the border of its case
    ("joint-orders", 130),  # the plan that a table is built on passes a break
    ("joint-orders", 105),  # only some periods between two of the table fit every band
    ("joint-orders", 9300041),  # three thirds of a count fall short of its limit
    ("joint-orders", 7900046),  # the bands all fit only at a fifth of the relaxed period
    ("long-forecasts", 3500043),  # free leeway adds up along a quarter's binding limits
    ("narrow-bands", 8300012),  # only a period below the first table fills the first item's truck
    ("neighbours", 1700000),  # the rule moves a start by over a cycle and a half
    ("own-purchases", 4200012),  # one long cycle, which skips a dear season, beats two short ones
    ("own-purchases", 200057),  # the last cycle fills two fifths of the horizon
    ("own-purchases", 1500023),  # the grid falls badly against the longest cycle of the best schedule
    ("pallets", 500000),  # the equations settle each node, far from the guess
    ("pallets", 600036),  # from the guess, the equations lead to negative stock
    ("pallets", 2300054),  # a huge lot decays, and its stock then rests a little below 0
    ("preservation", 42),  # the bound is 4,000 times the best value
    ("priced-backorders", 4100232),  # a swinging price makes one cycle far longer than usual
    ("priced-backorders", 4100219),  # the last lot is all owed, so its stock is only rounding
    ("pricing", 100051),  # both guesses lie far out on plateaus
    ("pricing", 500019),  # in the middle of the bounds, demand underflows
    ("pricing", 2100052),  # a generous bound on the price draws the guess of the spend in with it
    ("pricing", 4100004),  # the best plan is in another valley of the price, and of the spend
    ("pricing", 4100024),  # the solver leaves a valley of the price that would have deepened
    ("seasonal", 1700155),  # the best cycle is a whole season, 50 times the classical one
    ("slices", 100034),  # a chain of binding limits flatters the wrong schedule
    ("steering", 4700000),  # under constant controls, another choice is far cheaper
    ("steering", 4700032),
    ("steering", 4700104),  # the best bonus lies three cases away
    ("steering", 5000015),  # on finer pieces, the solver jumps to another date
    ("target-lots", 119),  # the grid overprices lots at the target, and so ranks the wrong n first
    ("target-lots", 227),  # or the wrong valley
    ("target-lots", 2600026),  # the leader's fine cells crowd out a valley that is 1e-5 cheaper
    ("targets", 5300081),  # the tip of a root lies far below the points beside it
    ("timetables", 4100056),  # a cycle ends with days of no demand, and has two good times for its lot
    ("timetables", 4100006),  # a cycle's second valley wins once the spend has moved
    ("timetables", 4600045),  # the backlog that escapes a fee lies a hair past the end of a day
    ("timetables", 4800011),  # the spend pays only once the cycles are in their best valleys
    ("upgrades", 4100135),  # an upgrade pays only in a slightly different cycle
    ("warehouses", 5100096),  # the stock starts a hair above the level at which rent is paid
    ("warehouses", 5100121),  # the plan is pressed against a fee and against the end of the credit period
]
_TIGHTENED = [  # hard once a constraint is added
    ("all-units", 1700005),  # a run that had vanished grows back
    ("pallets", 1700080),  # one number of pallets misses the constraint by a hair
    ("pallets", 2300145),  # and seems to meet it, on the scale of a wild guess
]


def hard_tasks(method: str) -> list[Task]:
    """With them comes an ordinary instance of each family, also under an added constraint."""
    tightened = _TIGHTENED + [(family, 1) for family in FAMILIES]
    return [Task(family, seed, method, (family, seed) in tightened) for family, seed in _AS_DRAWN + tightened]
