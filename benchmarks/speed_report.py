"""The speed targets, in a screen of Markdown and as a table for CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import pandas as pd

from benchmarks.markdown import figure, pipe_table
from benchmarks.speed import FULL, IMPORTS, SEARCHED, Sizes
from benchmarks.targets import Target
from benchmarks.workloads import MACHINE_LOAD


def table(targets: Sequence[Target], sizes: Sizes) -> pd.DataFrame:
    return pd.DataFrame(asdict(t) | {"measured": t.measured, "verdict": _verdict(t, sizes)} for t in targets)


def report(targets: Sequence[Target], stages: Mapping[str, float], sizes: Sizes) -> str:
    total = sum(stages.values())
    shares = ", ".join(f"{stage} {figure(spent)} ms ({spent / total:.0%})" for stage, spent in stages.items())
    header = ["work", "ours", "against", "ratio", "target", "Pyomo.DAE", "verdict"]
    notes = [
        "The first three rows are against the same collocation written by hand in vectorised CasADi, with no check. "
        f"It searches n = {SEARCHED[0]} to {SEARCHED[-1]}, and is built once for all re-solves. Pyomo.DAE rebuilds.",
        f"Each re-solve has a new holding cost. Run back to back, one takes {figure(total)} ms: {shares}.",
        f"The items are from Nobil's Table 7, on a machine sped up to a load of {MACHINE_LOAD:.0%}, with its "
        f'constraint kept. The imports are `python -c "{IMPORTS}"`.',
        "The daily figures are made up and seeded. Those with closed Sundays are for the bakery of "
        "`data/forecast.toml`.",
        "The rows are `single-item` instances: a deteriorating EPQ with constant laws and six varied "
        f"numbers, written to a results file. Building afresh is timed on the first {sizes.fresh_rows}.",
    ]
    parts = [
        "## Speed",
        f"Medians of {sizes.repeats} interleaved repeats{' after a warm-up' * sizes.warm_up}, or of "
        f"{sizes.long_repeats} for work that takes seconds. The rows of cycles and items are one run. "
        "Our times include making the problem and "
        "the check. Peak memory is that of a new process, imports included.",
        pipe_table(header, [[*target.cells(), _verdict(target, sizes)] for target in targets]),
        "\n".join(f"- {note}" for note in notes),
    ]
    return "\n\n".join(parts)


def _verdict(target: Target, sizes: Sizes) -> str:
    return target.verdict if sizes == FULL else "not judged"
