"""Share a run among the families, print each fault as it is found, and sum up in a Markdown table."""

from collections.abc import Sequence
from statistics import median

from benchmarks.swaps.judging import SLOW, TOLERANCE, Fault, Verdict
from benchmarks.swaps.workers import Task, verdicts
from tests.reference.swaps import FAMILIES

TIGHTEN_EVERY = 5  # seeds


def run(planned: Sequence[Task], jobs: int = 1) -> set[Fault]:
    """Judge these instances. Returns the kinds of fault that they had."""
    found = []
    for verdict in verdicts(planned, jobs):
        found.append(verdict)
        if verdict.faults:
            print(verdict, flush=True)
    print(f"\n{table(found)}")
    return {fault for verdict in found for fault in verdict.faults}


def tasks(families: Sequence[str], count: int, first_seed: int, method: str) -> list[Task]:
    """The families take turns in proportion to their shares, each with consecutive seeds."""
    turns = sorted((turn / FAMILIES[family].share, family, turn) for family in families for turn in range(count))
    seeds = [(family, first_seed + turn) for _, family, turn in turns[:count]]
    return [Task(family, seed, method, seed % TIGHTEN_EVERY == 0) for family, seed in seeds]


def table(found: Sequence[Verdict]) -> str:
    """A row for each family and one for all. A plan is cheaper where it is sound and beats the reference."""
    groups = {family: [each for each in found if each.family == family] for family in FAMILIES} | {"all": [*found]}
    rows = [{"family": name} | _figures(group) for name, group in groups.items() if group]
    lines: list[list[object]] = [
        [*rows[0]],
        ["---", *["---:"] * (len(rows[0]) - 1)],
        *([*row.values()] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _figures(group: Sequence[Verdict]) -> dict[str, object]:
    def having(fault: Fault) -> int:
        return sum(fault in each.faults for each in group)

    excesses = [each.excess for each in group if each.excess is not None and Fault.MISPRICED not in each.faults]
    seconds = [each.seconds for each in group]
    return {
        "instances": len(group),
        "dearer by over 1e-6": having(Fault.DEARER),
        "worst excess": f"{max(excesses):.1e}" if excesses else "-",
        "cheaper": sum(excess < -TOLERANCE for excess in excesses),
        Fault.MISPRICED: having(Fault.MISPRICED),
        Fault.LOWERED: f"{having(Fault.LOWERED)} of {sum(each.tightened for each in group)}",
        "errors": having(Fault.ERROR),
        "with warnings": sum(each.warned for each in group),
        "median (s)": f"{median(seconds):.2f}",
        "slowest (s)": f"{max(seconds):.2f}",
        f"over {SLOW:g} s": sum(each > SLOW for each in seconds),
    }
