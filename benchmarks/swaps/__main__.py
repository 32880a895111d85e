"""Solve seeded instances with swaps, and hold each answer to a brute-force reference. Exits with 1 on a fault."""

import argparse
import os
import sys
from collections.abc import Sequence
from pprint import pformat

from benchmarks.swaps.hard import hard_tasks
from benchmarks.swaps.judging import Fault
from benchmarks.swaps.run import run, tasks
from tests.reference.swaps import FAMILIES, draw


def main(arguments: Sequence[str] | None = None) -> int:
    options = _options(arguments)
    if options.show:
        for instance in (draw(family, options.seed) for family in options.families):
            print(f"{instance.family} seed {instance.seed}, model {instance.model}")
            print(pformat(instance.keywords, width=120, compact=True, sort_dicts=False))
            print(f"added constraint: {instance.tighter}\nreference cost: {instance.best.cost:.12g}")
            print(*(f"  {name} = {value}" for name, value in instance.best.policy.items()), sep="\n")
        return 0
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # one core for each worker
    if options.hard:
        chosen = [task for task in hard_tasks(options.method) if task.family in options.families]
        return int(bool(run(chosen, options.jobs) - {Fault.SLOW}))
    return int(bool(run(tasks(options.families, options.count, options.seed, options.method), options.jobs)))


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.swaps", description=__doc__)
    parser.add_argument("--families", default=",".join(FAMILIES), help=f"some of {', '.join(FAMILIES)}")
    parser.add_argument("--count", type=int, default=2000, help="instances in all; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="each family's first seed")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument("--method", default="ipopt", help="the solver route; default: %(default)s")
    parser.add_argument("--hard", action="store_true", help="solve the known hard instances, and one of each family")
    parser.add_argument("--show", action="store_true", help="print each family's instance at --seed, and solve nothing")
    options = parser.parse_args(arguments)
    options.families = list(dict.fromkeys(name.strip() for name in options.families.split(",")))
    for name in set(options.families) - set(FAMILIES):
        parser.error(f"there is no family {name!r}. Choose from {', '.join(FAMILIES)}.")
    if min(options.count, options.jobs) < 1 or options.seed < 0:
        parser.error("--count and --jobs must be at least 1, and --seed at least 0.")
    return options


if __name__ == "__main__":
    sys.exit(main())
